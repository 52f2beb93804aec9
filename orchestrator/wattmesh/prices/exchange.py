"""An exchange's prices over time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wattmesh_core.day import Slots, Vector
from wattmesh_core.errors import InputError
from wattmesh_core.series.intervals import Intervals, conflict
from wattmesh_core.series.local_time import HOUR_SECONDS, Instants

MAX_PRICE_PER_MWH = 1e8


@dataclass(frozen=True)
class ExchangePrices:
    per_mwh: Intervals
    currency: str = ""
    notes: tuple[str, ...] = ()
    """What was assumed or left out in reading them."""

    def by_slot(self, slots: Slots) -> Vector:
        """Each slot's mean price per MWh, or NaN if some of its time has none."""
        edges = int(slots.starts[0].timestamp()) + round(slots.dt * HOUR_SECONDS) * np.arange(len(slots) + 1)
        return np.where(self.per_mwh.coverage(edges) > 0.999, self.per_mwh.means(edges), np.nan)


def in_order(place: str, starts: Instants, ends: Instants, prices: Vector) -> Intervals:
    """Prices sorted by time, without those that are NaN or repeated. Two for one time are refused."""
    order = np.argsort(starts, kind="stable")
    order = order[~np.isnan(prices[order])]
    starts, ends, prices = starts[order], ends[order], prices[order]
    if (np.abs(prices) > MAX_PRICE_PER_MWH).any():
        raise InputError(
            f"{place}: has a price of {np.abs(prices).max():g} per MWh. Correct it, or its unit."
        )
    is_repeat = (np.diff(starts) == 0) & (np.diff(ends) == 0) & ~conflict(prices[:-1], prices[1:])
    if (overlaps := (starts[1:] < ends[:-1]) & ~is_repeat).any():
        time = np.datetime64(int(starts[1:][overlaps][0]), "s")
        raise InputError(f"{place}: has two prices for {time} UTC. Keep those of one area and auction.")
    kept = np.append(True, ~is_repeat)[: len(starts)]
    return Intervals(starts[kept], ends[kept], prices[kept])


def joined(place: str, parts: Sequence[ExchangePrices]) -> ExchangePrices:
    """The prices of several files."""
    currencies = sorted({part.currency for part in parts} - {""})
    if len(currencies) > 1:
        raise InputError(f"{place}: has prices in {' and '.join(currencies)}. Keep those of one currency.")
    starts, ends, prices = (
        np.concatenate(each) for each in zip(*(part.per_mwh for part in parts), strict=True)
    )
    notes = tuple(dict.fromkeys(note for part in parts for note in part.notes))
    return ExchangePrices(in_order(place, starts, ends, prices), "".join(currencies), notes)
