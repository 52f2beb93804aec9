"""Finding a table of times and values in a file whose column names are unknown, or absent."""

import csv
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path

from wattmesh_agent.meter_files.source import Source
from wattmesh_agent.meter_files.vocabulary import MISSING, says, unit_of
from wattmesh_agent.reading.stamps import parse_stamp
from wattmesh_agent.reading.table import MAX_TITLE_LINES, Table
from wattmesh_agent.reading.text import tidy

_NUMBER = re.compile(r"(?i)[+\u2212-]?[\d.,'\u2019\s]*\d[.,]?(e[+-]?\d+)?\s*([km]?wh?)?")
_CLOCK = re.compile(r"(?i)\d\d?:\d\d(:\d\d(\.\d+)?)?\s?([ap]\.?m\.?)?\s?(z|[+-]\d\d(:?\d\d)?)?")
_UNTIL = re.compile(r"(?<=:\d\d)\s+(?:-|\u2013|to|bis)\s+\d.*|(?<=^\d\d:\d\d)-\d\d:\d\d$")
_STAMP_COLUMNS = 20


@dataclass(frozen=True)
class Sample:
    table: Table
    columns: list[list[str]]
    """The cells of the first rows that hold something."""


def is_number(cell: str) -> bool:
    return len(cell) < 40 and _NUMBER.fullmatch(cell) is not None


def mostly(test: Callable[[str], bool], cells: list[str]) -> bool:
    """Whether at least half of the first few cells pass the test."""
    return bool(cells) and 2 * sum(map(test, cells[:7])) >= len(cells[:7])


def is_clock(cell: str) -> bool:
    return _CLOCK.fullmatch(without_end(cell)) is not None


def is_stamp(cell: str) -> bool:
    for order in ("day-first", "month-first"):
        try:
            year = parse_stamp(without_end(cell), order).year
        except ValueError:
            continue
        return not is_number(cell) or 1995 < year < 2060 or cell.count(".") == 2
    return False


def without_end(cell: str) -> str:
    """The start of a span such as `13:00 - 13:15`."""
    return _UNTIL.sub("", cell.strip())


def find_sample(source: Source, file: Path, lines: list[str]) -> Sample | None:
    """The top of the table: the first run of rows that have a stamp in the same place, and a number."""
    for separator in "\t;|,":
        numbered = list(_rows(lines, separator))
        rows = [cells for _, cells in numbered]
        for at, cells in enumerate(rows[: MAX_TITLE_LINES + 2]):
            places = _stamp_places(cells) if _has_value(cells) else set()
            if not places or not all(places & _stamp_places(below) for below in rows[at + 1 : at + 2]):
                continue
            # The first rows may lack their number.
            first = at
            while first and places & _stamp_places(rows[first - 1]):
                first -= 1
            body = [row for row in rows[first:] if places & _stamp_places(row)]
            names = _names(source, rows[:first], cells)
            table = Table(file, source.options.encoding, separator, names, numbered[first][0] - 1)
            return Sample(table, [_filled(body, column) for column in range(len(names))])
    return None


def _rows(lines: list[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """The rows that hold something, each with its first line."""
    kept = ("\n" if line.startswith(("# ", "```")) else line for line in lines)
    reader, line = csv.reader(kept, delimiter=separator, skipinitialspace=True), 1
    with suppress(csv.Error):
        for row in reader:
            if any(cells := [cell.strip() for cell in row]):
                yield line, cells
            line = reader.line_num + 1


def _stamp_places(cells: list[str]) -> set[int]:
    return {at for at, cell in enumerate(cells[:_STAMP_COLUMNS]) if cell and is_stamp(cell)}


def _has_value(cells: list[str]) -> bool:
    numbers = {at for at, cell in enumerate(cells) if is_number(cell)}
    return any(numbers - {at} for at in _stamp_places(cells))


def _filled(body: list[list[str]], column: int) -> list[str]:
    cells = (row[column] for row in body if column < len(row))
    return [cell for cell in cells if cell and cell.lower() not in MISSING]


def _names(source: Source, above: list[list[str]], data: list[str]) -> tuple[str, ...]:
    """The columns' names: the row above the data, with the one above if that has only units; else numbers."""
    names, filled = above[-1] if above else [], sum(map(bool, data))
    if len(above) > 1 and all(map(_is_unit, names)) and sum(map(bool, above[-2])) >= max(filled - 1, 2):
        pairs = zip_longest(above[-2], names, fillvalue="")
        names = [f"{name} {unit}".strip() if unit_of(unit) else name for name, unit in pairs]
    if len(names) < 2 or sum(map(bool, names)) < filled / 2:
        names = [""] * len(data)
    warnings: list[str] = []
    return tuple(tidy(name, str(source.path), warnings) or f"column {at}" for at, name in enumerate(names, 1))


def _is_unit(cell: str) -> bool:
    return not cell[:1].isalpha() or says(cell, "yy|yyyy|hh|utc") or (len(cell) < 5 and bool(unit_of(cell)))
