"""The contracts' numbers. Energy and prices have 9 decimals, so money, their product, has 18."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from wattmesh_core.day import Vector

ONE = 10**9
TOKEN = ONE * ONE
CENT = TOKEN // 100
INT64_MAX = 2**63 - 1

Integers = NDArray[np.int64]


def to_fixed(values: Vector) -> Integers:
    scaled = np.rint(values * ONE)
    if not np.all(np.abs(scaled) < 2.0**63):
        raise OverflowError("a value is not finite, or too large for 64 bits with 9 decimals")
    return scaled.astype(np.int64)


def fixed_tuple(values: Vector) -> tuple[int, ...]:
    return tuple(to_fixed(values).tolist())


def to_float(values: Integers | Sequence[int]) -> Vector:
    return np.asarray(values, dtype=np.float64) / ONE


def rounded(amount: int, unit: int) -> int:
    """In whole units. A half goes away from zero."""
    whole = (abs(amount) + unit // 2) // unit
    return whole if amount >= 0 else -whole


def pack(values: Integers | Sequence[int]) -> bytes:
    return np.asarray(values, dtype=">i8").tobytes()


def unpack(packed: bytes) -> Integers:
    return np.frombuffer(packed, dtype=">i8").astype(np.int64)


def to_lanes(values: Sequence[int], bits: int) -> list[int]:
    """Signed numbers, shifted to their lanes and added. A sum of such words holds the lanes' sums."""
    return [
        sum(value << (bits * lane) for lane, value in enumerate(values[first : first + 256 // bits]))
        for first in range(0, len(values), 256 // bits)
    ]


def lanes(words: Sequence[int], bits: int) -> list[int]:
    """The numbers in words from `to_lanes`."""
    values, half = [], 1 << (bits - 1)
    for word in words:
        for _ in range(256 // bits):
            values.append((word + half) % (2 * half) - half)
            word = (word - values[-1]) >> bits
    return values


def divide_towards_zero(numerator: int, denominator: int) -> int:
    """Solidity's division, for a positive denominator."""
    return numerator // denominator if numerator >= 0 else -(-numerator // denominator)


def clamp64(value: int) -> int:
    return max(-INT64_MAX, min(INT64_MAX, value))


def worth(prices: Sequence[int], energy: Sequence[int]) -> int:
    """Price times energy over all slots, in the token's smallest unit. Python's integers keep it exact."""
    return sum(price * amount for price, amount in zip(prices, energy, strict=True))
