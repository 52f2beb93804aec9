// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Fixed} from "./Fixed.sol";

/// @title The prices at which homes bid in the live market, and where a sum of their bids balances
/// @notice Nine even rungs run from what the grid pays to what it charges. The three below and the four above
/// serve only while the street is at its feeder's limit. A position is a rung with 9 decimals.
library Ladder {
    uint256 internal constant RUNGS = 16;
    uint256 internal constant BOTTOM = 3;
    uint256 internal constant TOP = 11;

    /// @dev Where the grid pays more than it charges, the nine rungs are all `high`.
    function prices(int256 low, int256 high) internal pure returns (int256[RUNGS] memory rungs) {
        if (low > high) low = high;
        int256 scale = Fixed.max(Fixed.abs(high), Fixed.abs(low));
        // Homes curtail their generation below zero, so only the lowest rung goes there unasked.
        rungs[1] = low < 0 ? low : int256(0);
        rungs[0] = rungs[1] - scale / 8;
        rungs[2] = rungs[1] + (low - rungs[1]) / 2;
        for (uint256 k = BOTTOM; k <= TOP; ++k) {
            rungs[k] = low + ((high - low) * int256(k - BOTTOM)) / int256(TOP - BOTTOM);
        }
        for (uint256 k = TOP + 1; k < RUNGS; ++k) {
            rungs[k] = high + (scale * int256(4 ** (k - TOP - 1))) / 8;
        }
    }

    /// @param net What the street would draw at each rung. It must never rise with the price.
    /// @return The position at which it draws nothing, or else the ladder's end, or else its limit.
    function balance(int256[RUNGS] memory net, int256 importLimit, int256 exportLimit) internal pure returns (int256) {
        if (net[TOP] >= 0) return _crossing(net, TOP, RUNGS - 1, importLimit);
        if (net[BOTTOM] <= 0) return _crossing(net, 0, BOTTOM, -exportLimit - 1);
        return _crossing(net, BOTTOM, TOP, 0);
    }

    function priceAt(int256[RUNGS] memory rungs, int256 position) internal pure returns (int256) {
        uint256 k = uint256(position / Fixed.ONE);
        if (k == RUNGS - 1) return rungs[k];
        return rungs[k] + Fixed.mulTowardsZero(rungs[k + 1] - rungs[k], position % Fixed.ONE);
    }

    /// @dev The lowest position from `first` to `last` at which the street draws at most `target`.
    function _crossing(int256[RUNGS] memory net, uint256 first, uint256 last, int256 target)
        private
        pure
        returns (int256)
    {
        if (net[first] <= target) return int256(first) * Fixed.ONE;
        for (uint256 k = first; k < last; ++k) {
            if (net[k + 1] <= target) {
                return int256(k) * Fixed.ONE + ((net[k] - target) * Fixed.ONE) / (net[k] - net[k + 1]);
            }
        }
        return int256(last) * Fixed.ONE;
    }
}
