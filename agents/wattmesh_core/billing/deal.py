"""What a day's prices and charges come to for one home. It plans by these."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from wattmesh_core.billing.charges import BatteryRule, Charges
from wattmesh_core.day import Mask, Vector
from wattmesh_core.market.clearing import (
    BOTTOM,
    NO_LIMIT,
    RUNGS,
    TOP,
    LiveTerms,
    Restriction,
    ladder,
    limits_at,
    price_band,
)
from wattmesh_core.market.fixed import ONE, to_float
from wattmesh_core.market.tariff import ChainTariff
from wattmesh_core.tariff import MAX_PRICE


class Wedge(NamedTuple):
    """What stands between the street's price and what a home pays or gets for a shared kWh."""

    floor: Vector | float = -MAX_PRICE
    ceiling: Vector | float = MAX_PRICE
    fee: float = 0.0
    vat: float = 0.0
    is_mixed: bool = False

    def paid(self, price: Vector) -> Vector:
        return (np.maximum(price, self.floor) + self.fee) * (1 + self.vat)

    def earned(self, price: Vector) -> Vector:
        """Not the floor: where that holds, a further kWh may find no neighbour."""
        return np.minimum(price, self.ceiling)


def offered(net: Vector, offers: tuple[Mask, Mask]) -> Vector:
    """The part of a meter's energy at each rung that a bid holds."""
    return np.where(np.where(net > 0, *offers), net, 0.0)


class Deal(NamedTuple):
    tariff: ChainTariff
    """The home's own."""
    floor: Sequence[float]
    ceiling: Sequence[float]
    fee: float = 0.0
    vat: float = 0.0
    is_mixed: bool = False
    """Whether neighbours may have other tariffs."""
    by_merit: bool = False
    batteries: BatteryRule = BatteryRule()

    @classmethod
    def of(cls, tariff: ChainTariff, fee: int = 0, charges: Charges | None = None, name: str = "") -> Self:
        """For a home whose tariff has this `name`, on a day that was opened with `tariff`."""
        charges = charges or Charges()
        floor, ceiling = (
            np.full(len(tariff.energy_price), unset if price is None else price / ONE)
            for price, unset in ((charges.floor, -MAX_PRICE), (charges.ceiling, MAX_PRICE))
        )
        if tariff.peer_price:
            floor = ceiling = np.clip(to_float(tariff.peer_price), floor, ceiling)
        if charges.tariffs and not charges.by_merit:  # One price must then suit all.
            highest = np.max([each.feed_in_price for each in charges.tariffs.values()], axis=0) / ONE
            lowest = (np.min([each.energy_price for each in charges.tariffs.values()], axis=0) - fee) / ONE
            floor, ceiling = np.maximum(floor, highest), np.minimum(ceiling, lowest)
        own, rules = charges.tariff_named(name, tariff), (charges.by_merit, charges.batteries)
        return cls(
            own, floor.tolist(), ceiling.tolist(), fee / ONE, charges.vat / ONE, bool(charges.tariffs), *rules
        )

    @property
    def wedge(self) -> Wedge | None:
        """None where a shared kWh costs the buyer just the street's price, and all have one tariff."""
        is_free = max(self.floor) == -MAX_PRICE and min(self.ceiling) == MAX_PRICE
        if is_free and not (self.fee or self.vat or self.is_mixed):
            return None
        return Wedge(np.array(self.floor), np.array(self.ceiling), self.fee, self.vat, self.is_mixed)

    def rungs(
        self, street: ChainTariff, time: int, terms: LiveTerms, tighter: Restriction
    ) -> tuple[Vector, tuple[Mask, Mask]]:
        """The street's ladder for the interval at `time`, and where the home's bid holds imports and exports.

        Without a limit the price stays between the grid's two. By merit order a home offers neighbours
        nothing that its supplier does better, unless the feeder's limit needs all of the meter counted.
        """
        slot = street.slot_at(time)
        imports, exports = limits_at(terms, tighter, slot, time)
        first, last = BOTTOM * (exports == NO_LIMIT), TOP if imports == NO_LIMIT else RUNGS - 1
        prices = np.take(ladder(*price_band(street, slot, terms.fee)), np.arange(RUNGS).clip(first, last))
        low, high = price_band(self.tariff, slot, terms.fee)
        whole = not self.by_merit or (imports, exports) != (NO_LIMIT, NO_LIMIT)
        return prices / ONE, (whole | (prices <= high), whole | (prices >= low))

    def repeated(self, tariff: ChainTariff) -> Self:
        """The same by clock time, on the day of `tariff`."""
        slots = tariff.slots()
        floor, ceiling = (np.take(each, self.tariff.nearest(slots)) for each in (self.floor, self.ceiling))
        return self._replace(
            tariff=self.tariff.repeated(slots), floor=floor.tolist(), ceiling=ceiling.tolist()
        )
