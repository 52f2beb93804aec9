"""When each row of a plain table was measured."""

import re
from dataclasses import replace
from datetime import date
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from wattmesh_core.meter_files.formats.plain.columns import SLOT_NUMBER, ColumnLayout
from wattmesh_core.meter_files.formats.plain.table import Sample, without_end
from wattmesh_core.meter_files.readings import Timing
from wattmesh_core.meter_files.source import Source
from wattmesh_core.meter_files.timestamps import Stamps, numbered_ends, read_stamps
from wattmesh_core.meter_files.vocabulary import has_word, says
from wattmesh_core.reading.columns import Columns
from wattmesh_core.reading.table import Labels
from wattmesh_core.reading.words import quote
from wattmesh_core.series.local_time import DAY_SECONDS, HOUR_SECONDS, Instants, instants_of

_UTC = re.compile(
    r"(?i)(?:(?<![a-z])|(?-i:(?=UTC|Utc)))(?:utc|gmt)(?![a-z])\s*(?:([+-])\s*(\d\d?)(?::?(\d\d))?)?"
)
_ZONES = {
    "ces?t|mes?z": "Europe/Brussels",
    "eest|eet": "Europe/Helsinki",
    "wet west|\\d wes?t": "Europe/Lisbon",
    "bst|uk time": "Europe/London",
    "aest(?! aedt)|nem time": "Australia/Brisbane",
}


def timing_of(source: Source, sample: Sample, layout: ColumnLayout, columns: Columns) -> Timing:
    name = " ".join(sample.table.header[at] for at in (layout.time, layout.clock) if at is not None)
    offset = _stated_offset(sample, name)
    if offset is None and (
        zone := _stated_zone(f"{name} {sample.columns[layout.time][:1]} {sample.titles.zone()}")
    ):
        source.own_zone = source.zone = zone
        source.assume(f"stamps are clock times in {zone.key}, as the file says.")
    if layout.clock is not None and (numbers := _slot_numbers(source, columns, layout.clock)) is not None:
        days = _stamps(source, sample, columns, layout.time, None, offset)
        return Timing(numbered_ends(source, days, numbers, columns.lines), columns.lines, is_end=True)
    starts = _stamps(source, sample, columns, layout.time, layout.clock, offset)
    if layout.end is None and layout.end_clock is None:
        name = sample.table.header[layout.time if layout.clock is None else layout.clock]
        said = True if has_word(name, "end") else False if has_word(name, "start") else None
        if said is None and (sample.known.stamp or _has_spans(columns, layout)):
            said = sample.known.stamp == "end"
        return Timing(starts, columns.lines, said)
    end = layout.time if layout.end is None else layout.end
    ends = _stamps(source, sample, columns, end, layout.end_clock, offset)
    lengths = ends.seconds[ends.codes] - starts.seconds[starts.codes]
    if layout.end is None:
        lengths %= DAY_SECONDS
    # An end is often written as the last minute or second within the reading.
    lengths += np.where(lengths % 60 == 59, 1, np.where(lengths % 300 == 240, 60, 0))
    return _across_clock_changes(source, Timing(starts, columns.lines, lengths=lengths), lengths)


def _has_spans(columns: Columns, layout: ColumnLayout) -> bool:
    first = columns.labels[layout.time if layout.clock is None else layout.clock].distinct[0]
    return without_end(first) != first.strip()


def _stated_zone(said: str) -> ZoneInfo | None:
    named = [name for name in re.findall(r"[A-Z][a-z]+/\w+", said) if name in available_timezones()]
    named += [zone for pattern, zone in _ZONES.items() if says(said, pattern)]
    return ZoneInfo(named[0]) if named else None


def _stated_offset(sample: Sample, name: str) -> int | None:
    """The seconds ahead of UTC, if the header or a title gives them for all stamps."""
    said = name if _UTC.search(name) else sample.titles.zone()
    # "GMT/BST" and "(UTC+01:00) Amsterdam, Berlin" name zones that have daylight saving.
    found = None if says(said, "bst|local|dst") or re.search(r"\d\)\s*[A-Z]", said) else _UTC.search(said)
    if not found and not sample.known.utc:
        return None
    sign, hours, minutes = found.groups("0") if found else ("+", "0", "0")
    return (-1 if sign == "-" else 1) * (int(hours) * HOUR_SECONDS + int(minutes) * 60)


