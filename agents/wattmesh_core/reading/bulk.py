"""A large, regular table read by Arrow, several times quicker than cell by cell.

Nothing is forgiven or explained here. Whatever is out of the ordinary is left to the careful reader.
"""

from collections.abc import Collection, Sequence
from importlib.util import find_spec
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wattmesh_core.day import Vector
from wattmesh_core.reading.numbers import DecimalMark
from wattmesh_core.reading.table import Indices, Labels, Table
from wattmesh_core.reading.text import encoding_of

BULK_BYTES = 4_000_000
"""A smaller file is read before Arrow would have been imported."""

_BLOCK_BYTES = 1 << 23


def read_bulk(
    table: Table,
    labels: Sequence[int],
    numbers: Collection[int],
    mark: DecimalMark | None,
    missing: Collection[str],
    most_rows: int,
) -> tuple[dict[int, Labels], dict[int, Vector]] | None:
    """The text and number columns, a row for each line, or None. Reading stops soon after `most_rows`."""
    if encoding_of(table.path, table.code_page) not in ("utf-8", "utf-8-sig") or set(labels) & set(numbers):
        return None
    if find_spec("pyarrow") is None:  # A home's device is spared its 165 MB.
        return None
    import pyarrow as pa
    from pyarrow import csv

    # A comment can only show in the first column.
    texts = {*labels, 0}.difference(numbers)
    kinds = {str(at): pa.dictionary(pa.int32(), pa.string()) for at in texts}
    kinds |= {str(at): pa.float64() for at in numbers}
    spellings = {spell(word) for word in missing for spell in (str.lower, str.upper, str.title)}
    known: dict[int, dict[str, int]] = {at: {} for at in texts}
    coded: dict[int, list[Indices]] = {at: [] for at in texts}
    values: dict[int, list[Vector]] = {at: [] for at in numbers}
    rows = 0
    try:
        with pa.OSFile(str(table.path)) as file:
            batches = csv.open_csv(
                file,
                csv.ReadOptions(
                    skip_rows=table.header_line,
                    column_names=[str(at) for at in range(len(table.header))],
                    block_size=_BLOCK_BYTES,
                    use_threads=False,
                ),
                csv.ParseOptions(delimiter=table.separator, ignore_empty_lines=False),
                csv.ConvertOptions(
                    column_types=kinds,
                    include_columns=list(kinds),
                    null_values=["", *spellings],
                    decimal_point="," if mark == "comma" else ".",
                ),
            )
            for batch in batches:
                for at, codes in known.items():
                    column = batch.column(str(at))
                    places = [codes.setdefault(cell, len(codes)) for cell in column.dictionary.to_pylist()]
                    coded[at].append(np.array(places, np.int32)[_numpy(column.indices, np.int32)])
                for at, parts in values.items():
                    column = batch.column(str(at))
                    parts.append(_numpy(column, np.float64).copy())
                    if column.null_count:
                        is_valid = np.unpackbits(
                            np.frombuffer(column.buffers()[0], np.uint8), bitorder="little"
                        )
                        parts[-1][is_valid[column.offset :][: len(column)] == 0] = np.nan
                    if np.count_nonzero(~np.isfinite(parts[-1])) != column.null_count:
                        return None
                if (rows := rows + len(batch)) > most_rows:
                    break
    except (pa.ArrowException, UnicodeError):
        return None
    if not rows or any(_is_odd(cell) for codes in known.values() for cell in codes):
        return None
    return (
        {at: Labels(tuple(known[at]), np.concatenate(coded.pop(at))) for at in labels},
        {at: np.concatenate(values.pop(at)) for at in numbers},
    )


def _numpy(array: Any, kind: type[np.generic]) -> NDArray[Any]:
    """An Arrow array's numbers. Its own `to_numpy` would import pandas, which costs time and 40 MB."""
    return np.frombuffer(array.buffers()[1], kind, array.offset + len(array))[array.offset :]


def _is_odd(cell: str) -> bool:
    return cell.startswith(("#", "```")) or '"' in cell or "\n" in cell or "\r" in cell
