"""A row for each day, with a column for each time of day: Ausgrid's solar homes, and downloads like it."""

import re

import numpy as np

from wattmesh_core.meter_files.formats.plain.columns import position_of
from wattmesh_core.meter_files.formats.plain.labels import RowKinds, tells_kind
from wattmesh_core.meter_files.formats.plain.roles import Roles
from wattmesh_core.meter_files.formats.plain.series import Found, Series, of_kind
from wattmesh_core.meter_files.formats.plain.table import Sample, is_number, is_stamp, mostly
from wattmesh_core.meter_files.formats.plain.units import check_size, unit_for
from wattmesh_core.meter_files.formats.tables import groups, load, positions_in, tidied
from wattmesh_core.meter_files.readings import Quantity, Timing, add_readings
from wattmesh_core.meter_files.source import Source
from wattmesh_core.meter_files.timestamps import Stamps, add_by_clock, numbered_ends, read_stamps
from wattmesh_core.meter_files.vocabulary import has_word, role_of, to_kwh, unit_of
from wattmesh_core.reading.columns import Columns
from wattmesh_core.reading.table import Indices, Labels
from wattmesh_core.reading.words import key_of, quote
from wattmesh_core.series.local_time import DAY_SECONDS, HOUR_SECONDS

NAME = "a table of days"

_CLOCK = re.compile(r"(\d\d?)_(\d\d)(?:_00)?(?:_?([ap])m)?(?P<until>_(?:to_)?\d\d?_\d\d\w*?)?(?:_k?wh?)?")
_NUMBER = re.compile(r"(?:[a-z]{1,7}_?)?(\d{1,3})(?:_k?wh?)?")
_AUSGRID_CHANNELS = ("GC", "CL", "GG")


def fits(sample: Sample) -> bool:
    keys = list(map(key_of, sample.table.header))
    if _date_column(sample) is None:
        return False
    return sum(bool(_CLOCK.fullmatch(key)) for key in keys) >= 23 or bool(_numbered(sample))


def read(source: Source, sample: Sample) -> None:
    table, date = sample.table, _date_column(sample) or 0
    category = positions_in(source, table).get("consumption_category")
    if category is not None:
        source.format = "Ausgrid"
        source.set_zone("Australia/Sydney")
        source.assume("consumption is GC + CL, generation is GG, and dates have the day first.")
    numbers = _numbered(sample)
    step, starts = (0, numbers) if numbers else _slots(source, sample)
    others = [at for at in range(len(table.header)) if at not in starts and at != date and sample.columns[at]]
    labels = [at for at in others if not mostly(is_number, sample.columns[at]) or _is_id(table.header[at])]
    header_unit = source.options.unit or unit_of(table.header[next(iter(starts))])
    columns = load(source, table, date, labels, dict.fromkeys(starts, header_unit or "kWh"))
    order = "day-first" if category is not None else sample.known.date_order
    days = read_stamps(source, columns.labels[date], columns.lines, order)
    kinds = _kinds(source, sample, columns, labels, category)
    # Given without a column that has this name, as in `--column export=all`, a role is that of all values.
    whole = next((role_of(role) for role, name in source.options.columns if name == "all"), None)
    for home, of_home in groups(source, columns, kinds.home):
        found = []
        for words, rows in kinds.split(of_home):
            if category is not None and words[0].upper() not in _AUSGRID_CHANNELS:
                problem = f"the category {quote(words[0])} is unknown. Use GC, CL or GG."
                raise source.error(columns.lines[rows[0]], problem)
            series = Series(date, "", ("all",), whole, header_unit, is_given=whole is not None)
            if kind := series if whole else of_kind(source, sample, series, words, is_alone=True):
                kind = Series(
                    date, kind.name or "consumption", kind.handles, kind.role, kind.unit, "", kind.is_given
                )
                found += _found(source, sample, kind, columns, rows, days, step, starts)
        is_alone = len(of_home) == len(columns.lines)
        for each in Roles(source, sample, found, may_be_homes=False, is_alone=is_alone).settled():
            check_size(sample, each)
            source.keep_notes(each.trial)
            channel = each.channel
            source.add(
                home, channel.role, channel.name, channel.starts, channel.ends, channel.kwh, channel.lines
            )


