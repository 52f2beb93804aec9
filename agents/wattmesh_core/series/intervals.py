"""Readings over intervals of any length, and their share of each slot."""

from collections.abc import Sequence
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from wattmesh_core.day import Mask, Vector
from wattmesh_core.series.local_time import DAY_SECONDS, HOUR_SECONDS, Instants, clock_of

LONG_READING = 6 * HOUR_SECONDS
"""A longer reading says too little about the time of day to be spread evenly. A judgement, not measured."""


class Intervals(NamedTuple):
    """Readings of one quantity, sorted and without overlap. Times are Unix seconds; NaN is no reading.

    Each method takes the `edges` of consecutive slots, and gives a value for each slot.
    """

    starts: Instants | Vector
    ends: Instants | Vector
    values: Vector

    def coverage(self, edges: Instants) -> Vector:
        """The share of each slot, from 0 to 1, that has readings."""
        return self._replace(values=np.where(np.isnan(self.values), 0.0, 1.0)).means(edges)

    def means(self, edges: Instants) -> Vector:
        """The mean of a level, such as a temperature. Time without a reading counts as zero."""
        return self._replace(values=self.values * (self.ends - self.starts)).sums(edges) / np.diff(edges)

    def sums(self, edges: Instants | Vector) -> Vector:
        """The amount, such as energy, in each slot, with every reading spread evenly over its time."""
        near = slice(np.searchsorted(self.ends, edges[0], "right"), np.searchsorted(self.starts, edges[-1]))
        starts, ends, amounts = self._only(near)
        if not len(amounts):
            return np.zeros(len(edges) - 1)
        amounts = np.where(np.isnan(amounts), 0, amounts)
        reading = np.maximum(np.searchsorted(starts, edges, "right") - 1, 0)
        done = np.clip((edges - starts[reading]) / (ends - starts)[reading], 0, 1)
        return np.diff(np.append(0, np.cumsum(amounts))[reading] + done * amounts[reading])

    def shaped_sums(self, edges: Instants, shape: Vector, zone: ZoneInfo) -> Vector:
        """As `sums`, but a long reading follows `shape`, which has a weight for each clock hour."""
        is_long = self.ends - self.starts > LONG_READING
        if not is_long.any():
            return self.sums(edges)
        starts, ends, amounts = self._only(is_long)
        # On a clock that runs at the pace of the shape, the readings are even again.
        ticks = np.arange(
            int(starts[0]) // HOUR_SECONDS * HOUR_SECONDS, int(ends[-1]) + HOUR_SECONDS, HOUR_SECONDS // 4
        )
        warped = np.append(
            0, np.cumsum(shape[clock_of(ticks[:-1], zone) % DAY_SECONDS // HOUR_SECONDS] + 1e-7)
        )
        first, last, bounds = (np.interp(instants, ticks, warped) for instants in (starts, ends, edges))
        return self._only(~is_long).sums(edges) + Intervals(first, last, amounts).sums(bounds)

    def _only(self, which: slice | Mask) -> "Intervals":
        return Intervals(self.starts[which], self.ends[which], self.values[which])


def added(parts: Sequence[Intervals]) -> Intervals:
    """The sum of several columns, such as phases. One that has begun and not ended must have a reading."""
    if len(parts) == 1:
        return parts[0]
    edges = np.unique(np.concatenate([times for part in parts for times in part[:2]])).astype(np.int64)
    covered = np.array([part.coverage(edges) > 0.5 for part in parts])
    is_due = np.array([(edges[:-1] >= part.starts[0]) & (edges[1:] <= part.ends[-1]) for part in parts])
    is_known = covered.any(axis=0) & (covered | ~is_due).all(axis=0)
    total = np.sum([part.sums(edges) for part in parts], axis=0)
    return Intervals(edges[:-1], edges[1:], np.where(is_known, total, np.nan))


def conflict(values: Vector, others: Vector) -> Mask:
    """Where two readings for the same time disagree. Otherwise one is a repeat, and they count once."""
    return ~np.isclose(values, others, rtol=0, atol=1e-9, equal_nan=True)
