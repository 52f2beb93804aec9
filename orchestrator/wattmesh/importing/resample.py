"""Readings of any length laid on slots, with their energy kept."""

from zoneinfo import ZoneInfo

import numpy as np

from wattmesh.importing.zones import DAY, HOUR, clock_of
from wattmesh_agent.day import Vector
from wattmesh_agent.reading.times import Instants

LONG_READING = 6 * HOUR
"""A longer reading says too little about the time of day to be spread evenly."""

_HOURS = np.arange(24) + 0.5
SUN = np.maximum(np.cos((_HOURS - 12.5) * np.pi / 11), 0) * (np.abs(_HOURS - 12.5) < 5.5)
HOUSEHOLD = 1 + 0.8 * np.exp(-(((_HOURS - 7.5) / 1.5) ** 2)) + 1.6 * np.exp(-(((_HOURS - 19) / 2.5) ** 2))
AFTER_DARK = HOUSEHOLD * (SUN == 0)
"""Shapes of a day, as weights by clock hour. They are made up, not measured."""


def spread(starts: Instants, ends: Instants, amounts: Vector, edges: Instants) -> Vector:
    """How much falls between each two edges, with every reading spread evenly over its time.

    Readings are sorted and do not overlap.
    """
    return _share(starts.astype(np.float64), ends.astype(np.float64), amounts, edges.astype(np.float64))


def resample(
    starts: Instants, ends: Instants, kwh: Vector, edges: Instants, shape: Vector, zone: ZoneInfo
) -> Vector:
    """As `spread`, but a long reading follows `shape`."""
    is_long = ends - starts > LONG_READING
    if not is_long.any():
        return spread(starts, ends, kwh, edges)
    short = spread(starts[~is_long], ends[~is_long], kwh[~is_long], edges)
    starts, ends = starts[is_long], ends[is_long]
    # On a clock that runs at the pace of the shape, the readings are even again.
    ticks = np.arange(starts[0] // HOUR * HOUR, ends[-1] + HOUR, HOUR // 4)
    pace = shape[clock_of(ticks[:-1], zone) % DAY // HOUR] + 1e-7
    warped = np.append(0, np.cumsum(pace))
    first, last, bounds = (np.interp(instants, ticks, warped) for instants in (starts, ends, edges))
    return short + _share(first, last, kwh[is_long], bounds)


def _share(starts: Vector, ends: Vector, amounts: Vector, edges: Vector) -> Vector:
    if not len(amounts):
        return np.zeros(len(edges) - 1)
    reading = np.maximum(np.searchsorted(starts, edges, "right") - 1, 0)
    done = np.clip((edges - starts[reading]) / (ends - starts)[reading], 0, 1)
    so_far = np.append(0, np.cumsum(amounts))[reading] + done * amounts[reading]
    return np.diff(so_far)
