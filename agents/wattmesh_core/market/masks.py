"""Masks that cancel in a sum (Bonawitz et al. 2017), over a sparse graph of neighbours (Bell et al. 2020).

Two neighbours agree on a secret by X25519, with keys made for the day. Each step draws a seed from it,
and the seed a stream of words. The home with the lower seat adds the stream and the other subtracts it.
"""

import hashlib
import hmac
import math
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache

from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey

from wattmesh_core.market.records import View

SMALLEST_GROUP = 3
EVERYONE_UP_TO = 16
"""A judgement: with everyone as a neighbour no smaller coalition unmasks a home, but each costs a key."""
SEED_BYTES = 16
WORD = 2**256


@lru_cache(maxsize=8)
def _strides(homes: int, roster_digest: bytes) -> frozenset[int]:
    """log2(homes) distances around the ring of seats. They depend on every home's key, so no home can
    pick its neighbours. The first shares no factor with the ring's size, which connects the graph."""
    strides: set[int] = set()
    draw = roster_digest
    while len(strides) < math.ceil(math.log2(homes)):
        draw = hashlib.sha256(draw).digest()
        stride = 1 + int.from_bytes(draw) % ((homes - 1) // 2)
        if strides or math.gcd(stride, homes) == 1:
            strides.add(stride)
    return frozenset(strides)


def neighbours(seat: int, homes: int, roster_digest: bytes) -> list[int]:
    if homes < SMALLEST_GROUP:
        raise ValueError(f"masks hide nothing in a group of {homes}; they need {SMALLEST_GROUP} homes")
    if homes <= EVERYONE_UP_TO:
        return [other for other in range(homes) if other != seat]
    return sorted(
        (seat + way * stride) % homes for stride in _strides(homes, roster_digest) for way in (1, -1)
    )


def masked(words: Sequence[int], seat: int, seeds: Iterable[tuple[int, bytes]]) -> bytes:
    """`seeds` pairs each neighbour's seat with the seed shared with it."""
    sums, size = list(words), 32 * len(words)
    for neighbour, seed in seeds:
        stream, sign = hashlib.shake_256(seed).digest(size), 1 if seat < neighbour else -1
        for index in range(len(sums)):
            sums[index] += sign * int.from_bytes(stream[32 * index : 32 * index + 32])
    return b"".join((word % WORD).to_bytes(32) for word in sums)


class MaskKey:
    """An X25519 key, from which a home and each of its neighbours derive the seeds of their masks."""

    def __init__(self, secret: bytes) -> None:
        self._private = X25519PrivateKey.from_private_bytes(secret)
        self.public = self._private.public_key().public_bytes_raw()
        self._shared: dict[bytes, bytes] = {}

    def seeds(self, view: View, seat: int, step: int) -> list[tuple[int, bytes]]:
        """A step's number never repeats within a day, whatever the attempt and round. One step's seeds
        say nothing about another's."""
        others = neighbours(seat, len(view.roster), view.roster_digest)
        return self.seeds_with(f"mask {view.day} {step}", {other: view.roster[other].key for other in others})

    def seeds_with(self, occasion: str, keys: Mapping[int, bytes]) -> list[tuple[int, bytes]]:
        """The seed shared with each of these seats. No two values may be masked for one `occasion`."""
        context = f"wattmesh {occasion}".encode()
        return [
            (other, hmac.digest(self._agree(key), context, "sha256")[:SEED_BYTES])
            for other, key in keys.items()
        ]

    def _agree(self, theirs: bytes) -> bytes:
        if theirs not in self._shared:
            try:
                self._shared[theirs] = self._private.exchange(X25519PublicKey.from_public_bytes(theirs))
            except ValueError:
                # A degenerate key makes this one mask public, as its owner could anyway. Falling silent
                # instead would let one home have its neighbours dropped.
                self._shared[theirs] = bytes(32)
        return self._shared[theirs]
