"""Whose exports meet whose imports in each slot, where members may have different tariffs.

The shared energy is the most that can flow with a price that suits all who take part. `pro_rata` gives each
of them the same part. Merit order serves the dearest imports and the cheapest exports first.

The chain must not show who has which tariff. So a published share says only how far down the ranking of the
day's prices the energy went: each rank has an equal piece of the range from 0 to 1. With one tariff it is
simply the part that was shared.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

from wattmesh_core.billing.readings import Series
from wattmesh_core.market.clearing import price_band
from wattmesh_core.market.fixed import ONE
from wattmesh_core.market.tariff import ChainTariff

_WH = ONE // 1000


class Shares(NamedTuple):
    """By slot, with 9 decimals: the part of each import, and of each export, that was shared with peers.

    With fixed keys, `bought` is instead the street's export in Wh, of which each home has its key's share.
    """

    bought: tuple[int, ...]
    sold: tuple[int, ...]


def bought_of(net: int, share: int, key: int | None) -> int:
    """What a home takes from its peers in a slot. `share` is that of `Shares.bought`."""
    if key is None:
        return max(net, 0) * min(share, ONE) // ONE
    return min(max(net, 0), share * _WH * key // ONE)


class _Side(NamedTuple):
    """The importers or the exporters of one slot. Their distinct prices are ranked, the keenest first."""

    prices: list[int]
    by_merit: bool

    @property
    def width(self) -> int:
        return ONE // len(self.prices)

    def totals(self, offers: Sequence[tuple[int, int]]) -> dict[int, int]:
        """For each rank that has any of the `offers` of a price and an energy, the energy up to that rank."""
        energy = dict.fromkeys(self.prices, 0)
        for price, kwh in offers:
            energy[price] += max(kwh, 0)
        sums = zip(accumulate(energy.values()), energy.values(), strict=True)
        return {rank: total for rank, (total, own) in enumerate(sums) if own}

    def share(self, totals: dict[int, int], last: int, shared: int) -> int:
        if not self.by_merit:
            part = shared * self.width // totals[last]
            return part and last * self.width + part
        last = next(rank for rank, total in totals.items() if total >= shared)
        before = max((total for rank, total in totals.items() if rank < last), default=0)
        return last * self.width + (shared - before) * self.width // (totals[last] - before)

    def last(self, share: int) -> int:
        return min(max(share - 1, 0) // self.width, len(self.prices) - 1)

    def part(self, share: int, price: int) -> int:
        rank, last = self.prices.index(price), self.last(share)
        if rank > last:
            return 0
        return ONE if self.by_merit and rank < last else (share - last * self.width) * ONE // self.width


@dataclass(frozen=True)
class Allocation:
    """`tariffs` are all that a member may have on the day."""

    tariffs: Sequence[ChainTariff]
    by_merit: bool = False

    @cached_property
    def _sides(self) -> list[tuple[_Side, _Side]]:
        sides = []
        for slot in range(len(self.tariffs[0].energy_price)):
            lows, highs = map(set, zip(*(price_band(each, slot, 0) for each in self.tariffs), strict=True))
            sides.append((_Side(sorted(highs)[::-1], self.by_merit), _Side(sorted(lows), self.by_merit)))
        return sides

    def shares(
        self, fee: int, homes: Sequence[tuple[ChainTariff, Series]], keys: Sequence[int] | None = None
    ) -> Shares:
        """From each home's tariff and readings. An unknown reading takes no part."""
        bought, sold = [0] * len(self._sides), [0] * len(self._sides)
        for slot, (buyers, sellers) in enumerate(self._sides):
            offers = [(*price_band(own, slot, 0), net[slot] or 0) for own, net in homes]
            imports = buyers.totals([(high, net) for _, high, net in offers])
            exports = sellers.totals([(low, -net) for low, _, net in offers])
            meetings = [
                (min(wanted, offered), buyer, seller)
                for buyer, wanted in imports.items()
                for seller, offered in exports.items()
                if sellers.prices[seller] < buyers.prices[buyer] - fee
            ]
            if meetings:
                shared, buyer, seller = max(meetings)
                bought[slot] = buyers.share(imports, buyer, shared)
                if keys is not None:
                    bought[slot], nets = exports[seller] // _WH, (net for *_, net in offers)
                    shared = sum(
                        bought_of(net, bought[slot], key) for net, key in zip(nets, keys, strict=True)
                    )
                sold[slot] = sellers.share(exports, seller, shared)
        return Shares(tuple(bought), tuple(sold))

    def own_shares(self, published: Shares, own: ChainTariff) -> Shares:
        """The parts that a home with this tariff has shared."""
        parts = []
        for slot, (buyers, sellers) in enumerate(self._sides):
            low, high = price_band(own, slot, 0)
            parts.append((buyers.part(published.bought[slot], high), sellers.part(published.sold[slot], low)))
        return Shares(*zip(*parts, strict=True))

    def served(self, published: Shares) -> ChainTariff:
        """The lowest energy price and the highest feed-in price among those who took part."""
        prices = (
            (buyers.prices[buyers.last(bought)], sellers.prices[sellers.last(sold)])
            for (buyers, sellers), bought, sold in zip(self._sides, *published, strict=True)
        )
        energy, feed_in = zip(*prices, strict=True)
        return self.tariffs[0]._replace(energy_price=energy, feed_in_price=feed_in)
