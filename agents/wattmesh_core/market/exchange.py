"""What the pooled market's contract and its homes say to each other. Exchange.sol has the mathematics."""

from collections.abc import Sequence
from typing import NamedTuple

from wattmesh_core.market.fixed import ONE, pack, to_lanes, unpack, worth
from wattmesh_core.market.statement import Earnings
from wattmesh_core.market.tariff import ChainTariff

DEPTH = 6
"""How many rounds Anderson acceleration mixes. A judgement: each two more cost a word in every submission."""
MAX_SALE = 10**5 * ONE


class Signal(NamedTuple):
    """Lists of rounds start with the newest."""

    rho: int
    depth: int
    """How many earlier moves the next one is multiplied by."""
    weights: list[int]
    """For the anchors of recent rounds. All zero at the start of an attempt."""
    price: list[int]
    total: list[int]
    """The sum of the last round's sales."""

    @classmethod
    def read(cls, packed: bytes) -> "Signal":
        rho, depth, *rest = unpack(packed).tolist()
        middle = (len(rest) + DEPTH) // 2
        return cls(rho, depth, rest[:DEPTH], rest[DEPTH:middle], rest[middle:])

    def packed(self) -> bytes:
        return pack([self.rho, self.depth, *self.weights, *self.price, *self.total])


def to_words(sold: Sequence[int], products: Sequence[int]) -> list[int]:
    return [*to_lanes(sold, 64), *to_lanes(products, 128)]


def share(total: int, index: int, among: int) -> int:
    """Equal shares that add up to exactly `total`."""
    return (total + index) // among


def earnings(tariff: ChainTariff, agreed: Signal, sold: Sequence[int], seat: int, homes: int) -> Earnings:
    """Each home gives up an equal share of the imbalance that is left, so that trades cancel exactly."""
    rest = [share(total, seat, homes) for total in agreed.total]
    traded = [sale - part for sale, part in zip(sold, rest, strict=True)]
    return Earnings(
        peer=worth(tariff.peer_price or agreed.price, traded), balancing=worth(agreed.price, rest)
    )
