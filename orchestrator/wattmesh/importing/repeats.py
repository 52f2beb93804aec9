"""Joining the pieces of a channel into sorted readings that neither repeat nor overlap."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np

from wattmesh.importing.notes import Notes
from wattmesh.importing.source import Channel
from wattmesh_agent.errors import InputError
from wattmesh_agent.reading.words import quote
from wattmesh_agent.series.intervals import conflict
from wattmesh_agent.series.local_time import HOUR, spell


def join(home: str, pieces: Sequence[Channel], rule: str, zone: ZoneInfo, notes: Notes) -> Channel:
    """The pieces as one channel. `rule` is that of `--repeats`, for readings of one time that differ."""
    channel = pieces[0]
    if len(pieces) == 1 and (channel.starts[1:] >= channel.ends[:-1]).all():
        return channel
    starts, ends, kwh, lines = (
        np.concatenate([getattr(piece, name) for piece in pieces])
        for name in ("starts", "ends", "kwh", "lines")
    )
    piece_ends = np.cumsum([len(piece.kwh) for piece in pieces]).tolist()

    def place(row: int) -> str:
        return f"{pieces[bisect_right(piece_ends, row)].path}:{lines[row]}"

    order = np.argsort(starts, kind="stable")
    is_repeat = np.diff(starts[order]) == 0
    conflicts = np.flatnonzero(is_repeat & conflict(kwh[order[:-1]], kwh[order[1:]]))
    if len(conflicts):
        one, other = order[conflicts[0]], order[conflicts[0] + 1]
        message = (
            f"{place(other)}: a conflict: {quote(channel.name)} of {quote(home)} stands twice for "
            f"{spell(starts[one], zone)}, with {kwh[other]:g} kWh here and {kwh[one]:g} at {place(one)} "
            f"({len(conflicts):,} such readings in all)."
        )
        if rule == "refuse":
            within_an_hour = starts[order[conflicts[-1]]] - starts[one] < HOUR
            hint = " If the clocks went back then, give --timezone." if within_an_hour else ""
            raise InputError(f"{message}{hint} Remove one, or choose with --repeats first or --repeats last.")
        notes.warnings.add(f"{message} The {rule} of each is used.")
    elif is_repeat.any():
        notes.assumed.add("readings that are repeated exactly count once.", home)
    order = order[np.append(~is_repeat, True) if rule == "last" else np.append(True, ~is_repeat)]
    starts, ends = starts[order], ends[order]
    if (overlaps := ends[:-1] > starts[1:]).any():
        first = int(overlaps.argmax())
        notes.warnings.add(
            f"{place(order[first + 1])}: starts before the reading at {place(order[first])} has ended "
            f"({overlaps.sum():,} such in all). Both count in full; remove one if it includes the other."
        )
        ends[:-1] = np.minimum(ends[:-1], starts[1:])
    return replace(channel, starts=starts, ends=ends, kwh=kwh[order], lines=lines[order])
