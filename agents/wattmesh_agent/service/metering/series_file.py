"""A home's CSV files: meter readings, a forecast, or a series to replay."""

import re
from collections.abc import Sequence
from contextlib import suppress
from zoneinfo import ZoneInfo

import numpy as np

from wattmesh_agent.service.config import HomeConfig
from wattmesh_agent.service.metering.columns import METER_COLUMNS, SIGNED_COLUMNS, from_totals, on_slots
from wattmesh_agent.service.metering.download import read_download
from wattmesh_core import day
from wattmesh_core.day import Mask, Slots, Vector
from wattmesh_core.errors import InputError
from wattmesh_core.meter_files.detect import is_workbook
from wattmesh_core.meter_files.options import ReadOptions
from wattmesh_core.reading.columns import read_columns
from wattmesh_core.reading.numbers import CellError, DecimalMark, find_mark, parse_numbers
from wattmesh_core.reading.table import Indices, Labels, column_unit, find_table, match_header, read_blocks
from wattmesh_core.reading.times import parse_times
from wattmesh_core.reading.words import closest, key_of
from wattmesh_core.series.intervals import Intervals, conflict
from wattmesh_core.series.lengths import commonest_step
from wattmesh_core.series.repair import Column
from wattmesh_core.service.health import Fault, log

FORECAST_COLUMNS = tuple(name for name in day.FORECAST_COLUMNS if name != "dr_baseline_kwh")
_LARGEST = 1e9


class SeriesFile:
    """A CSV file of `time` and the columns `names`, the first required. It is read again when it changes.

    A meter's file may also be a utility's download, in any layout that `meter_files` reads.
    """

    def __init__(
        self, config: HomeConfig, name: str, names: Sequence[str], *, cumulative: bool = False
    ) -> None:
        self._config, self._path, self._names, self._cumulative = config, config.path(name), names, cumulative
        self._unreadable = Fault(f"{self._path} can be read again.")
        self._version: object = None
        self._intervals: dict[str, Column] | None = None
        self._warned: set[str] = set()

    def by_slot(self, slots: Slots) -> dict[str, Vector]:
        return on_slots(self.columns(slots), slots)

    def columns(self, slots: Slots, _span: tuple[float, float] | None = None) -> dict[str, Column]:
        """All the readings. A bad file raises InputError at first; later its last content stays."""
        zone = self._config.zone if "timezone" in self._config.model_fields_set else slots.starts[0].tzinfo
        version: object = None
        with suppress(OSError):
            stat = self._path.stat()
            version = (stat.st_mtime_ns, stat.st_ctime_ns, stat.st_size, zone)
        if self._intervals is None or version != self._version:
            self._version = version
            try:
                self._intervals = self._read(ZoneInfo(str(zone)))
                self._unreadable.clear()
            except InputError as error:
                if self._intervals is None:
                    raise
                self._unreadable.report(error)
        return self._intervals

    def _read(self, zone: ZoneInfo) -> dict[str, Column]:
        names, config = ("time", *self._names), self._config
        if self._names == METER_COLUMNS and not self._has_own_layout():
            options = ReadOptions(
                timezone=zone,
                cumulative=self._cumulative or None,
                unit=config.meter.unit,
                stamp=config.meter.stamp,
                columns=tuple(pair.partition("=")[::2] for pair in config.meter.columns),
                date_order=config.date_order,
                decimal=config.decimal,
                encoding=config.encoding,
            )
            download = read_download(self._path, options, zone, self._warn)
            return {name: Column(readings) for name, readings in download.items()}

        def meant_by(key: str) -> str | None:
            return closest(key, names, 0.7) or closest(f"{key}_kwh", names, 0.9)

        table = find_table(self._path, names, self._config.encoding)
        places = match_header(table, names, names[:2], meant_by, self._warn)
        time = places.pop("time")
        if self._names == METER_COLUMNS and next(read_blocks(table), None) is None:
            self._warn(f"{self._path}: holds no readings yet.")
            return {self._names[0]: Column(Intervals(*np.empty((3, 0))))}
        read = read_columns(table, time=time, labels=list(places.values()), units={})
        for warning in read.warnings:
            self._warn(warning)
        try:
            meters = np.zeros(len(read.lines), np.int32)
            instants, _ = parse_times(read.labels[time], meters, zone, self._config.date_order)
        except CellError as error:
            raise InputError(f"{self._path}:{read.lines[error.index]}: time: {error}.") from None
        times, first, group = np.unique(instants, return_index=True, return_inverse=True)
        mark = self._config.decimal or find_mark(
            cell for at in places.values() for cell in read.labels[at].distinct
        )
        columns = {}
        for name, at in places.items():
            values = self._numbers(name, read.labels[at], read.lines, mark)
            differs = conflict(values, values[first][group])
            self._fault(
                name, differs, read.lines, "an earlier row has this time, with another value. Keep one"
            )
            values[first[group[differs]]] = np.nan
            if name == self._names[0] or np.isfinite(values).any():
                columns[name] = values[first]
        if self._cumulative:
            return {name: from_totals(name, times, totals) for name, totals in columns.items()}
        self._refuse_counters(columns[self._names[0]])
        step = commonest_step(times) or 60 * self._config.slot_minutes
        ends = np.minimum(times + step, np.append(times[1:], times[-1] + step))
        return {name: Column(Intervals(times, ends, values)) for name, values in columns.items()}

    def _has_own_layout(self) -> bool:
        """Whether the header is `time` and `import_kwh`, or a slip for them, and so no utility's download."""
        if is_workbook(self._path):
            return False
        keys = set(map(key_of, find_table(self._path, ("time", *self._names), self._config.encoding).header))
        is_meant = closest("import_kwh", keys - {"import_wh", "import_kw", "import_w"}, 0.85)
        return "time" in keys and "date" not in keys and is_meant is not None

    def _numbers(self, name: str, cells: Labels, lines: Indices, mark: DecimalMark | None) -> Vector:
        words = np.array([bool(cell.strip()) and not re.search(r"\d", cell) for cell in cells.distinct])
        numbers = ["" if word else cell for word, cell in zip(words, cells.distinct, strict=True)]
        try:
            values = parse_numbers(numbers, mark, column_unit(name))[cells.codes]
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
        """Refuse bad cells, but only warn of a meter's: refusing would lose every later reading too."""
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
