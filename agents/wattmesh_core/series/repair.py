"""A faulty meter's import and export as a value and a quality for every slot.

Each step finds one kind of fault. What is then unknown is estimated from the week before it, by clock time.
The thresholds are judgements: a stricter one finds more faults, and replaces more true readings.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wattmesh_core.day import Mask, Vector
from wattmesh_core.series.estimates import runs_of, usual_at
from wattmesh_core.series.intervals import Intervals
from wattmesh_core.series.local_time import DAY_SECONDS, HOUR_SECONDS, Instants
from wattmesh_core.series.quality import Quality

USUAL_KW = 0.5
"""The import of a home that has no history."""
HISTORY = 7 * DAY_SECONDS
LONGEST_MEASURED = 1.5 * HOUR_SECONDS
"""A longer reading says how much was used, but not when."""
COVERED = 0.999
_SHORTEST_FREEZE = 3 * HOUR_SECONDS
ABSURD = 3
"""Power of so many times the connection's is no overload, but a false reading."""


class Column(NamedTuple):
    """One quantity's readings. `falls` says which of them end where its register fell."""

    readings: Intervals
    falls: Sequence[int] = ()


class Repaired(NamedTuple):
    net_kwh: Vector
    quality: bytes


def repaired(
    columns: Sequence[Column],
    edges: Instants,
    clock: Instants,
    connection_kw: float,
    *,
    has_battery: bool = False,
) -> Repaired:
    """`columns` are import, and export if there is any. `clock` is each slot's local time of day."""
    repair = _Repair(columns, edges, clock, connection_kw)
    repair.find_freezes(has_battery)
    repair.find_watt_hours()
    repair.drop_impossible()
    repair.estimate()
    repair.hold_to_limit()
    return Repaired(repair.kwh[0] - repair.kwh[1:].sum(axis=0), repair.quality.tobytes())


