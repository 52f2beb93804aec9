"""The rule for time that has no reading."""

import numpy as np

from wattmesh_agent.day import Mask, Vector
from wattmesh_agent.reading.times import Instants

RULE = (
    "A gap of up to an hour is filled by a straight line between its neighbours. A longer one takes the same "
    "clock time on the nearest days that have it, or failing that the mean (--gaps)."
)


def runs_of(mask: Mask) -> list[tuple[int, int]]:
    """The first index of each run of True, and the index after its last."""
    bounds = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(bounds[::2], bounds[1::2], strict=True))


def estimate(kwh: Vector, covered: Vector, times_of_day: Instants, per_hour: int, is_solar: bool) -> Vector:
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
