"""The plain tables of one file or sheet, which may stand side by side or below each other."""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

from wattmesh_core.errors import InputError
from wattmesh_core.meter_files.ambiguity import Ambiguity
from wattmesh_core.meter_files.double_counting import new_among
from wattmesh_core.meter_files.formats.plain.columns import ColumnLayout, find_layouts
from wattmesh_core.meter_files.formats.plain.reader import PlainTable
from wattmesh_core.meter_files.formats.plain.table import Sample, find_end, find_sample, is_number, is_stamp
from wattmesh_core.meter_files.source import Meter, Source
from wattmesh_core.meter_files.titles import id_in
from wattmesh_core.reading.numbers import find_mark
from wattmesh_core.reading.stamps import parse_stamp
from wattmesh_core.reading.table import MAX_TABLE_BYTES, read_line
from wattmesh_core.reading.text import open_text
from wattmesh_core.reading.words import quote, some

_MOST_TABLES = 500
_FIRST_CLOCK = re.compile(r'(?i)"?(?:="+)?(\d\d?:\d\d(?::\d\d)?(?: ?[ap]m)?)"*(?=[\t;|,])')
_DATE = re.compile(r"(?<!\d)(?:20\d\d([-_.]?)\d\d\1\d\d|\d\d?\.\d\d?\.20\d\d)(?!\d)")


def read(source: Source, first: Sample) -> None:
    tables = list(_tables(source, first))
    wanted = source.options.table
    if wanted and wanted > len(tables):
        raise source.error(
            None, f"--table is {wanted}, but the file holds {len(tables)}. Give a lower number."
        )
    if first.known.name:
        source.assume(f"the layout is that of {first.known.name}.")
    ids = [_meter_id(sample, layout) for sample, layout, _, _ in tables]
    for number, (*_, trial, table) in enumerate(tables, 1):
        if wanted and number != wanted:
            continue
        table.read()
        source.keep_notes(trial)
        source.format, source.zone = trial.format, trial.zone
        if "" in trial.meters and all(ids) and len(set(ids)) > 1:
            trial.meters[ids[number - 1]] = trial.meters.pop("")
        if not take_over(source, trial):
            raise _contradiction([(each, layout) for each, layout, _, _ in tables[: max(number, 9)]])


def _contradiction(tables: list[tuple[Sample, ColumnLayout]]) -> Ambiguity:
    shown = []
    for at, (sample, layout) in enumerate(tables, 1):
        columns = (
            f"{quote(sample.table.header[n])} {' '.join(sample.columns[n][:3])}" for n in layout.values
        )
        shown.append(f"table {at}, line {sample.table.header_line}: {some(columns)}")
    table = tables[-1][0].table
    return Ambiguity(
        f"{table.path}:{table.header_line}: two tables give different readings for one time.",
        shown,
        {f"table {at} is the home's": f"--table {at}" for at in range(1, len(tables) + 1)},
    )


def take_over(source: Source, trial: Source) -> bool:
    """Add the channels of a further table or sheet. False, and no change, if they contradict those held."""
    meters = {}
    for home, meter in trial.meters.items():
        if home in source.meters:
            if (channels := new_among(source.meters[home].channels, meter.channels)) is None:
                return False
            if len(channels) < len(source.meters[home].channels) + len(meter.channels):
                source.assume("checked: two tables hold the same energy. The finer readings are used.")
            meter = Meter(channels)
        meters[home] = meter
    source.meters |= meters
    return True


def is_on_its_side(lines: list[str]) -> str | None:
    """The separator of a table that has a column for each time, and a row for each quantity."""
    for separator in "\t;|,":
        with suppress(csv.Error):
            header = next(csv.reader(lines[:1], delimiter=separator), [])
            last = [cell.strip() for cell in header if cell.strip()][-3:]
            is_dated = len(set(last)) == 3 and all(is_stamp(cell) and not is_number(cell) for cell in last)
            if is_dated and not any(map(is_stamp, header[:1])):
                return separator
    return None


