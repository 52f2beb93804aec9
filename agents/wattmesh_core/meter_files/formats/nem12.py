"""NEM12, the Australian market's meter data: a 200 row for each channel, then a 300 row for each day."""

import csv
import re
from dataclasses import dataclass, field
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from wattmesh_core.day import Vector
from wattmesh_core.meter_files.formats.plain.table import is_number
from wattmesh_core.meter_files.source import Role, Source
from wattmesh_core.meter_files.vocabulary import to_kwh, unit_of
from wattmesh_core.reading.columns import MAX_ROWS
from wattmesh_core.reading.numbers import find_mark, parse_numbers
from wattmesh_core.reading.stamps import parse_stamp
from wattmesh_core.reading.table import MAX_TABLE_BYTES, read_line
from wattmesh_core.reading.text import open_text
from wattmesh_core.reading.words import quote
from wattmesh_core.series.local_time import DAY_SECONDS

NAME = "NEM12"

_MARKET_ZONE = ZoneInfo("Australia/Brisbane")
_ROLES: dict[str, Role] = {"E": "import", "B": "export"}
_RECORD = re.compile(r'(?mi)^ *"?(?:100"? *([,;\t|]) *"?NEM1[23]|200"? *([,;\t|]).*\n\s*"?300\b)')


@dataclass
class _Stream:
    """A 200 row, and the days below it."""

    nmi: str
    suffix: str
    unit: str
    step: int
    line: int
    days: list[tuple[int, int, Vector]] = field(default_factory=list)
    """Line, first instant and values."""


def separator_in(head: str) -> str | None:
    """The separator, if this is the start of a NEM12 file."""
    found = _RECORD.search(head)
    return found and (found[1] or found[2])


def read(source: Source, file: Path, separator: str) -> None:
    source.own_zone, source.currency = _MARKET_ZONE, "AUD"
    source.assume("E channels are import and B channels export; the stamps are UTC+10 all year.")
    for stream in _streams(source, file, separator):
        role, unit = _ROLES.get(stream.suffix[:1]), unit_of(stream.unit)
        if not role or not unit:
            source.assume(f"left out the channel {quote(stream.suffix)} in {quote(stream.unit)}.")
        elif stream.days:
            lines, firsts, values = zip(*stream.days, strict=True)
            starts = np.add.outer(firsts, np.arange(0, DAY_SECONDS, stream.step)).ravel()
            kwh = to_kwh(np.concatenate(values), unit, stream.step)
            known = ~np.isnan(kwh)
            starts, at = (
                starts[known],
                np.repeat(np.array(lines, np.int32), DAY_SECONDS // stream.step)[known],
            )
            source.add(stream.nmi, role, stream.suffix, starts, starts + stream.step, kwh[known], at)
            stream.days.clear()


def _streams(source: Source, file: Path, separator: str) -> list[_Stream]:
    streams: list[_Stream] = []
    line, count, kind = 0, 0, ""
    with open_text(file, MAX_TABLE_BYTES, source.options.encoding) as text:
        while row := read_line(text, file):
            line += 1
            cells = next(csv.reader([row], delimiter=separator, skipinitialspace=True), [])
            cells = [cell.strip() for cell in cells] + [""] * 9
            kind = cells[0] or kind
            if cells[0] == "250" or (cells[0] == "100" and cells[1].upper() == "NEM13"):
                raise source.error(line, "is NEM13, which has no intervals. Ask the retailer for NEM12.")
            if cells[0] == "200":
                streams.append(_stream(source, cells, line))
            elif cells[0] in ("300", "400") and not streams:
                raise source.error(line, "no 200 row above says whose readings these are. Add it.")
            elif cells[0] == "300":
                streams[-1].days.append(_day(source, streams[-1], cells, line))
                if (count := count + DAY_SECONDS // streams[-1].step) > 2 * MAX_ROWS:
                    raise source.error(line, f"over the limit of {2 * MAX_ROWS:,} readings. Split the file.")
            elif cells[0] == "400" and streams[-1].days and cells[1].isdecimal() and cells[2].isdecimal():
                _mark(source, streams[-1].days[-1][2][max(int(cells[1]) - 1, 0) : int(cells[2])], cells[3])
            elif streams and cells[0] not in ("100", "500", "900") and sum(map(is_number, cells)) > 1:
                raise source.error(line, f"{quote(row.strip())} is no NEM12 record. Correct or remove it.")
    if kind != "900":
        source.warn("does not end with a 900 row, so it may have been cut short.")
    return streams


def _stream(source: Source, cells: list[str], line: int) -> _Stream:
    minutes = int(cells[8]) if cells[8].isdecimal() and len(cells[8]) < 5 else 0
    if not cells[1] or not minutes or DAY_SECONDS % (minutes * 60):
        raise source.error(
            line, "a 200 row needs the NMI in cell 2, and minutes such as 5, 15 or 30 in cell 9. Correct it."
        )
    return _Stream(cells[1], cells[4].upper(), cells[7], minutes * 60, line)


def _day(source: Source, stream: _Stream, cells: list[str], line: int) -> tuple[int, int, Vector]:
    expected = DAY_SECONDS // stream.step
    # The values end at the quality flag, the first cell to start with a letter.
    flag = next((at for at in range(2, len(cells)) if cells[at][:1].isalpha()), None)
    if flag is None:
        flag = max(at for at, cell in enumerate(cells) if cell) + 1
    if flag - 2 != expected:
        raise source.error(
            line,
            f"has {max(flag - 2, 0)} values, but line {stream.line} declares {stream.step // 60}-minute "
            f"intervals, which make {expected} a day. Correct one of them, or ask for the file again.",
        )
    try:
        day = parse_stamp(cells[1], "day-first")
        values = parse_numbers(cells[2:flag], source.options.decimal or find_mark(cells[2:flag]))
    except ValueError as error:
        raise source.error(line, f"{error}.") from None
    _mark(source, values, cells[flag])
    return line, int(day.replace(tzinfo=_MARKET_ZONE).timestamp()), values


def _mark(source: Source, values: Vector, quality: str) -> None:
    if quality[:1].upper() == "N":
        values[:] = np.nan
        source.assume("readings flagged N (null) are gaps.")
    elif quality[:1].upper() in ("E", "S", "F"):
        source.assume("readings flagged as estimated or substituted count like measured ones.")
