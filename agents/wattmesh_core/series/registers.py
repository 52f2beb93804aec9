"""Registers: a meter's running totals. The energy between two readings is their difference."""

from typing import NamedTuple

import numpy as np

from wattmesh_core.day import Mask, Vector
from wattmesh_core.series.intervals import Intervals
from wattmesh_core.series.local_time import DAY_SECONDS, Instants, Positions

_SILENCE_SECONDS = 15 * 60
_BURST_SECONDS = 6 * 60
"""Judgements: shorter silences and longer bursts catch more backlogs, and drop more true readings."""


class Rise(NamedTuple):
    """The energy that a register counted, and its faults, as positions among the readings given."""

    energy: Intervals
    used: Positions
    """The readings between which the intervals lie."""
    strays: Positions
    restarts: Positions
    steps_back: Positions


def keeps_rising(values: Vector) -> bool:
    """Whether values in order of time go up nearly whenever they change, as a register's do."""
    steps = np.diff(values)
    up, down = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    return bool(up >= 2 and down <= up / 8)


def rise_of(times: Instants | Vector, totals: Vector, *, is_signed: bool, is_live: bool) -> Rise:
    """Difference a register, read at increasing `times`. NaN totals and stray readings are passed over.

    A fall by over half is a restart from zero, as with a new meter. After a smaller one, nothing counts until
    the register has caught up. If it `is_live`, later readings are not in yet, so a smaller fall and a fall
    in the newest reading are gaps, and so are zeros at the end until they have lasted a day. One that
    `is_signed` counts both ways, so no fall is a fault.
    """
    used = np.flatnonzero(~np.isnan(totals))
    strays = restarts = steps_back = used[:0]
    energy = np.diff(totals[used])
    if not is_signed and (energy < 0).any():
        is_stray = _strays(totals[used])
        zeros = np.flatnonzero(totals[used])[-1] + 1 if totals[used].any() else 0
        if is_live and zeros < len(used) and times[used[-1]] - times[used[zeros]] < DAY_SECONDS:
            is_stray[zeros:-1] = True
        used, strays = used[~is_stray], used[is_stray]
        levels = totals[used]
        is_restart = levels[1:] < levels[:-1] / 2
        is_restart[-1] &= not is_live
        levels = levels + np.append(0, np.cumsum(np.where(is_restart, levels[:-1], 0)))
        is_back = np.diff(levels) < -1e-9
        restarts, steps_back = used[1:][is_restart], used[1:][is_back]
        if is_live:
            energy = np.where(is_back, np.nan, np.diff(levels).clip(0))
        else:
            energy = np.diff(np.minimum(np.maximum.accumulate(levels), max(levels[0], levels[-1])))
    times = times[used]
    return Rise(Intervals(times[:-1], times[1:], energy), used, strays, restarts, steps_back)


def backlog_of(times: Instants | Vector, totals: Vector) -> Mask:
    """Totals that were held up and then stamped on arrival: after a silence, the register seems to race.

    The last of each such burst is left, since it is nearly on time.
    """
    known = np.flatnonzero(~np.isnan(totals))
    held, times, totals = np.zeros(len(totals), np.bool_), times[known], totals[known]
    for before in np.flatnonzero(np.diff(times) > _SILENCE_SECONDS):
        burst = slice(before + 1, np.searchsorted(times, times[before + 1] + _BURST_SECONDS))
        last = burst.stop - 1
        pace = abs(totals[last] - totals[before]) / (times[last] - times[before])
        racing = np.flatnonzero(np.diff(totals[burst]) > 10 * pace * np.diff(times[burst]))
        if len(racing):
            held[known[burst][: racing[-1] + 1]] = True
    return held


def _strays(levels: Vector) -> Mask:
    """Zeros after which the register goes on where it was, and single readings out of line."""
    stray = np.zeros(len(levels), np.bool_)
    live = np.flatnonzero(levels)
    for at in np.flatnonzero((np.diff(live) > 1) & (np.diff(levels[live]) >= 0)):
        stray[live[at] + 1 : live[at + 1]] = True
    kept = np.flatnonzero(~stray)
    before, level, after = levels[kept[:-2]], levels[kept[1:-1]], levels[kept[2:]]
    stray[kept[1:-1]] = (before > 0) & (before <= after) & ((level < before) | (level > after))
    return stray
