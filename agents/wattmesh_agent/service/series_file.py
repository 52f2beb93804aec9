"""A home's CSV files: meter readings, a forecast, or a series to replay."""

import re
from collections.abc import Sequence
from contextlib import suppress
from zoneinfo import ZoneInfo

import numpy as np

from wattmesh_agent.day import Mask, Slots, Vector
from wattmesh_agent.errors import InputError
from wattmesh_agent.reading.columns import Labels, read_columns
from wattmesh_agent.reading.numbers import CellError, DecimalMark, find_mark, parse_numbers
from wattmesh_agent.reading.table import Indices, Table, find_table, read_blocks
from wattmesh_agent.reading.times import parse_times
from wattmesh_agent.reading.words import closest, key_of, quote, some
from wattmesh_agent.service.config import HomeConfig
from wattmesh_agent.service.health import Trouble, log
from wattmesh_agent.service.series import SIGNED_COLUMNS, Intervals

METER_COLUMNS = ("import_kwh", "export_kwh", "generation_kwh", "controlled_kwh", "outdoor_c")
FORECAST_COLUMNS = ("inflexible_kwh", "shiftable_kwh", "curtailable_kwh", "renewable_kwh", "outdoor_c")
_LARGEST = 1e9


class SeriesFile:
    """Read again whenever it changes. Of `names`, the first is required."""

    def __init__(
        self, config: HomeConfig, name: str, names: Sequence[str], *, cumulative: bool = False
    ) -> None:
        self._config, self._path, self._names, self._cumulative = config, config.path(name), names, cumulative
        self._trouble = Trouble(f"{self._path} can be read again.")
        self._version: object = None
        self._intervals: Intervals | None = None
        self._warned: set[str] = set()

    def by_slot(self, slots: Slots) -> dict[str, Vector]:
        """Raises InputError only the first time. Later, the last good content stays in use."""
        zone = self._config.zone if "timezone" in self._config.model_fields_set else slots.starts[0].tzinfo
        version: object = None
        with suppress(OSError):
            stat = self._path.stat()
            version = (stat.st_mtime_ns, stat.st_ctime_ns, stat.st_size, zone)
        if self._intervals is None or version != self._version:
            self._version = version
            try:
                self._intervals = self._read(ZoneInfo(str(zone)))
                self._trouble.clear()
            except InputError as error:
                if self._intervals is None:
                    raise
                self._trouble.report(error)
        return self._intervals.by_slot(slots)

    def _read(self, zone: ZoneInfo) -> Intervals:
        table = find_table(self._path, ("time", *self._names), self._config.encoding)
        places = self._places(table)
        time = places.pop("time")
        if self._names == METER_COLUMNS and next(read_blocks(table), None) is None:
            self._warn(f"{self._path}: holds no readings yet.")
            return Intervals(np.empty(0), np.empty(0), {self._names[0]: np.empty(0)})
        read = read_columns(table, time=time, labels=list(places.values()), units={})
        for warning in read.warnings:
            self._warn(warning)
        try:
            meters = np.zeros(len(read.lines), np.int32)
            instants = parse_times(read.labels[time], meters, zone, self._config.date_order).instants
        except CellError as error:
            raise InputError(f"{self._path}:{read.lines[error.index]}: time: {error}.") from None
        times, first, group = np.unique(instants.astype(float), return_index=True, return_inverse=True)
        mark = self._config.decimal or find_mark(
            cell for at in places.values() for cell in read.labels[at].distinct
        )
        columns = {}
        for name, at in places.items():
            values = self._numbers(name, read.labels[at], read.lines, mark)
            differs = ~np.isclose(values, values[first][group], rtol=0, atol=1e-9, equal_nan=True)
            self._fault(
                name, differs, read.lines, "an earlier row has this time, with another value. Keep one"
            )
            values[first[group[differs]]] = np.nan
            if name == self._names[0] or np.isfinite(values).any():
                columns[name] = values[first]
        if self._cumulative:
            return Intervals.between_counts(times, columns)
        self._refuse_counters(columns[self._names[0]])
        steps, counts = np.unique(np.diff(times), return_counts=True)
        usual = steps[counts.argmax()] if len(steps) else 60 * self._config.slot_minutes
        return Intervals(times, np.minimum(times + usual, np.append(times[1:], np.inf)), columns)

    def _places(self, table: Table) -> dict[str, int]:
        place, names = f"{table.path}:{table.header_line}", ("time", *self._names)
        keys = [key_of(cell) for cell in table.header]
        unknown = [key for key in keys if key and key not in names]
        for name in names:
            if keys.count(name) > 1:
                raise InputError(f"{place}: the column {name} stands twice. Keep one of them.")
        for key in unknown:
            # A slip in an optional column would otherwise read as zeros.
            meant = closest(key, names, 0.7) or closest(f"{key}_kwh", names, 0.9)
            if meant and meant not in keys:
                raise InputError(f"{place}: unknown column {quote(key)}. Name it {meant}, or remove it.")
        for name in names[:2]:
            if name not in keys:
                raise InputError(
                    f"{place}: the column {name} is missing. The columns are {', '.join(names)}."
                )
        if unknown:
            self._warn(f"{place}: ignored the unknown columns {some(map(quote, unknown))}.")
        return {key: at for at, key in enumerate(keys) if key in names}

    def _numbers(self, name: str, cells: Labels, lines: Indices, mark: DecimalMark | None) -> Vector:
        words = np.array([bool(cell.strip()) and not re.search(r"\d", cell) for cell in cells.distinct])
        numbers = ["" if word else cell for word, cell in zip(words, cells.distinct, strict=True)]
        try:
            values = parse_numbers(numbers, mark, "kWh" if name.endswith("_kwh") else "°C")[cells.codes]
        except CellError as error:
            raise InputError(
                f"{self._path}:{lines[cells.first_row(error.index)]}: {name}: {error}."
            ) from None
        for wrong, problem in (
            (words[cells.codes], "is no number. Write one, or leave the cell empty"),
            ((values < 0) & (name not in SIGNED_COLUMNS), "is negative. Give each direction its own column"),
            (np.abs(values) > _LARGEST, "is too large. Give it in kWh"),
        ):
            self._fault(name, wrong, lines, problem)
            values[wrong] = np.nan
        return values

    def _fault(self, name: str, wrong: Mask, lines: Indices, problem: str) -> None:
        """A meter's glitch is a gap: refusing the file would lose every later reading with it."""
        if wrong.any():
            message = f"{self._path}:{lines[wrong.argmax()]}: {name}: {problem}."
            if self._names != METER_COLUMNS:
                raise InputError(message)
            self._warn(f"{message} Rows like it count as gaps: {wrong.sum()}.")

    def _refuse_counters(self, values: Vector) -> None:
        if (
            self._names == METER_COLUMNS
            and len(values) > 48
            and (np.diff(values) >= 0).all()
            and (len(np.unique(values)) > 24)
        ):
            raise InputError(
                f"{self._path}: import_kwh never falls, so it holds running totals. Set `values: cumulative`."
            )

    def _warn(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            log.warning("%s", message)
