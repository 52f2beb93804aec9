"""The live market's records, field for field, and its ladder of prices. LiveMarket.sol has the rules."""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from wattmesh_core.feeder import Limits
from wattmesh_core.market.tariff import ChainTariff

INTERVAL = 300
"""Seconds from one clearing to the next."""
RUNGS, BOTTOM, TOP = 16, 3, 11
"""`BOTTOM` is the grid's feed-in price and `TOP` its energy price. Rungs beyond serve a feeder's limit. 16
lanes of 32 bits fill a bid's two words. Their split is a judgement: most prices lie between the two."""
MAX_HOME_WH = 10**6
NO_LIMIT = 2**32 - 1


class LivePhase(IntEnum):
    GATHERING = 0
    BIDDING = 1
    SPOILT = 2


class LiveTerms(NamedTuple):
    """One day's settings of the live market: `LiveDays.Terms`."""

    wait_seconds: int = 0
    simulated_clock: bool = False
    fee: int = 0
    import_watts: tuple[int, ...] = ()
    export_watts: tuple[int, ...] = ()

    def limited(self, limits: Limits | None) -> "LiveTerms":
        """These terms with the feeder's limits."""
        imports, exports = (
            tuple(map(watts_of, kw.tolist())) if np.isfinite(kw).any() else ()
            for kw in limits or np.empty((2, 0))
        )
        return self._replace(import_watts=imports, export_watts=exports)

    def limits(self, slots: int) -> Limits | None:
        if not (self.import_watts or self.export_watts):
            return None
        watts = np.array([each or (NO_LIMIT,) * slots for each in (self.import_watts, self.export_watts)])
        return Limits(*np.where(watts == NO_LIMIT, np.inf, watts / 1000))


class Restriction(NamedTuple):
    """Tighter limits on the feeder for a period: `LiveDays.Restriction`."""

    start: int = 0
    end: int = 0
    import_watts: int = 0
    export_watts: int = 0


class LiveStatus(NamedTuple):
    """The step under way: `LiveMarket.Status`."""

    phase: int = LivePhase.GATHERING
    step: int = 1
    homes: int = 0
    heard: int = 0
    next: int = 0
    day: int = 0
    time: int = 0
    deadline: int = 0
    incomplete: bool = False
    changed: bool = False
    digest: bytes = bytes(32)


class LiveSeat(NamedTuple):
    """A home's place in the live market: `LiveMarket.Seat`."""

    step: int = 0
    number: int = 0
    barred_until: int = 0
    bid_step: int = 0
    bid_digest: bytes = bytes(16)


class Clearing(NamedTuple):
    """One interval's outcome: `LiveMarket.Clearing`. `position` is a rung with 9 decimals."""

    time: int = 0
    position: int = 0
    price: int = 0
    homes: int = 0
    changed_at: int = 0


def watts_of(kw: float | None) -> int:
    return NO_LIMIT if kw is None or kw == np.inf else round(1000 * kw)


def interval_at(tariff: ChainTariff, now: float) -> int:
    """The start of the interval that holds `now`. Intervals are counted from the start of each slot."""
    return int(now) - (int(now) - tariff.start) % tariff.slot_seconds % INTERVAL


def price_band(tariff: ChainTariff, slot: int, fee: int) -> tuple[int, int]:
    """The least that an exporter takes for a shared kWh, and the most that an importer gives."""
    return tariff.feed_in_price[slot] * tariff.vertical, tariff.energy_price[slot] - fee


def ladder(low: int, high: int) -> list[int]:
    """The price of each rung, as Ladder.sol has it."""
    low = min(low, high)
    scale, floor = max(abs(low), abs(high)), min(low, 0)
    below = [floor - scale // 8, floor, floor + (low - floor) // 2]
    between = [low + (high - low) * k // (TOP - BOTTOM) for k in range(TOP - BOTTOM + 1)]
    return [*below, *between, *(high + scale * 4**k // 8 for k in range(RUNGS - TOP - 1))]


def limits_at(terms: LiveTerms, tighter: Restriction, slot: int, time: int) -> tuple[int, int]:
    """The feeder's limits on import and export, in watts, for the interval at `time` in `slot`."""
    imports, exports = (
        watts[slot] if watts else NO_LIMIT for watts in (terms.import_watts, terms.export_watts)
    )
    if tighter.start < time + INTERVAL and time < tighter.end:
        return min(imports, tighter.import_watts), min(exports, tighter.export_watts)
    return imports, exports


def is_possible(curve: Sequence[int], homes: int = 1) -> bool:
    """Whether so many honest homes could have bid this: it is in range, and never rises with the price."""
    return max(map(abs, curve)) <= MAX_HOME_WH * homes and list(curve) == sorted(curve, reverse=True)