def _found(
    source: Source,
    sample: Sample,
    series: Series,
    columns: Columns,
    rows: Indices,
    days: Stamps,
    step: int,
    places: dict[int, int],
) -> list[Found]:
    """`places` are the columns' starts in seconds after midnight, or their numbers if `step` is 0."""
    trial = source.trial()
    unit, role = unit_for(trial, sample, series), series.role or "consumption"
    trial.assume(f"values are {unit} (--unit).")
    values = np.stack([columns.numbers[at][rows] for at in places], axis=1).ravel()
    lines = np.repeat(columns.lines[rows], len(places))
    within = np.tile(np.array(list(places.values()), np.int64), len(rows))
    if step:
        clock = np.repeat(days.at(rows)[0], len(places)) + within
        add_by_clock(trial, "", role, series.name, clock, step, to_kwh(values, unit, step), lines)
    elif (known := ~np.isnan(values) & ((values != 0) | (within <= len(places) // 24 * 24))).any():
        each_day = Stamps(np.repeat(days.codes[rows], len(places))[known], days.seconds, days.is_local)
        timing = Timing(
            numbered_ends(trial, each_day, within[known], lines[known]), lines[known], is_end=True
        )
        all_rows = np.arange(known.sum(), dtype=np.int32)
        add_readings(trial, "", Quantity(role, series.name, unit), timing, all_rows, values[known])
    return [Found(series, meter.channels[0], trial) for meter in trial.meters.values()]


def _kinds(
    source: Source, sample: Sample, columns: Columns, labels: list[int], category: int | None
) -> RowKinds:
    names = sample.table.header
    given = [position_of(names, name) for role, name in source.options.columns if role == "home"]
    ids = (
        at for at in labels if _is_id(names[at]) and (key_of(names[at]) == "customer" or _varies(columns, at))
    )
    home = next((at for at in given if at in labels), next(ids, None))
    kinds = {}
    days = columns.labels[_date_column(sample) or 0].codes.tolist()
    homes = [0] * len(days) if home is None else columns.labels[home].codes.tolist()
    repeats = len(set(zip(days, homes, strict=True))) < 0.75 * len(days)
    for at in labels if category is None else [category]:
        words, codes = tidied(source, columns.labels[at])
        is_unknown = len(words) > 1 and (
            has_word(names[at], "kind") or (repeats and not has_word(names[at], "remark"))
        )
        if at != home and (at == category or is_unknown or tells_kind(names[at], words)):
            kinds[at] = Labels(tuple(words), codes[columns.labels[at].codes])
    return RowKinds(home, kinds)


def _is_id(name: str) -> bool:
    return has_word(name, "home", "meter_id") and not has_word(name, "kind")


def _varies(columns: Columns, at: int) -> bool:
    return len(columns.labels[at].distinct) > 1


def _date_column(sample: Sample) -> int | None:
    """The first column of dates without a time of day."""
    dated = [
        at
        for at, cells in enumerate(sample.columns[:20])
        if mostly(is_stamp, cells)
        and not any(re.search(r"[1-9]\d*:|:\d?[1-9]", cell) for cell in cells)
        and (has_word(sample.table.header[at], "time") or not cells[0].isdecimal())
    ]
    return next(
        (at for at in dated if key_of(sample.table.header[at]) == "date"), dated[0] if dated else None
    )


def _numbered(sample: Sample) -> dict[int, int]:
    """The columns named like H1 to H24, with their numbers, if they fill a day and its date stands alone."""
    names = sample.table.header
    numbers = {
        at: int(found[1]) for at, name in enumerate(names) if (found := _NUMBER.fullmatch(key_of(name)))
    }
    first = min(numbers.values(), default=0)
    is_day = len(numbers) in (24, 25, 48, 50, 96, 100) and first <= 1
    if not is_day or list(numbers.values()) != list(range(first, first + len(numbers))):
        return {}
    has_clock = any(":" in cell and len(cell) < 9 for cells in sample.columns for cell in cells[:1])
    return {} if has_clock or _is_id(names[next(iter(numbers))]) else numbers


def _slots(source: Source, sample: Sample) -> tuple[int, dict[int, int]]:
    """The slot length, and each value column's start in seconds after midnight."""
    times, has_spans = {}, False
    for at, name in enumerate(sample.table.header):
        if found := _CLOCK.fullmatch(key_of(name)):
            hour = int(found[1]) % 12 + 12 * (found[3] == "p") if found[3] else int(found[1])
            times[at] = (hour * HOUR_SECONDS + int(found[2]) * 60) % DAY_SECONDS
            has_spans |= bool(found["until"])
    step = DAY_SECONDS // len(times)
    if sorted(times.values()) != list(range(0, DAY_SECONDS, step)):
        raise source.error(
            sample.table.header_line,
            f"its {len(times)} columns of times do not fill a day evenly. Add the rest.",
        )
    if has_spans:
        return step, times
    order = list(times.values())
    earliest = order[0] if (order[1] - order[0]) % DAY_SECONDS == step else order[-1]
    is_end = source.options.stamp == "end" if source.options.stamp else earliest == step
    source.assume(f"a column is named by the {'end' if is_end else 'start'} of its slot (--stamp).")
    return step, {at: (time - step * is_end) % DAY_SECONDS for at, time in times.items()}
