"""Finding a table of times and values in a file whose column names are unknown, or absent."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from itertools import accumulate, dropwhile, islice, zip_longest
from pathlib import Path

from wattmesh_core.errors import InputError
from wattmesh_core.meter_files.ambiguity import Ambiguity
from wattmesh_core.meter_files.layouts import KnownLayout, layout_of
from wattmesh_core.meter_files.source import Source
from wattmesh_core.meter_files.titles import Titles
from wattmesh_core.meter_files.vocabulary import MISSING, has_word, is_other_quantity, role_of, says, unit_of
from wattmesh_core.reading.stamps import parse_stamp
from wattmesh_core.reading.table import MAX_TABLE_BYTES, MAX_TITLE_LINES, Table, read_line
from wattmesh_core.reading.text import decodings, is_undecoded, open_text, tidy
from wattmesh_core.reading.words import key_of, quote

_NUMBER = re.compile(r"(?i)[+\u2212-]?[\d.,'\u2019\s\uf7a0]*\d[.,]?(e[+-]?\d+)?\s*([km]?wh?)?")
_CLOCK = re.compile(r"(?i)\d\d?:\d\d(:\d\d(\.\d+)?)?\s?([ap]\.?m\.?)?\s?(z|[+-]\d\d(:?\d\d)?)?")
_UNTIL = re.compile(
    r"(?:(?<=:\d\d)|(?<=[TM]\))|(?<=[AP]M))\s+(?:-|\u2013|to|bis)\s+\d.*|(?<=^\d\d:\d\d)-\d\d:\d\d$"
)
_HOURS = re.compile(r"(?<!\S)(\d\d)[\s\uf7a0]*-[\s\uf7a0]*(\d\d)$")
_DATED = re.compile(r"\d[-./]\d+[-./]\d")
_SEPARATORS = "\t;|,"
_OBIS = re.compile(r"\d\d?\.\d\d?\.\d")
SAMPLE_LINES = MAX_TITLE_LINES + 50
_STAMP_COLUMNS = 20
_SHOWN_COLUMNS = 20


class NoTable(InputError):
    """A file or sheet without rows of a time and a number."""


@dataclass(frozen=True)
class Sample:
    """The top of a table."""

    table: Table
    columns: list[list[str]]
    """The cells of the first rows that hold something."""
    titles: Titles
    above: list[list[str]]
    """For each column, the cells that stand over it in a header of several rows."""
    known: KnownLayout

    def described(self, at: int) -> str:
        return " ".join([*self.above[at], self.table.header[at]])

    def ask(self, problem: str, choices: Mapping[str, str]) -> Ambiguity:
        """An error that shows the columns with a few values."""
        shown = [
            f"{at:>2}  {quote(name):<30}  {'  '.join(cell[:32] for cell in list(dict.fromkeys(cells))[:3])}"
            for at, (name, cells) in enumerate(zip(self.table.header, self.columns, strict=True), 1)
        ]
        if len(shown) > _SHOWN_COLUMNS:
            shown[_SHOWN_COLUMNS:] = [f"and {len(shown) - _SHOWN_COLUMNS:,} more"]
        return Ambiguity(f"{self.table.path}:{self.table.header_line or 1}: {problem}", shown, choices)


def is_number(cell: str) -> bool:
    return len(cell) < 40 and _NUMBER.fullmatch(cell) is not None and not _OBIS.fullmatch(cell)


def mostly(test: Callable[[str], bool], cells: list[str]) -> bool:
    """Whether at least half of the first few cells pass the test."""
    return bool(cells) and 2 * sum(map(test, cells[:7])) >= len(cells[:7])


def is_clock(cell: str) -> bool:
    return _CLOCK.fullmatch(without_end(cell)) is not None


def is_stamp(cell: str) -> bool:
    if _OBIS.fullmatch(cell):
        return False
    for order in ("day-first", "month-first"):
        try:
            year = parse_stamp(without_end(cell), order).year
        except ValueError:
            continue
        return not is_number(cell) or 1995 < year < 2060 or cell.count(".") == 2
    return False


def without_end(cell: str) -> str:
    """The start of a span such as `13:00 - 13:15` or `13-14`."""
    if (hours := _HOURS.search(cell := cell.strip())) and (int(hours[2]) - int(hours[1])) % 24 == 1:
        return f"{cell[: hours.end(1)]}:00"
    return _UNTIL.sub("", cell)


def top_lines(source: Source, file: Path) -> list[str]:
    """The lines for `find_sample`. Rows from before the meter's first reading are passed over."""

    @cache
    def has_value(line: str) -> bool:
        return any(_has_value(cells) for separator in _SEPARATORS for _, cells in _rows([line], separator))

    with open_text(file, MAX_TABLE_BYTES, source.options.encoding) as stream:
        lines = iter(lambda: read_line(stream, file), "")
        top = list(islice(lines, MAX_TITLE_LINES))
        if top and not any(map(has_value, top[::-1])) and _DATED.search(top[-1]):
            # One row of each shape is tested, since a year of them may be empty.
            shapes: dict[str, str] = {}
            lines = dropwhile(
                lambda line: not has_value(shapes.setdefault(re.sub(r"\d+", "0", line), line)), lines
            )
        return top + list(islice(lines, SAMPLE_LINES - MAX_TITLE_LINES))


