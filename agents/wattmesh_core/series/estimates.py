"""Estimates for time that has no reading, from a home's own history or from the shape of a usual day."""

from collections.abc import Iterable

import numpy as np

from wattmesh_core.day import Mask, Slots, Vector
from wattmesh_core.series.local_time import Instants

_HOURS = np.arange(24) + 0.5
SUN = np.maximum(np.cos((_HOURS - 12.5) * np.pi / 11), 0) * (np.abs(_HOURS - 12.5) < 5.5)
HOUSEHOLD = 1 + 0.8 * np.exp(-(((_HOURS - 7.5) / 1.5) ** 2)) + 1.6 * np.exp(-(((_HOURS - 19) / 2.5) ** 2))
AFTER_DARK = HOUSEHOLD * (SUN == 0)
"""Shapes of a day, as weights by clock hour. They are made up, not measured."""


def clock_positions(slots: Slots) -> list[int]:
    """Each slot's position in a day of 24 hours. The hour that autumn repeats has its positions twice."""
    return [(start.hour * 60 + start.minute) // round(slots.dt * 60) for start in slots.starts]


def by_clock(slots: Slots, rows: Vector) -> Vector:
    """Rows of a day's values on a day of 24 hours: NaN in a skipped hour, a repeated one's second pass."""
    table = np.full((len(rows), -(-24 * 60 // round(slots.dt * 60))), np.nan)
    table[:, clock_positions(slots)] = rows
    return table


def mean_day(days: Iterable[Vector]) -> Vector:
    """The mean of days from `by_clock`, at each clock time over those that have it. NaN where none has."""
    stack = np.array(list(days))
    counts = np.isfinite(stack).sum(axis=0)
    return np.where(counts > 0, np.nansum(stack, axis=0) / np.maximum(counts, 1), np.nan)


def runs_of(mask: Mask) -> list[tuple[int, int]]:
    """The first index of each run of True, and the index after its last."""
    bounds = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(bounds[::2], bounds[1::2], strict=True))


def fill_gaps(kwh: Vector, covered: Vector, times_of_day: Instants, per_hour: int, is_solar: bool) -> Vector:
    """The energy that each slot lacks, where `covered` is the share of it that has readings."""
    known = covered > 0.5
    if not known.any():
        return (1 - covered) * (kwh.sum() / covered.sum() if covered.any() else 0)
    sure = np.flatnonzero(known)
    rates = np.divide(kwh, covered, out=np.zeros_like(kwh), where=known)
    is_long = ~known
    for first, end in runs_of(~known):
        if end - first <= per_hour:
            rates[first:end] = np.interp(np.arange(first, end), *_around(sure, rates, first))
            is_long[first:end] = False
    # Loggers of solar power are often silent every night.
    fallback = 0 if is_solar else rates[sure].mean()
    for time in np.unique(times_of_day[is_long]):
        same = times_of_day == time
        wanted, given = np.flatnonzero(same & is_long), np.flatnonzero(same & known)
        rates[wanted] = np.interp(wanted, given, rates[given]) if len(given) else fallback
    return rates * (1 - covered)


def _around(sure: Instants, rates: Vector, slot: int) -> tuple[Instants, Vector]:
    after = int(np.searchsorted(sure, slot))
    near = sure[max(after - 1, 0) : after + 1]
    return near, rates[near]
