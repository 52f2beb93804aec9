"""A home's plan as it commits to it, and opens it to the aggregator alone."""

from typing import NamedTuple

from eth_hash.auto import keccak

from wattmesh_core.market.exchange import DEPTH
from wattmesh_core.market.fixed import pack, unpack
from wattmesh_core.market.masks import SEED_BYTES
from wattmesh_core.market.statement import GridPlan

VERSION = 1
SALT_BYTES = 32
PRODUCT_BYTES = 16


class Bid(NamedTuple):
    """What lay beneath the day's last submission, with the seeds that prove it."""

    sold: tuple[int, ...]
    products: tuple[int, ...]
    seeds: tuple[bytes, ...]


class Opening(NamedTuple):
    """What opens a commitment: the plan behind the digest, and its salt."""

    salt: bytes
    plan: GridPlan
    bid: Bid | None
    """None if the home had no part in the last round."""

    def encode(self) -> bytes:
        """Every number has a fixed width, so the length says nothing about the values."""
        parts = [bytes([VERSION]), self.salt, *map(pack, self.plan)]
        if self.bid:
            products = [product.to_bytes(PRODUCT_BYTES, signed=True) for product in self.bid.products]
            parts += [pack(self.bid.sold), *products, *self.bid.seeds]
        return b"".join(parts)

    def commitment(self) -> bytes:
        return keccak(self.encode())

    @classmethod
    def decode(cls, data: bytes, slots: int) -> "Opening | None":
        """None for anything but an opening of this version for a day of `slots`."""
        vectors = 1 + SALT_BYTES
        sold = vectors + 3 * 8 * slots
        products = sold + 8 * slots
        seeds = products + DEPTH * PRODUCT_BYTES
        has_bid = len(data) > seeds and (len(data) - seeds) % SEED_BYTES == 0
        if data[:1] != bytes([VERSION]) or not (has_bid or len(data) == sold):
            return None
        plan = GridPlan(*map(tuple, unpack(data[vectors:sold]).reshape(3, slots).tolist()))
        if not has_bid:
            return cls(data[1:vectors], plan, None)
        bid = Bid(
            tuple(unpack(data[sold:products]).tolist()),
            tuple(int.from_bytes(part, signed=True) for part in _cut(data[products:seeds], PRODUCT_BYTES)),
            _cut(data[seeds:], SEED_BYTES),
        )
        return cls(data[1:vectors], plan, bid)


def statement_digest(salt: bytes, lines: tuple[int, ...]) -> bytes:
    """The digest beside a bill on the chain. The salt keeps anyone else from guessing at the lines."""
    return keccak(salt + b"".join(line.to_bytes(32, signed=True) for line in lines))


def _cut(data: bytes, size: int) -> tuple[bytes, ...]:
    return tuple(data[first : first + size] for first in range(0, len(data), size))
