"""Estimates for time that has no reading, from a home's own history or from the shape of a usual day."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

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


def usual_at(wanted: Instants, clock: Instants, rows: NDArray[Any], otherwise: Any = np.nan) -> NDArray[Any]:
    """Each row's mean at the `wanted` clock times, over its values at that `clock` time that are not NaN.

    `otherwise` stands where there is none. Python's integers, which bills need, stay exact and round down.
    """
    size = 1 + max(wanted.max(initial=0), clock.max(initial=0))
    firsts, is_known = size * np.arange(len(rows))[:, None], rows == rows
    cells, sums = (firsts + clock)[is_known], np.zeros(size * len(rows), rows.dtype)
    np.add.at(sums, cells, rows[is_known])
    counts = np.bincount(cells, minlength=len(sums))[firsts + wanted]
    divide = np.floor_divide if rows.dtype == object else np.divide
    return np.asarray(np.where(counts > 0, divide(sums[firsts + wanted], np.maximum(counts, 1)), otherwise))


def mean_day(days: Iterable[Vector]) -> Vector:
    """The usual day among some from `by_clock`."""
    tables = list(days)
    times = np.arange(tables[0].shape[1])
    return usual_at(times, np.tile(times, len(tables)), np.hstack(tables))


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
