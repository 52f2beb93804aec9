"""What the readers of tables share."""

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from wattmesh_core.meter_files.source import Source
from wattmesh_core.meter_files.vocabulary import MISSING
from wattmesh_core.reading.columns import MAX_HOMES, Columns, read_columns
from wattmesh_core.reading.table import Indices, Labels, Table
from wattmesh_core.reading.text import tidy
from wattmesh_core.reading.words import key_of, quote, some, unguarded


def positions_in(source: Source, table: Table, required: Sequence[str] = ()) -> dict[str, int]:
    """Each column's position by its `key_of`."""
    positions = {key_of(name): at for at, name in reversed(list(enumerate(table.header)))}
    for name in required:
        if name not in positions:
            raise source.error(
                table.header_line,
                f"looks like {source.format}, but has no column {name}; this line has "
                f"{some(map(quote, table.header), 8)}. Download the file again, with that column.",
            )
    return positions


def load(
    source: Source,
    table: Table,
    time: int,
    labels: Sequence[int],
    units: Mapping[int, str],
    is_summary: Callable[[str], bool] | None = None,
) -> Columns:
    columns = read_columns(
        table,
        time=time,
        labels=labels,
        units=units,
        mark=source.options.decimal,
        missing=MISSING,
        is_summary=is_summary,
        may_group=True,
    )
    for warning in columns.warnings:
        source.warn(warning.removeprefix(f"{table.path}: "))
    return columns


def groups(
    source: Source, columns: Columns, at: int | None, rows: Indices | None = None
) -> Iterator[tuple[str, Indices]]:
    """Each label of a column with its rows, in the order of the file. No column makes one group."""
    if rows is None:
        rows = np.arange(len(columns.lines), dtype=np.int32)
    if at is None:
        yield "", rows
        return
    labels = columns.labels[at]
    if len(labels.distinct) > MAX_HOMES:
        raise source.error(
            columns.lines[labels.first_row(MAX_HOMES)],
            f"over the limit of {MAX_HOMES:,} homes. Split the community, or name the column of homes with "
            "--column home=NAME.",
        )
    names, places = tidied(source, labels)
    # Sixteen bits hold any code, and numpy sorts those in linear time.
    codes = places.astype(np.uint16)[labels.codes[rows]]
    parts = np.split(rows[np.argsort(codes, kind="stable")], np.cumsum(np.bincount(codes))[:-1])
    for name, part in zip(names, parts, strict=False):
        if len(part) and not name:
            raise source.error(columns.lines[part[0]], "a name is empty here, but not elsewhere. Fill it in.")
        if len(part):
            yield name, part


def tidied(source: Source, labels: Labels) -> tuple[list[str], Indices]:
    """The names that differ by more than padding and letter case, and each label's place among them."""
    warnings: list[str] = []
    names = [unguarded(tidy(label, str(source.path), warnings)) for label in labels.distinct]
    for warning in warnings:
        source.warn(warning.removeprefix(f"{source.path}: "))
    known: dict[str, tuple[int, str]] = {}
    codes = [known.setdefault(name.casefold(), (len(known), name))[0] for name in names]
    return [name for _, name in known.values()], np.array(codes, np.int32)
