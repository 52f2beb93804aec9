"""A meter file's time stamps as instants, with daylight saving as its meter seems to have kept it."""

from dataclasses import dataclass
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from wattmesh_core.day import Mask, Vector
from wattmesh_core.meter_files.source import Role, Source
from wattmesh_core.reading.numbers import CellError
from wattmesh_core.reading.stamps import DateOrder
from wattmesh_core.reading.table import Indices, Labels
from wattmesh_core.reading.times import parse_stamps
from wattmesh_core.series.local_time import (
    DAY_SECONDS,
    HOUR_SECONDS,
    Instants,
    instants_of,
    local_text,
    standard_offset,
    zone_with,
)

NO_INSTANT = -1
"""The mark of a stamp in a skipped hour, whose reading of zero is only padding."""


@dataclass(frozen=True)
class Stamps:
    """A column of stamps. `seconds` and `is_local` are by code."""

    codes: Indices
    seconds: Instants
    """An instant, or a clock time where the stamp has no offset."""
    is_local: Mask

    def at(self, rows: Indices) -> tuple[Instants, Mask]:
        codes = self.codes[rows]
        return self.seconds[codes], self.is_local[codes]


def read_stamps(
    source: Source,
    labels: Labels,
    lines: Indices,
    order: DateOrder | None = None,
    is_regional: bool = False,
    offset: int | None = None,
) -> Stamps:
    """Parse a column of stamps, and tell `source` what their offsets say of its zone.

    `offset` is that of stamps without one, in seconds, where the file states it elsewhere.
    """
    try:
        seconds, is_local, zone = _parse(labels.distinct, source.options.date_order or order, is_regional)
    except CellError as error:
        raise source.error(lines[labels.first_row(error.index)], f"{error}.") from None
    source.own_zone = source.own_zone or zone
    if offset is not None and is_local.any():
        source.assume(
            f"stamps are in UTC{f'{offset / HOUR_SECONDS:+g}' if offset else ''}, as the file says."
        )
        return Stamps(labels.codes, seconds - offset * is_local, np.zeros_like(is_local))
    source.has_local_stamps |= bool(is_local.any())
    if is_local.any() and source.zone is not source.own_zone:
        source.assume(f"stamps without an offset are clock times in {source.zone.key} (--timezone).")
    return Stamps(labels.codes, seconds, is_local)


