// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {Fixed} from "./Fixed.sol";

/// @title Anderson acceleration: the mix of recent rounds whose residuals cancel best
/// @notice Given the residuals' inner products G, it minimises w'Gw over weights w that sum to one.
library Anderson {
    uint256 internal constant DEPTH = 6;

    int256 private constant UNIT = 1e18;
    /// @dev Added to the unit diagonal, which bounds the weights when residuals are nearly parallel.
    int256 private constant RIDGE = 1e15;
    int256 private constant MAX_WEIGHT = 1000 * Fixed.ONE;

    /// @dev Never reverts. The products come from the homes, so they may be anything that fits 128 bits.
    /// @return mix With 9 decimals, summing to exactly one. Where the products are not those of real
    /// vectors, all the weight is on the first: a plain ADMM step.
    function weights(int128[DEPTH][DEPTH] memory gram, uint256 size) internal pure returns (int256[DEPTH] memory mix) {
        mix[0] = Fixed.ONE;
        (bool solved, int256[DEPTH] memory raw) = _solve(gram, size);
        int256 total = 0;
        for (uint256 i = 0; i < size; ++i) {
            total += raw[i];
        }
        if (!solved || total <= 0) return mix;
        for (uint256 i = 1; i < size; ++i) {
            raw[i] = (raw[i] * Fixed.ONE) / total;
            if (Fixed.abs(raw[i]) > MAX_WEIGHT) return mix;
        }
        for (uint256 i = 1; i < size; ++i) {
            mix[i] = raw[i];
            mix[0] -= raw[i];
        }
    }

    /// @dev A multiple of the inverse of G times ones. Residuals shrink by orders of magnitude from round to
    /// round, so the system is first scaled to a unit diagonal. Divisions round towards zero.
    function _solve(int128[DEPTH][DEPTH] memory gram, uint256 size)
        private
        pure
        returns (bool solved, int256[DEPTH] memory x)
    {
        int256[DEPTH] memory norms;
        int256 shortest = type(int256).max;
        for (uint256 i = 0; i < size; ++i) {
            if (gram[i][i] <= 0) return (false, x);
            norms[i] = int256(Math.sqrt(uint256(int256(gram[i][i])) * uint256(UNIT)));
            if (norms[i] < shortest) shortest = norms[i];
        }
        int256[DEPTH][DEPTH] memory a;
        for (uint256 i = 0; i < size; ++i) {
            x[i] = (shortest * UNIT) / norms[i];
            for (uint256 j = 0; j < size; ++j) {
                a[i][j] = (gram[i][j] * UNIT * UNIT) / (norms[i] * norms[j]);
                if (Fixed.abs(a[i][j]) > 2 * UNIT) return (false, x);
            }
            a[i][i] += RIDGE;
        }
        if (!_eliminate(a, x, size)) return (false, x);
        for (uint256 i = 0; i < size; ++i) {
            x[i] = (x[i] * ((shortest * UNIT) / norms[i])) / UNIT;
        }
        return (true, x);
    }

    /// @dev Gaussian elimination in place. The ridge keeps an honest diagonal positive throughout, and
    /// refusing any other keeps every entry small.
    function _eliminate(int256[DEPTH][DEPTH] memory a, int256[DEPTH] memory x, uint256 size)
        private
        pure
        returns (bool)
    {
        for (uint256 k = 0; k < size; ++k) {
            for (uint256 i = k + 1; i < size; ++i) {
                for (uint256 j = k + 1; j < size; ++j) {
                    a[i][j] -= (a[i][k] * a[k][j]) / a[k][k];
                }
                if (a[i][i] < RIDGE / 2) return false;
                x[i] -= (a[i][k] * x[k]) / a[k][k];
            }
        }
        for (uint256 done = 0; done < size; ++done) {
            uint256 i = size - 1 - done;
            int256 rest = x[i] * UNIT;
            for (uint256 j = i + 1; j < size; ++j) {
                rest -= a[i][j] * x[j];
            }
            x[i] = rest / a[i][i];
        }
        return true;
    }
}
