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
    """What was assumed in reading them."""
    faults: tuple[str, ...] = ()
    """Why some may be missing."""
    licence: str = ""
    """The credit that their source asks for, or its limit on their use."""

    @property
    def is_private(self) -> bool:
        return "private" in self.licence.lower()

    def by_slot(self, slots: Slots) -> Vector:
        """Each slot's mean price per MWh, or NaN if some of its time has none."""
        edges = int(slots.starts[0].timestamp()) + round(slots.dt * HOUR_SECONDS) * np.arange(len(slots) + 1)
        return np.where(self.per_mwh.coverage(edges) > 0.999, self.per_mwh.means(edges), np.nan)


def in_order(
    place: str, starts: Instants | Vector, ends: Instants | Vector, prices: Vector
) -> ExchangePrices:
    """Prices sorted by time, without those that are NaN or repeated. A time with two prices gets neither."""
    order = np.argsort(starts, kind="stable")
    order = order[~np.isnan(prices[order])]
    starts, ends, prices = starts[order], ends[order], prices[order]
    if (np.abs(prices) > MAX_PRICE_PER_MWH).any():
        raise InputError(
            f"{place}: has a price of {np.abs(prices).max():g} per MWh. Correct it, or its unit."
        )
    is_repeat = (np.diff(starts) == 0) & (np.diff(ends) == 0) & ~conflict(prices[:-1], prices[1:])
    starts, ends, prices = (
        each[np.append(True, ~is_repeat)[: len(order)]] for each in (starts, ends, prices)
    )
    clashes = np.zeros(len(starts), np.bool_)
    clashes[1:] = starts[1:] < np.maximum.accumulate(ends)[:-1]
    clashes[:-1] |= starts[1:] < ends[:-1]
    faults = tuple(
        f"There are two prices for {np.datetime64(int(start), 's')} UTC, so neither counts. "
        "Keep those of one area and auction."
        for start in starts[clashes][:1]
    )
    return ExchangePrices(Intervals(starts[~clashes], ends[~clashes], prices[~clashes]), faults=faults)


def joined(place: str, parts: Sequence[ExchangePrices]) -> ExchangePrices:
    """The prices of several files."""
    currencies = sorted({part.currency for part in parts} - {""})
    if len(currencies) > 1:
        raise InputError(f"{place}: has prices in {' and '.join(currencies)}. Keep those of one currency.")
    whole = in_order(
        place, *(np.concatenate(each) for each in zip(*(part.per_mwh for part in parts), strict=True))
    )
    return ExchangePrices(
        whole.per_mwh,
        "".join(currencies),
        tuple(dict.fromkeys(note for part in parts for note in part.notes)),
        tuple(dict.fromkeys(fault for part in (*parts, whole) for fault in part.faults)),
        " ".join(dict.fromkeys(part.licence for part in parts)).strip(),
    )