def why_no_table(source: Source, lines: list[str]) -> NoTable:
    """The cause, going by a row well below any titles."""
    tables = (
        [row for row in _rows(lines, separator) if re.search(r"\d", "".join(row[1]))]
        for separator in _SEPARATORS
    )
    rows = max(tables, key=lambda rows: sum(len(cells) > 1 for _, cells in rows))
    line, cells = rows[len(rows) * 2 // 3] if rows else (1, [])
    like = "Rows should be like `2025-07-01 13:00,0.42`."
    if not cells:
        cause = f"holds no numbers. Check that it is the right download. {like}"
    elif _stamp_places(cells):
        cause = f"has times, but no values that are plain numbers: {quote(' '.join(cells))}. {like}"
    elif len(cells) == 1:
        cause = f"{quote(cells[0])} has no columns, apart by comma, semicolon, tab or bar. {like}"
    elif odd := next((cell for cell in cells if re.search(r"\d", cell) and not is_number(cell)), None):
        cause = f"{quote(odd)} is no date that can be read, and no other cell of the row is one. {like}"
    else:
        cause = f"the row {quote(' '.join(cells))} has no date in any one cell. {like}"
    return NoTable(f"{source.path}:{line}: {cause}")


def find_sample(source: Source, file: Path, lines: list[str], before: Sample | None = None) -> Sample | None:
    """The top of a table: the first run of rows that have a stamp in the same place, and a number.

    `lines` are the file's first, or those that follow the table `before`.
    """
    skipped = (before.table.last_line or 0) if before else 0
    for separator in _SEPARATORS:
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
            # A first row whose time is spoilt must not pass for the header.
            first -= first > 1 and _is_header(rows[first - 2]) and _has_like_numbers(rows[first - 1], cells)
            end = next((n for n in range(at, len(rows)) if _is_header(rows[n])), len(rows))
            body = [row for row in rows[first:end] if places & _stamp_places(row)]
            above = [[_decoded(cell) for cell in row] for row in rows[:first]]
            names, others = _names(source, rows[:first], cells)
            if before and len(others) == first and len(names) == len(before.table.header):
                names = before.table.header
            table = Table(file, source.options.encoding, separator, names, skipped + numbered[first][0] - 1)
            titles = [above[n] for n in others]
            aligned = [row for row in titles if _is_aligned(row, names, min(places))]
            if aligned and aligned[-1] is titles[-1]:
                # A heading over a group stands only over the first of its columns.
                aligned[-1] = list(accumulate(aligned[-1] + [""] * len(names), _own_or_left))
            return Sample(
                table,
                [_filled(body, column) for column in range(len(names))],
                Titles([*([title] for title in source.titles), *titles]),
                [[row[n] for row in aligned if n < len(row) and row[n]] for n in range(len(names))],
                layout_of(cell for row in above for cell in row),
            )
    return None


def find_end(sample: Sample) -> tuple[Sample, list[str]] | None:
    """The sample with its table's last line, and the lines after it, if a footer or another table follows."""
    table = sample.table
    last, has_data, is_other = table.header_line, False, False
    with open_text(table.path, MAX_TABLE_BYTES, table.code_page) as stream:
        lines = iter(lambda: read_line(stream, table.path), "")
        for number, cells in _rows(islice(lines, table.header_line, None), table.separator):
            filled = [cell for cell in cells if cell]
            if _is_header(cells) and len(filled) > 1:
                is_other |= has_data and not _is_again(cells, table) and not all(map(_is_unit, cells))
            elif _is_title(filled):
                text = " ".join(filled)
                is_other |= has_data and bool(
                    re.search(r"\d", text) or role_of(text) or is_other_quantity(text)
                )
            elif is_other:
                break
            else:
                last, has_data = table.header_line + number, True
        if not is_other:
            return None
        stream.seek(0)
        return replace(sample, table=replace(table, last_line=last)), list(
            islice(lines, last, last + SAMPLE_LINES)
        )


def _is_header(cells: list[str]) -> bool:
    words = [cell for cell in cells if cell]
    is_text = not any(cell[0].isdigit() or is_number(cell) for cell in words)
    return len(words) > 1 and is_text and not any(map(is_stamp, words))


def _is_title(filled: list[str]) -> bool:
    """Whether a row is one remark, or a label with a text or an id."""
    if (
        len(filled) > 2
        or not filled[0][0].isalpha()
        or is_stamp(filled[0])
        or has_word(filled[0], "total", "statistic")
    ):
        return False
    return len(filled) == 1 or has_word(filled[0], "meter_id", "home", "remark")


def _is_again(cells: list[str], table: Table) -> bool:
    return all(
        key_of(_decoded(cell)) in key_of(name) for cell, name in zip(cells, table.header, strict=False)
    )


def _is_aligned(row: list[str], names: tuple[str, ...], time: int) -> bool:
    """Whether a row above the header has cells for its columns, and is not a label with its value."""
    places = [at for at, cell in enumerate(row) if cell and at != time]
    is_whole = len(row) == len(names) or (len(row) < len(names) and not row[0])
    return is_whole and (len(places) > 1 or places not in ([], [0], [1]))


def _has_like_numbers(row: list[str], data: list[str]) -> bool:
    has_fraction = any(is_number(cell) and re.search(r"[.,]", cell) for cell in row)
    return has_fraction and list(map(is_number, row)) == list(map(is_number, data))


def _own_or_left(left: str, own: str) -> str:
    return own or left


def _decoded(cell: str) -> str:
    return next(decodings(cell)) if is_undecoded(cell) else cell


def _rows(lines: Iterable[str], separator: str) -> Iterator[tuple[int, list[str]]]:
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


def _names(source: Source, above: list[list[str]], data: list[str]) -> tuple[tuple[str, ...], list[int]]:
    """The columns' names, and which rows above the data are left as titles.

    The names are the last full row, with the one above if that has only units; else they are numbers.
    """
    filled = sum(map(bool, data))
    full = [n for n, row in enumerate(above) if len(row) > 1 and sum(map(bool, row)) >= filled / 2]
    if full and _is_title([cell for cell in above[full[-1]] if cell]) and len(full) > 1 and filled > 2:
        full.pop()
    used = [n for n in full[-1:] if n >= len(above) - 3]
    names = above[used[0]] if used else [""] * len(data)
    if used and used[0] and all(map(_is_unit, names)):
        upper = above[used[0] - 1]
        if sum(map(bool, upper)) >= max(filled - 1, 2):
            pairs = zip_longest(upper, names, fillvalue="")
            names = [f"{name} {unit}".strip() if _says_unit(unit) else name for name, unit in pairs]
            used.append(used[0] - 1)
    warnings: list[str] = []
    return (
        tuple(tidy(name, str(source.path), warnings) or f"column {at}" for at, name in enumerate(names, 1)),
        [n for n in range(len(above)) if n not in used],
    )


def _says_unit(cell: str) -> bool:
    return bool(unit_of(cell)) or is_other_quantity(cell) or says(cell, "utc")


def _is_unit(cell: str) -> bool:
    return not cell[:1].isalpha() or says(cell, "yy|yyyy|hh|utc") or (len(cell) < 6 and _says_unit(cell))
