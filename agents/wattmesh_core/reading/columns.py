"""A table's columns as arrays. Time and memory grow in proportion to the rows."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, compress, count

import numpy as np

from wattmesh_core.day import Vector
from wattmesh_core.errors import InputError
from wattmesh_core.reading.bulk import BULK_BYTES, read_bulk
from wattmesh_core.reading.numbers import CellError, DecimalMark, find_mark, mark_by_size, parse_numbers
from wattmesh_core.reading.table import Indices, Labels, RowBlock, Table, read_blocks
from wattmesh_core.reading.words import key_of, quote, some

MAX_HOMES = 50_000
MAX_ROWS = 50_000_000

_DIGIT = re.compile(r"\d")
_SUMMARIES = {"total", "totals", "grand_total", "sum", "average", "summe", "gesamt"}


@dataclass(frozen=True)
class Columns:
    """Columns by their position in the header. An empty cell of a number column is NaN."""

    lines: Indices
    labels: dict[int, Labels]
    numbers: dict[int, Vector]
    warnings: tuple[str, ...]
    undated: tuple[tuple[int, list[str]], ...] = ()
    """The line and cells of each row that was left out though it has numbers, such as a row of totals."""


def read_columns(
    table: Table,
    *,
    time: int,
    labels: Sequence[int] = (),
    units: Mapping[int, str],
    mark: DecimalMark | None = None,
    rows_before: int = 0,
    missing: Collection[str] = (),
    is_summary: Callable[[str], bool] | None = None,
    may_group: bool = False,
) -> Columns:
    """Read `time` and `labels` as text, and the columns in `units` as numbers.

    Rows that are not data (empty, units, totals, the header again) are left out. `rows_before`, read from
    other files of the same set, count towards the limit. The lower-case words `missing` are as empty cells.
    `is_summary` tells by its cell of time whether a further row is left out, for the caller to check.
    With `may_group`, the sizes of a column's numbers may show that 1.636 is over a thousand.
    """
    codes: dict[int, dict[str, int]] = {at: defaultdict(count().__next__) for at in (time, *labels)}
    coded: dict[int, list[Indices]] = {at: [] for at in codes}
    numbers: dict[int, list[Vector]] = {at: [] for at in units}
    lines: list[Indices] = []
    skipped: list[str] = []
    undated: list[tuple[int, list[str]]] = []
    rows = rows_before
    for block in read_blocks(table):
        _check_count(table, rows := rows + len(block.lines))
        if not all(map(_DIGIT.search, set(block.columns[time]).difference(codes[time]))):
            block = _data_only(block, time, skipped, undated, is_summary)
        lines.append(block.lines)
        for at, known in codes.items():
            coded[at].append(np.fromiter(map(known.__getitem__, block.columns[at]), np.int32))
        mark = mark or find_mark(chain.from_iterable(dict.fromkeys(block.columns[at]) for at in units))
        if may_group and not mark:
            mark = next(filter(None, (mark_by_size(set(block.columns[at])) for at in units)), None)
        is_large = len(lines) == 1 and table.last_line is None and table.path.stat().st_size > BULK_BYTES
        if is_large and (whole := _in_bulk(table, list(codes), units, mark, missing, rows_before)):
            return whole
        for at, unit in units.items():
            try:
                numbers[at].append(parse_numbers(block.columns[at], mark, unit, missing))
            except CellError as error:
                place = f"{table.path}:{block.lines[error.index]}"
                raise InputError(f"{place}: {key_of(table.header[at])}: {error}.") from None
    if not codes[time]:
        raise InputError(f"{table.path}:{table.header_line}: no rows follow the header. Add the data.")
    return Columns(
        np.concatenate(lines),
        {at: Labels(tuple(codes[at]), np.concatenate(coded.pop(at))) for at in codes},
        {at: np.concatenate(numbers.pop(at)) for at in units},
        (f"{table.path}: left out rows that hold no data: {some(skipped, 3)}.",) if skipped else (),
        tuple(undated),
    )


def _check_count(table: Table, rows: int) -> None:
    if rows > MAX_ROWS:
        raise InputError(f"{table.path}: is over the limit of {MAX_ROWS:,} rows. Use a shorter period.")


def _in_bulk(
    table: Table,
    labels: Sequence[int],
    numbers: Collection[int],
    mark: DecimalMark | None,
    missing: Collection[str],
    rows_before: int,
) -> Columns | None:
    """The columns as Arrow reads them, if every row is data. The first of `labels` is the time."""
    bulk = read_bulk(table, labels, numbers, mark, missing, MAX_ROWS - rows_before)
    if bulk is None or not all(map(_DIGIT.search, bulk[0][labels[0]].distinct)):
        return None
    codes = bulk[0][labels[0]].codes
    _check_count(table, rows_before + len(codes))
    lines = np.arange(table.header_line + 1, table.header_line + 1 + len(codes), dtype=np.int32)
    return Columns(lines, *bulk, ())


def _data_only(
    block: RowBlock,
    time: int,
    skipped: list[str],
    undated: list[tuple[int, list[str]]],
    is_summary: Callable[[str], bool] | None,
) -> RowBlock:
    keep = [True] * len(block.lines)
    for row, stamp in enumerate(block.columns[time]):
        if _DIGIT.search(stamp):
            continue
        cells = [cell for column in block.columns if (cell := column[row].strip())]
        if is_summary and _DIGIT.search("".join(cells)) and is_summary(stamp.strip()):
            keep[row] = False
            undated.append((int(block.lines[row]), [column[row].strip() for column in block.columns]))
        elif not _DIGIT.search("".join(cells)) or _SUMMARIES.intersection(map(key_of, cells)):
            keep[row] = False
            if cells:
                skipped.append(f"line {block.lines[row]} ({quote(' '.join(cells))})")
    return RowBlock(block.lines[keep], [list(compress(column, keep)) for column in block.columns])