class _Repair:
    """`kwh` and `covered` have a row for each column. A span is a run of slots whose sum alone is known."""

    def __init__(
        self, columns: Sequence[Column], edges: Instants, clock: Instants, connection_kw: float
    ) -> None:
        self._edges, self._step = edges, int(edges[1] - edges[0])
        self._position, self._limit = clock // self._step, connection_kw * self._step / HOUR_SECONDS
        self.quality = np.zeros(len(clock), np.uint8)
        self._spans: list[tuple[int, slice]] = []
        trusted = [self._without_falls(column) for column in columns]
        self.kwh = np.array([each.sums(edges) for each in trusted])
        self._covered = np.array([each.coverage(edges) for each in trusted])
        self._covered[self._covered >= COVERED] = 1
        self._mark(self._covered.max(axis=0) < 1, Quality.SILENT)
        self._mark(self._covered.min(axis=0) < 1, Quality.PARTIAL)
        for row, (starts, ends, kwh) in enumerate(trusted):
            is_long = (ends - starts > LONGEST_MEASURED) & ~np.isnan(kwh)
            for at in np.flatnonzero(is_long & (ends > edges[0]) & (starts < edges[-1])):
                self._spans.append((row, self._slots(starts[at], ends[at])))
                self._mark(self._spans[-1][1], Quality.SPREAD)

    def find_freezes(self, has_battery: bool) -> None:
        """A freeze is a standstill that is long for this home. A battery can hold a meter still for days."""
        still = runs_of(((self.kwh == 0) & (self._covered == 1)).all(axis=0))
        lengths = sorted((end - first) * self._step for first, end in still)
        usual = lengths[-3] if len(lengths) >= 3 else 0
        shortest = min(max(2 * usual, _SHORTEST_FREEZE), DAY_SECONDS)
        if has_battery:
            shortest = (
                min(max(3 * lengths[-2], DAY_SECONDS), 3 * DAY_SECONDS)
                if len(lengths) > 1
                else 4 * _SHORTEST_FREEZE
            )
        frozen = [slice(first, end) for first, end in still if (end - first) * self._step >= shortest]
        for run in frozen:
            self.quality[run] = Quality.FROZEN
        for run in frozen:
            expected, after = self._usual(run).sum(), slice(run.stop, run.stop + 1)
            if expected < 1:
                self.quality[run] = Quality.MEASURED
            elif self.kwh[:, after].sum() > expected / 3:  # It has caught up.
                span = slice(run.start, after.stop)
                self.kwh[:, span] = self.kwh[:, span].mean(axis=1, keepdims=True)
                self.quality[span] = Quality.SPREAD
                self._spans += [(row, span) for row in range(len(self.kwh))]
            elif not self.kwh[:, after].any():
                self._covered[:, run] = 0

    def find_watt_hours(self) -> None:
        """Readings stay beyond the connection for hours: absurdly far, or for longer than the sun shines."""
        largest, near = self.kwh.max(axis=0), 3 * HOUR_SECONDS // self._step
        over = np.flatnonzero(largest > self._limit)
        for group in np.split(over, np.flatnonzero(np.diff(over) > near) + 1):
            if len(group) < 3:
                continue
            first, end = int(group[0]), int(group[-1]) + 1
            if (
                np.median(largest[group]) > ABSURD * self._limit
                or (end - first) * self._step > 18 * HOUR_SECONDS
            ):
                self.kwh[:, first:end] /= 1000
                self.quality[first:end][(self._covered[:, first:end] == 1).all(axis=0)] = Quality.UNIT
                # Beside the run, a few Wh cannot be told from a few kWh.
                for side in (slice(max(first - near, 0), first), slice(end, end + near)):
                    self._drop(side, self.kwh[:, side] > self._limit / 10, Quality.IMPOSSIBLE)

    def drop_impossible(self) -> None:
        """A lone import beyond the connection is a spike. A span hides a false rise, by thinning it out."""
        is_over = self.kwh > self._limit
        is_lone = is_over & ~np.roll(is_over, 1, axis=1) & ~np.roll(is_over, -1, axis=1)
        is_lone[1:] = False
        self._drop(slice(None), is_lone | (self.kwh > ABSURD * self._limit), Quality.IMPOSSIBLE)
        for row, span in self._spans:
            if self.kwh[row, span].sum() > 100 + 10 * self._usual(span).sum():
                self._drop(span, np.arange(len(self.kwh))[:, None] == row, Quality.IMPOSSIBLE)

    def estimate(self) -> None:
        for row, span in self._spans:
            weights = (self._usual(span)[row] + 1e-9) * self._covered[row, span]
            if weights.any():
                self.kwh[row, span] = self.kwh[row, span].sum() * weights / weights.sum()
        for first, end in runs_of(self._covered.min(axis=0) < 1):
            run = slice(first, end)
            self.kwh[:, run] += (1 - self._covered[:, run]) * self._usual(run)

    def hold_to_limit(self) -> None:
        self._mark(self.kwh.max(axis=0) > self._limit, Quality.LIMITED)
        self.kwh = self.kwh.clip(0, self._limit)

    def _without_falls(self, column: Column) -> Intervals:
        """A new meter need not start at zero. A register that restarts again and again does, by design."""
        starts, ends, kwh = column.readings
        falls = [at for at in column.falls if ends[at] > self._edges[0] and starts[at] < self._edges[-1]]
        is_cyclic = np.count_nonzero(~np.isnan(kwh[falls])) >= 3
        kwh = kwh.copy()
        for at in falls:
            if np.isnan(kwh[at]) or not is_cyclic:
                kwh[at] = np.nan
                self.quality[self._slots(starts[at], ends[at])] = Quality.RESTART
        return Intervals(starts, ends, kwh)

    def _usual(self, run: slice) -> Vector:
        """Each column's mean at the run's clock times: in the week before it, or else at any time."""
        is_good = np.isin(self.quality, (Quality.MEASURED, Quality.UNIT))
        good = np.flatnonzero(is_good & (self.kwh <= self._limit).all(axis=0))
        recent = good[(good < run.start) & (good >= run.start - HISTORY // self._step)]
        wanted = self._position[run]
        usual = np.zeros((len(self.kwh), len(wanted)))
        usual[0] = self.kwh[0, good].mean() if len(good) else USUAL_KW * self._step / HOUR_SECONDS
        for known in (good, recent):
            usual = usual_at(wanted, self._position[known], self.kwh[:, known], usual)
        return usual

    def _slots(self, start: float, end: float) -> slice:
        first = max(int(np.searchsorted(self._edges, start, "right")) - 1, 0)
        return slice(first, min(int(np.searchsorted(self._edges, end)), len(self.quality)))

    def _mark(self, where: slice | Mask, cause: Quality) -> None:
        """The cause that was found first stays."""
        self.quality[where] = np.where(self.quality[where] == Quality.MEASURED, cause, self.quality[where])

    def _drop(self, run: slice, wrong: Mask, cause: Quality) -> None:
        wrong = np.broadcast_to(wrong, self.kwh[:, run].shape)
        self.kwh[:, run][wrong] = self._covered[:, run][wrong] = 0
        self.quality[run][wrong.any(axis=0)] = cause
