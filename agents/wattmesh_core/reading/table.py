"""Finding the table in a CSV file, and reading its cells block by block with their line numbers."""

import csv
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, repeat
from pathlib import Path
from typing import TextIO

import numpy as np
from numpy.typing import NDArray

from wattmesh_core.errors import InputError
from wattmesh_core.reading.text import open_text
from wattmesh_core.reading.words import key_of, quote, some

MAX_TABLE_BYTES = 4_000_000_000
MAX_LINE_CHARACTERS = 100_000
MAX_TITLE_LINES = 100

_SEPARATORS = ",;\t|"
_BLOCK_CHARACTERS = 1 << 18

Indices = NDArray[np.int32]


@dataclass(frozen=True)
class Table:
    path: Path
    code_page: str | None
    separator: str
    header: tuple[str, ...]
    """The column names as typed."""
    header_line: int
    last_line: int | None = None
    """Where something else follows the table."""


@dataclass(frozen=True)
class RowBlock:
    lines: Indices
    columns: Sequence[Sequence[str]]


@dataclass(frozen=True)
class Labels:
    """A text column, with each distinct cell stored once."""

    distinct: tuple[str, ...]
    codes: Indices

    def first_row(self, code: int) -> int:
        return int((self.codes == code).argmax())


def find_table(path: Path, expected: Collection[str], code_page: str | None = None) -> Table:
    """Take as the header the early line with the most `expected` names (see `key_of`), else the widest."""
    best: Table | None = None
    best_score = (0, 0)
    with open_text(path, MAX_TABLE_BYTES, code_page) as stream:
        for number in range(1, MAX_TITLE_LINES + 2):
            line = read_line(stream, path)
            for separator in _SEPARATORS:
                cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
                names = {key_of(cell) for cell in cells} - {""}
                known = len(names.intersection(expected))
                score = (known, len(names) if known else min(len(names), 3))
                if score > best_score:
                    best, best_score = Table(path, code_page, separator, tuple(cells), number), score
            if best_score[0] > 2:
                break
    if best is None:
        raise InputError(f"{path}: the file is empty. It needs a line of column names, and rows below it.")
    return best


def match_header(
    table: Table,
    known: Collection[str],
    required: Sequence[str],
    meant_by: Callable[[str], str | None],
    warn: Callable[[str], None],
) -> dict[str, int]:
    """The position of each `known` column. `meant_by` gives the name that an unknown one may be a slip for.

    A slip for an absent column is an error, since that column would read as zeros.
    """
    place, keys = f"{table.path}:{table.header_line}", [key_of(cell) for cell in table.header]
    for name in known:
        if keys.count(name) > 1:
            raise InputError(f"{place}: the column {name} stands twice. Keep one of them.")
    unknown = [cell.strip() for cell in table.header if key_of(cell) and key_of(cell) not in known]
    for cell in unknown:
        if (meant := meant_by(key_of(cell))) and meant not in keys:
            unit = f", with values in {column_unit(meant)}" if column_unit(meant) else ""
            raise InputError(
                f"{place}: unknown column {quote(cell)}. Did you mean {meant!r}? "
                f"Name it so{unit}, or remove it."
            )
    for name in required:
        if name not in keys:
            raise InputError(
                f"{place}: the column {name} is missing; this line has {some(map(quote, table.header), 8)}. "
                f"The header needs {', '.join(required)}."
            )
    if unknown:
        warn(f"{place}: ignored the unknown columns {some(map(quote, unknown))}.")
    return {key: at for at, key in enumerate(keys) if key in known}


def column_unit(name: str) -> str:
    """The unit that ends one of our own column names, or nothing."""
    return {"kwh": "kWh", "c": "°C"}.get(name.rpartition("_")[2], "")


def read_blocks(table: Table) -> Iterator[RowBlock]:
    """The rows below the header. Short rows are padded with empty cells."""
    width, separator = len(table.header), table.separator
    with open_text(table.path, MAX_TABLE_BYTES, table.code_page) as stream:
        for _ in range(table.header_line):
            stream.readline()
        done = table.header_line
        while text := stream.read(_BLOCK_CHARACTERS) + read_line(stream, table.path):
            lines = text.removesuffix("\n").split("\n")
            if table.last_line is not None and not (lines := lines[: max(table.last_line - done, 0)]):
                return
            if '"' in text or "#" in text or set(map(str.count, lines, repeat(separator))) != {width - 1}:
                block, count = _parse_carefully(table, lines, stream, done)
            else:
                # One split of a whole regular block is several times quicker than a list for each row.
                cells, count = separator.join(lines).split(separator), len(lines)
                numbers = np.arange(done + 1, done + 1 + count, dtype=np.int32)
                block = RowBlock(numbers, [cells[column::width] for column in range(width)])
            done += count
            if len(block.lines):
                yield block


def read_line(stream: TextIO, path: Path) -> str:
    line = stream.readline(MAX_LINE_CHARACTERS + 1)
    if len(line) > MAX_LINE_CHARACTERS:
        raise InputError(
            f"{path}: a line is over the limit of {MAX_LINE_CHARACTERS:,} characters. Put each row on a line."
        )
    return line


def _run_on(rest: TextIO, path: Path) -> Iterator[str]:
    """Further lines for a quoted cell that is still open."""
    while line := read_line(rest, path):
        yield line
    raise csv.Error


def _parse_carefully(table: Table, lines: list[str], rest: TextIO, done: int) -> tuple[RowBlock, int]:
    """The rows that start in `lines`, and the lines that they took: a quoted cell may run on into `rest`."""
    width = len(table.header)
    source = chain((line + "\n" for line in lines), _run_on(rest, table.path))
    reader = csv.reader(source, delimiter=table.separator, skipinitialspace=True)
    rows, numbers = [], []
    while reader.line_num < len(lines):
        line, number = lines[reader.line_num], done + reader.line_num + 1
        try:
            row = next(reader)
        except csv.Error:
            raise InputError(
                f"{table.path}:{number}: a cell is too long, or its quote never closes. Correct the line."
            ) from None
        if line.startswith(("# ", "```")) or (line.startswith("#") and len(row) < width):
            continue
        if len(row) != width:
            if "".join(row[width:]).strip():
                raise InputError(
                    f"{table.path}:{number}: has {len(row)} cells, but the header has {width}. Put quotes "
                    f"around cells that hold {table.separator!r}, and write numbers with a decimal point."
                )
            row = (row + [""] * width)[:width]
        rows.append(row)
        numbers.append(number)
    return RowBlock(np.array(numbers, np.int32), list(zip(*rows, strict=True))), reader.line_num
