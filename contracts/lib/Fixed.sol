// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

/// @title Numbers with 9 decimals, and vectors of them as big-endian 8-byte integers
library Fixed {
    int256 internal constant ONE = 1e9;

    function mulTowardsZero(int256 a, int256 b) internal pure returns (int256) {
        return (a * b) / ONE;
    }

    function abs(int256 value) internal pure returns (int256) {
        return value < 0 ? -value : value;
    }

    function max(int256 a, int256 b) internal pure returns (int256) {
        return a > b ? a : b;
    }

    /// @dev Saturates, since a revert in a round's last submission would blame a home that did no wrong.
    function clamp64(int256 value) internal pure returns (int64) {
        if (value > type(int64).max) return type(int64).max;
        return value < -type(int64).max ? -type(int64).max : int64(value);
    }

    /// @dev The caller has checked the length.
    function read(bytes calldata packed, uint256 index) internal pure returns (int64 value) {
        // solhint-disable-next-line no-inline-assembly
        assembly ("memory-safe") {
            value := sar(192, calldataload(add(packed.offset, shl(3, index))))
        }
    }

    /// @dev The caller has checked the length.
    function load(bytes memory packed, uint256 index) internal pure returns (int256 value) {
        // solhint-disable-next-line no-inline-assembly
        assembly ("memory-safe") {
            value := signextend(7, mload(add(add(packed, 8), shl(3, index))))
        }
    }

    /// @dev The caller has checked the length.
    function store(bytes memory packed, uint256 index, int64 value) internal pure {
        // solhint-disable-next-line no-inline-assembly
        assembly ("memory-safe") {
            let word := add(add(packed, 8), shl(3, index))
            let lane := 0xffffffffffffffff
            mstore(word, or(and(mload(word), not(lane)), and(value, lane)))
        }
    }
}