def _slot_numbers(source: Source, columns: Columns, at: int) -> Instants | None:
    """Each row's number within its day, if the column has numbers, or the hours 01:00 to 24:00."""
    labels = columns.labels[at]
    found = [SLOT_NUMBER.fullmatch(label.strip()) for label in labels.distinct]
    numbers = np.array([int(each[1]) for each in found if each], np.int64)
    if 2 * sum(bool(each and not each[2]) for each in found) > len(found) and None in found:
        odd = found.index(None)
        problem = f"{quote(labels.distinct[odd])} is not the number of an hour or slot. Correct it."
        raise source.error(columns.lines[labels.first_row(odd)], problem)
    if None in found or (":" in labels.distinct[0] and (numbers.min() != 1 or numbers.max() < 24)):
        return None
    return numbers[labels.codes]


def _across_clock_changes(source: Source, timing: Timing, lengths: Instants) -> Timing:
    """Mend a row whose start is by the time before a change and its end by the new one: 02:00 to 01:15."""
    usual, stamps = int(np.median(lengths)), timing.stamps
    odd = np.flatnonzero(
        np.isin((lengths - usual) % DAY_SECONDS, (HOUR_SECONDS, DAY_SECONDS - HOUR_SECONDS))
        & stamps.is_local[stamps.codes]
    )
    if not len(odd) or usual > HOUR_SECONDS:
        return timing
    seconds = stamps.seconds[stamps.codes]
    is_spring = (lengths[odd] - usual) % DAY_SECONDS == HOUR_SECONDS
    moved = seconds[odd] + np.where(is_spring, HOUR_SECONDS, -HOUR_SECONDS)
    own, other = (np.subtract(*instants_of(clock, source.zone)) for clock in (seconds[odd], moved))
    is_wrong = np.where(is_spring, own > 0, (own == 0) & (other < 0))
    seconds[odd[is_wrong]] = moved[is_wrong]
    lengths[odd[is_wrong | (own < 0) & ~is_spring]] = usual
    rows = np.arange(len(seconds), dtype=np.int32)
    return replace(timing, stamps=Stamps(rows, seconds, stamps.is_local[stamps.codes]), lengths=lengths)


def _stamps(
    source: Source, sample: Sample, columns: Columns, day: int, clock: int | None, offset: int | None
) -> Stamps:
    days = columns.labels[day]
    if len({text[-6:] for text in days.distinct[:50] if re.search(r":\d\d-\d\d:\d\d$", text)}) > 2:
        # What looks like an offset from UTC changes with each row, so it is the end of a span.
        days = Labels(tuple(text[:-6] for text in days.distinct), days.codes)
    has_spans = any(without_end(text) != text for text in days.distinct[:7])
    labels = (
        Labels(tuple(map(without_end, days.distinct)), days.codes) if has_spans or clock is not None else days
    )
    if clock is not None:
        clocks = columns.labels[clock]
        count = len(clocks.distinct)
        pairs, codes = np.unique(days.codes.astype(np.int64) * count + clocks.codes, return_inverse=True)
        dates = [text.removesuffix("T00:00:00") for text in labels.distinct]
        times = list(map(without_end, clocks.distinct))
        texts = (f"{dates[pair // count]} {times[pair % count]}" for pair in pairs.tolist())
        labels = Labels(tuple(texts), codes.astype(np.int32))
    stamps = read_stamps(source, labels, columns.lines, sample.known.date_order, offset=offset)
    if re.match(r"\d\d?[/-]\d\d?[/-]", labels.distinct[0]) and not source.options.date_order:
        first = date.fromordinal(date(1970, 1, 1).toordinal() + int(stamps.seconds[0]) // DAY_SECONDS)
        source.assume(f"{quote(labels.distinct[0])} is on {first.day} {first:%B %Y} (--date-order).")
    return stamps
