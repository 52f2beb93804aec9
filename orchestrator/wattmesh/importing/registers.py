"""Cumulative registers: the energy between two readings is their difference."""

import numpy as np

from wattmesh.importing.source import Role, Source
from wattmesh.importing.zones import DAY, spell
from wattmesh_agent.day import Mask, Vector
from wattmesh_agent.reading.table import Indices
from wattmesh_agent.reading.times import Instants
from wattmesh_agent.reading.words import quote, some


def rises(values: Vector) -> bool:
    """Whether values in order of time go up nearly whenever they change."""
    steps = np.diff(values)
    up, down = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    return bool(up >= 2 and down <= up / 8)


def add_register(
    source: Source, home: str, role: Role, name: str, instants: Instants, kwh: Vector, lines: Indices
) -> None:
    """Without a restart, the channel's total is the last reading less the first."""
    order = np.argsort(instants, kind="stable")
    order = order[np.diff(instants[order], append=np.iinfo(np.int64).max) > 0]
    if len(order) < 2:
        source.warn(f"left out {quote(name)}: a register needs readings at two times.")
        return
    source.has_registers = True
    source.assume(f"{quote(name)} is a cumulative register; the energy is its rise (--no-cumulative).")
    if role == "net":
        energy = np.diff(kwh[order])
    else:
        stray = _strays(kwh[order])
        _tell(source, name, lines[order][stray], "has stray readings, which are left out")
        order = order[~stray]
        energy = _rises(source, name, kwh[order], lines[order])
    instants = instants[order]
    steps = np.diff(instants)
    silences = np.flatnonzero(steps > max(1.5 * DAY, 1.5 * np.median(steps)))
    if len(silences):
        longest = silences[np.argsort(-steps[silences], kind="stable")]
        named = (
            f"{spell(instants[at], source.zone)} to {spell(instants[at + 1], source.zone)} "
            f"({steps[at] / DAY:.0f} days)"
            for at in longest
        )
        source.warn(f"{quote(name)} has gaps, over which its rise is spread: {some(named, 3)}.")
    source.add(home, role, name, instants[:-1], instants[1:], energy, lines[order][1:])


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


def _rises(source: Source, name: str, levels: Vector, lines: Indices) -> Vector:
    is_reset = levels[1:] < levels[:-1] / 2
    _tell(source, name, lines[1:][is_reset], "falls by over half, which is taken as a restart from zero")
    levels = levels + np.append(0, np.cumsum(np.where(is_reset, levels[:-1], 0)))
    steps_back = np.diff(levels) < -1e-9
    _tell(source, name, lines[1:][steps_back], "steps backwards, and counts again once it has caught up")
    return np.diff(np.minimum(np.maximum.accumulate(levels), max(levels[0], levels[-1])))


def _tell(source: Source, name: str, lines: Indices, what: str) -> None:
    if len(lines):
        source.warn(f"{quote(name)} {what}: line {some(map(str, lines.tolist()))}.")
