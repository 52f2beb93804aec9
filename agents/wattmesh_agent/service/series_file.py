"""A home's CSV files: meter readings, a forecast, or a series to replay."""

from collections.abc import Sequence
from contextlib import suppress
from zoneinfo import ZoneInfo

import numpy as np

from wattmesh_agent.day import Slots, Vector
from wattmesh_agent.errors import InputError
from wattmesh_agent.reading.columns import read_columns
from wattmesh_agent.reading.numbers import CellError
from wattmesh_agent.reading.table import Indices, Table, find_table
from wattmesh_agent.reading.times import parse_times
from wattmesh_agent.reading.words import closest, key_of, quote, some
from wattmesh_agent.service.config import HomeConfig
from wattmesh_agent.service.health import Trouble, log
from wattmesh_agent.service.series import Intervals

METER_COLUMNS = ("import_kwh", "export_kwh", "generation_kwh", "controlled_kwh", "outdoor_c")
FORECAST_COLUMNS = ("inflexible_kwh", "shiftable_kwh", "curtailable_kwh", "renewable_kwh", "outdoor_c")
SIGNED_COLUMNS = ("controlled_kwh", "outdoor_c")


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
        units = {at: "kWh" if name.endswith("_kwh") else "°C" for name, at in places.items()}
        read = read_columns(table, time=time, units=units, mark=self._config.decimal)
        for warning in read.warnings:
            self._warn(warning)
        try:
            meters = np.zeros(len(read.lines), np.int32)
            instants = parse_times(read.labels[time], meters, zone, self._config.date_order).instants
        except CellError as error:
            raise InputError(f"{self._path}:{read.lines[error.index]}: time: {error}.") from None
        times, first, group = np.unique(instants.astype(float), return_index=True, return_inverse=True)
        for name, at in places.items():
            self._check(name, read.numbers[at], read.numbers[at][first][group], read.lines)
        columns = {name: read.numbers[at][first] for name, at in places.items()}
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

    def _check(self, name: str, values: Vector, first_at_same_time: Vector, lines: Indices) -> None:
        differs = ~np.isclose(values, first_at_same_time, rtol=0, equal_nan=True)
        for wrong, problem in (
            (differs, "an earlier row has this time, with another value. Keep one row for each time"),
            ((values < 0) & (name not in SIGNED_COLUMNS), "is negative. Give each direction its own column"),
            (np.abs(values) > 1e9, "is too large. Give it in kWh"),
        ):
            if wrong.any():
                raise InputError(f"{self._path}:{lines[wrong.argmax()]}: {name}: {problem}.")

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
