// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {Anderson} from "./Anderson.sol";
import {Fixed} from "./Fixed.sol";

/// @title Exchange ADMM (Boyd et al. 2011, section 7.3.2) from sums alone, with Anderson acceleration
/// @notice Each home answers a price with its net sale, held near an anchor of its own by the penalty rho.
/// A plain step lowers the price by rho times the mean sale, and makes the sale less that mean the new
/// anchor. A home's "move" is its sale less its anchor. The inner products of the iteration's residuals
/// equal those of the moves, summed over the homes, so the contract can mix recent steps without seeing
/// any home. It mixes the prices, and each home mixes its anchors with the same weights.
/// Lists of rounds here start with the newest.
library Exchange {
    using Fixed for int256;

    /// @dev The signal is packed with `Fixed`: rho, depth, the weights, the price, the last total sale.
    uint256 internal constant RHO = 0;
    /// @dev How many earlier moves a home multiplies its next move by.
    uint256 internal constant DEPTH = 1;
    uint256 internal constant WEIGHTS = 2;
    uint256 internal constant PRICE = WEIGHTS + Anderson.DEPTH;

    /// @dev ADMM converges for any fixed rho, so the changes must end.
    uint8 private constant MAX_RHO_CHANGES = 12;

    struct State {
        bytes signal;
        /// The price after the plain step of each remembered round.
        bytes plainPrices;
        int128[6][6] gram;
        /// Whether the homes start from secret anchors, whose moves say nothing about convergence.
        bool warmUp;
        uint8 rhoChanges;
    }

    /// @dev The sums over all homes of one round.
    struct Sums {
        int256 homes;
        int256[] sold;
        /// Of this round's move with itself, then with each earlier move.
        int128[6] products;
    }

    function start(int64 rho, bytes memory price, bool warmUp) internal pure returns (State memory state) {
        state.signal = bytes.concat(new bytes(8 * PRICE), price, new bytes(price.length));
        Fixed.store(state.signal, RHO, rho);
        state.warmUp = warmUp;
    }

    /// @return imbalance The largest mean sale of any slot.
    /// @return spread The root mean square gap between the homes' own marginal prices and the next price.
    function residuals(State memory state, Sums memory sums) internal pure returns (int256 imbalance, int256 spread) {
        for (uint256 t = 0; t < sums.sold.length; ++t) {
            imbalance = Fixed.max(imbalance, sums.sold[t].abs() / sums.homes);
        }
        (, int256 apart) = _split(sums);
        uint256 meanSquare = uint256(apart / sums.homes) / sums.sold.length;
        spread = Fixed.load(state.signal, RHO).mulTowardsZero(int256(Math.sqrt(meanSquare)));
    }

    /// @notice Turns the signal into the next one. With `last`, its price is the clearing price.
    function advance(State memory state, Sums memory sums, bool last) internal pure {
        uint256 depth = uint256(Fixed.load(state.signal, DEPTH));
        _rememberPlainStep(state, sums, depth);
        int256[6] memory mix;
        uint256 nextDepth = 0;
        if (last || state.warmUp) {
            mix[0] = Fixed.ONE;
        } else if (depth > 1 && sums.products[0] > 4 * int256(state.gram[0][0])) {
            // The safeguard: the mix doubled the residual, so take the plain step from the round before.
            mix[1] = Fixed.ONE;
        } else if (depth > 0 && _rebalanceRho(state, sums)) {
            mix[0] = Fixed.ONE;
        } else {
            _rememberProducts(state, sums, depth);
            mix = Anderson.weights(state.gram, depth + 1);
            nextDepth = Math.min(depth + 1, Anderson.DEPTH - 1);
        }
        state.warmUp = false;
        Fixed.store(state.signal, DEPTH, int64(uint64(nextDepth)));
        _publish(state, sums, mix, depth + 1);
    }

    function _rememberPlainStep(State memory state, Sums memory sums, uint256 depth) private pure {
        uint256 slots = sums.sold.length;
        int256 rho = Fixed.load(state.signal, RHO);
        bytes memory prices = new bytes(8 * slots * (depth + 1));
        for (uint256 t = 0; t < slots; ++t) {
            int256 fall = rho.mulTowardsZero(sums.sold[t]) / sums.homes;
            Fixed.store(prices, t, (Fixed.load(state.signal, PRICE + t) - fall).clamp64());
        }
        for (uint256 i = 0; i < slots * depth; ++i) {
            Fixed.store(prices, slots + i, int64(Fixed.load(state.plainPrices, i)));
        }
        state.plainPrices = prices;
    }

    function _rememberProducts(State memory state, Sums memory sums, uint256 depth) private pure {
        for (uint256 i = depth; i > 0; --i) {
            for (uint256 j = depth; j > 0; --j) {
                state.gram[i][j] = state.gram[i - 1][j - 1];
            }
        }
        for (uint256 i = 0; i <= depth; ++i) {
            state.gram[0][i] = sums.products[i];
            state.gram[i][0] = sums.products[i];
        }
    }

    /// @dev When progress stalls: homes that all miss their anchors alike need a faster price, and homes
    /// that only shift sales among themselves need a looser hold.
    function _rebalanceRho(State memory state, Sums memory sums) private pure returns (bool) {
        if (2 * int256(sums.products[0]) <= state.gram[0][0] || state.rhoChanges == MAX_RHO_CHANGES) return false;
        (int256 together, int256 apart) = _split(sums);
        int256 rho = Fixed.load(state.signal, RHO);
        if (together > 10 * apart) rho *= 3;
        else if (apart > 100 * together) rho = Fixed.max(1, rho / 3);
        else return false;
        Fixed.store(state.signal, RHO, rho.clamp64());
        ++state.rhoChanges;
        return true;
    }

    function _publish(State memory state, Sums memory sums, int256[6] memory mix, uint256 rounds) private pure {
        uint256 slots = sums.sold.length;
        for (uint256 i = 0; i < Anderson.DEPTH; ++i) {
            Fixed.store(state.signal, WEIGHTS + i, int64(mix[i]));
        }
        for (uint256 t = 0; t < slots; ++t) {
            int256 price = 0;
            for (uint256 i = 0; i < rounds; ++i) {
                price += mix[i] * Fixed.load(state.plainPrices, i * slots + t);
            }
            Fixed.store(state.signal, PRICE + t, (price / Fixed.ONE).clamp64());
            Fixed.store(state.signal, PRICE + slots + t, int64(sums.sold[t]));
        }
    }

    /// @dev The squared moves, split into what all homes share (ADMM's primal residual) and the rest (its dual).
    function _split(Sums memory sums) private pure returns (int256 together, int256 apart) {
        for (uint256 t = 0; t < sums.sold.length; ++t) {
            together += sums.sold[t] * sums.sold[t];
        }
        together /= sums.homes;
        apart = Fixed.max(0, sums.products[0] - together);
    }
}
