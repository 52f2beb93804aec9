"""The rows of all of a scenario's series files, each with its home, instant and place."""

from bisect import bisect_right
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from wattmesh.scenario.header import COLUMNS, find_columns
from wattmesh.scenario.ids import HomeIndex
from wattmesh.scenario.settings import Settings
from wattmesh_core.day import Vector
from wattmesh_core.errors import InputError
from wattmesh_core.reading.columns import Columns, read_columns
from wattmesh_core.reading.numbers import CellError
from wattmesh_core.reading.table import Indices, column_unit, find_table
from wattmesh_core.reading.times import parse_times
from wattmesh_core.series.local_time import Instants


@dataclass(frozen=True)
class Rows:
    homes: Indices
    instants: Instants
    offsets: frozenset[int]
    """The offsets from UTC, in seconds, that the stamps were written with."""
    values: dict[str, Vector]
    """NaN where a cell is empty, or its file lacks the column."""
    lines: Indices
    files: list[Path]
    file_ends: list[int]

    def file(self, row: int | np.integer) -> Path:
        return self.files[bisect_right(self.file_ends, int(row))]

    def place(self, row: int | np.integer) -> str:
        return f"{self.file(row)}:{self.lines[row]}"


def read_rows(folder: Path, settings: Settings, index: HomeIndex, warnings: list[str]) -> Rows:
    parts: list[Rows] = []
    count = 0
    for path, owners in _sources(folder, settings).items():
        parts.append(read_file(path, owners, settings, index, count, warnings))
        count += len(parts[-1].lines)
    rows = parts[0] if len(parts) == 1 else _joined(parts)
    for position in np.flatnonzero(np.bincount(rows.homes, minlength=len(index.ids)) == 0):
        path = next(path for path, owners in _sources(folder, settings).items() if position in owners)
        raise InputError(
            f"{path}: has no rows for the home {index.ids[position]!r}. Add them, or remove it from `homes`."
        )
    return rows


def _sources(folder: Path, settings: Settings) -> dict[Path, list[int]]:
    """Each file, and the positions of the homes that are to be found in it."""
    owners: dict[str, list[int]] = {} if settings.homes else {settings.series: []}
    for position, home in enumerate(settings.homes or ()):
        name = (home.series or settings.series).replace("{id}", home.id)
        owners.setdefault(name, []).append(position)
    sources: dict[Path, list[int]] = {}
    for name, positions in owners.items():
        sources.setdefault(folder / name.replace("\\", "/"), []).extend(positions)
    return sources


def read_file(
    path: Path,
    owners: list[int],
    settings: Settings,
    index: HomeIndex,
    before: int,
    warnings: list[str],
    needed: tuple[str, ...] = ("inflexible_kwh",),
) -> Rows:
    table = find_table(path, COLUMNS, settings.encoding)
    numbers = find_columns(table, len(owners) != 1, warnings, needed)
    time, home = numbers.pop("time"), numbers.pop("home", None)
    columns = read_columns(
        table,
        time=time,
        labels=() if home is None else (home,),
        units={at: column_unit(name) for name, at in numbers.items()},
        mark=settings.decimal,
        rows_before=before,
    )
    warnings += columns.warnings
    if home is None:
        homes = np.full(len(columns.lines), owners[0], np.int32)
    else:
        homes = _home_positions(path, columns, home, index, warnings)
    try:
        zone = ZoneInfo(settings.timezone or "UTC")
        instants, offsets = parse_times(columns.labels[time], homes, zone, settings.date_order)
    except CellError as error:
        raise InputError(f"{path}:{columns.lines[error.index]}: time: {error}.") from None
    values = {name: columns.numbers[at] for name, at in numbers.items()}
    return Rows(homes, instants, offsets, values, columns.lines, [path], [len(homes)])


def _home_positions(path: Path, columns: Columns, at: int, index: HomeIndex, warnings: list[str]) -> Indices:
    labels = columns.labels[at]
    # Codes are given in order of first sight, so each new maximum is a label's first row.
    first_rows = np.flatnonzero(np.diff(np.maximum.accumulate(labels.codes), prepend=np.int32(-1)))
    positions = [
        index.position(label, f"{path}:{line}", warnings)
        for label, line in zip(labels.distinct, columns.lines[first_rows], strict=True)
    ]
    return np.array(positions, np.int32)[labels.codes]


def _joined(parts: list[Rows]) -> Rows:
    # Popping frees each column of the parts as soon as it is joined.
    values = {
        name: np.concatenate(
            [
                part.values.pop(name) if name in part.values else np.full(len(part.lines), np.nan)
                for part in parts
            ]
        )
        for name in COLUMNS
        if any(name in part.values for part in parts)
    }
    return Rows(
        homes=np.concatenate([part.homes for part in parts]),
        instants=np.concatenate([part.instants for part in parts]),
        offsets=frozenset().union(*(part.offsets for part in parts)),
        values=values,
        lines=np.concatenate([part.lines for part in parts]),
        files=[part.files[0] for part in parts],
        file_ends=list(accumulate(len(part.lines) for part in parts)),
    )