def turn(source: Source, file: Path, separator: str, turned: Path) -> None:
    """Copy such a table with a row for each time. A column is named by the words that its row began with."""
    with open_text(file, MAX_TABLE_BYTES, source.options.encoding) as stream:
        try:
            header, *rows = filter(
                any, csv.reader(iter(lambda: read_line(stream, file), ""), delimiter=separator)
            )
        except csv.Error:
            raise source.error(None, "a cell is too long, or its quote never closes. Correct it.") from None
    first = next(at for at, cell in enumerate(header) if is_stamp(cell.strip()))
    with turned.open("w", encoding="utf-8", newline="") as out:
        writer = csv.writer(out, delimiter="\t", lineterminator="\n")
        writer.writerow([" ".join(header[:first]), *(" ".join(row[:first]).strip() for row in rows)])
        for at in range(first, len(header)):
            writer.writerow([header[at], *("".join(row[at : at + 1]) for row in rows)])
    source.assume("the table has a column for each time. Line numbers here count those columns.")


def add_date(source: Source, file: Path, lines: list[str], dated: Path) -> bool:
    """Copy a day's table of clock times with the date from its titles or its name. False if it is none."""
    first = next((at for at, line in enumerate(lines) if _FIRST_CLOCK.match(line)), None)
    if first is None:
        return False
    found = (each[0] for text in ("".join(lines[:first]), source.path.name) for each in _DATE.finditer(text))
    days = {parse_stamp(text, "day-first") for text in found if is_stamp(text)}
    if len(days) != 1:
        raise source.error(
            first + 1, "has times of day, but no single date. Name the file like day-2025-07-01.csv."
        )
    day = days.pop()
    source.assume(
        f"has times of day only, which are taken to be on {day:%Y-%m-%d}, as its name or title says."
    )
    with (
        open_text(file, MAX_TABLE_BYTES, source.options.encoding) as stream,
        dated.open("w", encoding="utf-8") as out,
    ):
        for at, line in enumerate(iter(lambda: read_line(stream, file), "")):
            if clock := _FIRST_CLOCK.match(line):
                day += timedelta(
                    at > first and bool(re.fullmatch(r"(?i)0?0:00(:00)?|12:00(:00)? ?am", clock[1]))
                )
            out.write(f"{day:%Y-%m-%d} {clock[1]}{line[clock.end() :]}" if clock else line)
    return True


def _tables(source: Source, first: Sample) -> Iterator[tuple[Sample, ColumnLayout, Source, PlainTable]]:
    """Each table loaded. Its end is only looked for if it has odd rows, which spares a large file a pass."""
    sample: Sample | None = first
    for _ in range(_MOST_TABLES):
        if sample is None:
            return
        loaded, fault = [], None
        try:
            loaded = _loaded(source, sample)
        except InputError as error:
            fault = error
        is_odd = fault or any(table.columns.warnings or table.columns.undated for *_, table in loaded)
        if not (end := find_end(sample) if is_odd else None):
            if fault:
                raise fault
            yield from loaded
            return
        ended, rest = end
        yield from _loaded(source, ended)
        if not (sample := find_sample(source, ended.table.path, rest, ended)):
            source.warn(f"left out all after line {ended.table.last_line}, where the readings end.")
    raise source.error(None, f"holds over {_MOST_TABLES} tables. Save the readings as one.")


def _loaded(source: Source, sample: Sample) -> list[tuple[Sample, ColumnLayout, Source, PlainTable]]:
    layouts, options = find_layouts(source, sample), source.options
    if len(layouts) > 1 and not options.decimal:
        cells = (cell for layout in layouts for at in layout.values for cell in sample.columns[at])
        options = replace(options, decimal=find_mark(cells))
    trials = [(layout, replace(source.trial(), options=options)) for layout in layouts]
    return [(sample, layout, trial, PlainTable(trial, sample, layout)) for layout, trial in trials]


def _meter_id(sample: Sample, layout: ColumnLayout) -> str:
    """The id over a table's own columns, else that in its titles."""
    own = range(layout.time, max(layout.values, default=0) + 1)
    cells = (row[at] for row in sample.titles.rows for at in own if at < len(row))
    return id_in(" ".join(cells)) or sample.titles.meter_id()