def numbered_ends(source: Source, days: Stamps, numbers: Instants, lines: Indices) -> Stamps:
    """The ends of slots that are numbered within their day, from 0 or from 1.

    Where the numbers run to 23 or 25 hours as the clocks change, they count the time since midnight.
    """
    numbers = numbers + (numbers.min() == 0)
    highest = np.zeros(len(days.seconds), np.int64)
    np.maximum.at(highest, days.codes, numbers)
    per_hour = next((count for count in (1, 2, 4, 6, 12) if highest.max() <= 25 * count), 0)
    if not per_hour or (per_hour > 1 and highest.max() < 23 * per_hour):
        problem = f"slots are numbered up to {highest.max()}, which fills no day. Write their times instead."
        raise source.error(lines[numbers.argmax()], problem)
    step = HOUR_SECONDS // per_hour
    source.assume(f"a day's slots are numbered, and last {step // 60} minutes.")
    midnight, next_midnight = (
        instants_of(days.seconds + later, source.zone)[0] for later in (0, DAY_SECONDS)
    )
    length = np.where(days.is_local, next_midnight - midnight, DAY_SECONDS)
    if (over := numbers * step > np.maximum(length, DAY_SECONDS)[days.codes]).any():
        problem = (
            f"slot {numbers[over][0]} lies past the end of its day in {source.zone.key}. Check --timezone."
        )
        raise source.error(lines[over.argmax()], problem)
    is_counted = (length != DAY_SECONDS) & (highest * step == length)
    ends = np.where(is_counted, midnight, days.seconds)[days.codes] + numbers * step
    distinct, codes = np.unique(ends * 2 + (days.is_local & ~is_counted)[days.codes], return_inverse=True)
    return Stamps(codes.astype(np.int32), distinct // 2, distinct % 2 == 1)


# Neighbours' files mostly hold the same stamps, so the last answer serves the next file.
@lru_cache(maxsize=1)
def _parse(
    texts: tuple[str, ...], order: DateOrder | None, is_regional: bool
) -> tuple[Instants, Mask, ZoneInfo | None]:
    seconds, is_local, offsets = parse_stamps(texts, order)
    # Stamps in UTC say nothing of where the meter is.
    zone = zone_with(seconds[~is_local].tolist(), offsets, is_regional=is_regional) if any(offsets) else None
    return seconds, is_local, zone


def to_instants(
    source: Source, seconds: Instants, is_local: Mask, values: Vector, ending: int = 0
) -> Instants:
    """The instants of one channel's stamps, in the order of the file.

    `ending` is the length of a reading whose stamp is its end. At a clock change, some meters write that end
    by the new time and some by the old, so both are tried.
    """
    if not is_local.any():
        return seconds
    clock, is_read, values = seconds[is_local], ~np.isnan(values[is_local]), np.nan_to_num(values[is_local])
    trials = []
    for back in {0, ending}:
        instants, skipped = _localise(source, clock - back, values)
        faults = int(skipped.sum()) + (len(clock) - len(np.unique(instants)) if ending else 0)
        uneven = np.count_nonzero(np.diff(np.sort(instants)) != ending) if ending else 0
        trials.append((faults + uneven, back, instants + back, skipped))
    _, _, instants, skipped = min(trials, key=lambda trial: trial[:2])
    if values[skipped].any() and not np.isin(instants[skipped & is_read], instants[~skipped & is_read]).any():
        source.assume(
            "a stamp in the hour that spring skips is the next hour's, which has no reading of its own."
        )
    elif values[skipped].any():
        source.warn(
            f"has readings in an hour that the clocks of {source.zone.key} skip, before "
            f"{local_text(instants[skipped][0] // 3600 * 3600, source.zone)}, so its stamps are taken "
            "as standard time all year. Check --timezone."
        )
        instants = clock - standard_offset(clock, source.zone)
    elif skipped.any():
        instants[skipped] = NO_INSTANT
    placed = seconds.copy()
    placed[is_local] = instants
    return placed


def _localise(source: Source, clock: Instants, values: Vector) -> tuple[Instants, Mask]:
    before, after = instants_of(clock, source.zone)
    skipped = before > after
    twofold = np.flatnonzero(before < after)
    steps = np.diff(clock)
    if np.count_nonzero(steps < 0) > np.count_nonzero(steps > 0):
        twofold = twofold[::-1]
    rows_at: dict[int, list[int]] = {}
    for row in twofold.tolist():
        rows_at.setdefault(int(clock[row]), []).append(row)
    for first, *others in rows_at.values():
        # Rows may also be plain repeats, which have the first one's value.
        second = [row for row in others if values[row] != values[first]] or others
        before[second] = after[second]
        if second:
            source.assume("in the hour that autumn repeats, the order of the rows tells which is the first.")
    return before, skipped


def add_by_clock(
    source: Source, home: str, role: Role, name: str, clock: Instants, step: int, kwh: Vector, lines: Indices
) -> None:
    """Add readings of a format that gives every day 24 hours, whatever the clocks do. Energy is kept."""
    known = ~np.isnan(kwh)
    if not known.any():
        return
    clock, kwh, lines = clock[known], kwh[known], lines[known]
    starts, after = instants_of(clock, source.zone)
    twice, skipped = starts < after, starts > after
    if twice.any() or skipped.any():
        source.assume(
            "every day has 24 hours in the file: the hour that autumn repeats is shared between its two "
            "passes, and the hour that spring skips is added to the next."
        )
    kwh = np.where(twice, kwh / 2, kwh)
    for start in np.unique(starts[skipped]):
        kwh[(starts == start) & ~skipped] += kwh[(starts == start) & skipped][0]
    rows = np.concatenate([np.flatnonzero(~skipped), np.flatnonzero(twice)])
    starts = np.concatenate([starts[~skipped], after[twice]])
    source.add(home, role, name, starts, starts + step, kwh[rows], lines[rows])
