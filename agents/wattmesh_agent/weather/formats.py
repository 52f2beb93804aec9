"""A home's own forecast, as Forecast.Solar, Solcast and their integrations give it, or as a plain table."""

import re
from collections.abc import Callable, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from pydantic_core import from_json

from wattmesh_core.calendar import DAY, day_start
from wattmesh_core.day import Vector
from wattmesh_core.errors import InputError
from wattmesh_core.reading.columns import read_columns
from wattmesh_core.reading.numbers import CellError
from wattmesh_core.reading.table import Labels, column_unit, find_table, match_header
from wattmesh_core.reading.text import open_text
from wattmesh_core.reading.times import parse_times
from wattmesh_core.reading.words import closest, quote
from wattmesh_core.series.intervals import Intervals, added, conflict
from wattmesh_core.series.lengths import commonest_step
from wattmesh_core.series.local_time import DAY_SECONDS, HOUR_SECONDS, Instants
from wattmesh_core.zones import known_zone

MOST_BYTES = 2_000_000
_RANGES = {"renewable_kwh": (0, 1e4), "outdoor_c": (-90, 60), "pv_estimate": (0, 1e4), "watts": (0, 1e7)}
_WRAPPERS = ("result", "data", "attributes", "forecasts", "detailedForecast")
_LONGEST_SECONDS = 3 * HOUR_SECONDS
"""Values that are further apart say too little about the time between them. A judgement."""


def read_forecast(path: Path, zone: ZoneInfo, warn: Callable[[str], None]) -> dict[str, Intervals]:
    """`renewable_kwh`, `outdoor_c` or both. Stamps without an offset are in `zone`. Raises InputError."""
    with open_text(path, MOST_BYTES) as stream:
        text = stream.read()
    is_json = re.search(r"^[ \t]*(\{|\[\s*[\[\]{])", text, re.MULTILINE)
    columns = {"renewable_kwh": _json(text, path, zone)} if is_json else _table(path, zone, warn)
    if all(np.isnan(column.values).all() for column in columns.values()):
        raise InputError(f"{path}: holds no values. Give at least one for every three hours.")
    return columns


def _json(text: str, path: Path, zone: ZoneInfo) -> Intervals:
    try:
        tree = from_json(text)  # Unlike `json`, it bounds the depth, which could else overflow the stack.
    except ValueError as error:
        raise InputError(f"{path}: is not valid JSON: {error}. Correct it.") from None
    try:
        return _roofs(tree, zone)
    except ValueError as error:
        raise InputError(f"{path}: {error}.") from None
    except (LookupError, TypeError, AttributeError, OverflowError):
        raise InputError(
            f"{path}: holds no forecast. Give `watts` by time, or a list of `pv_estimate` with "
            "`period_start` or `period_end`, as in docs/member/weather.md."
        ) from None


def _table(path: Path, zone: ZoneInfo, warn: Callable[[str], None]) -> dict[str, Intervals]:
    names = ("time", "renewable_kwh", "outdoor_c")
    table = find_table(path, names)
    places = match_header(table, names, names[:2], lambda key: closest(key, names, 0.7), warn)
    time, units = places.pop("time"), {at: column_unit(name) for name, at in places.items()}
    read = read_columns(table, time=time, units=units, missing=("unknown", "unavailable", "none"))
    columns = {}
    try:
        for name, at in places.items():
            times, values = _in_order(name, read.labels[time], read.numbers[at], zone)
            columns[name] = _periods(times, values, HOUR_SECONDS)
    except CellError as error:
        raise InputError(f"{path}:{read.lines[error.index]}: {error}.") from None
    return columns


def _roofs(node: Any, zone: ZoneInfo) -> Intervals:
    """A list of forecasts is of several roofs, which are added."""
    if isinstance(node, list):
        if "pv_estimate" not in node[0]:
            return added([_roofs(each, zone) for each in node])
        key = "period_start" if "period_start" in node[0] else "period_end"
        times, kw = _stamped("pv_estimate", [(each[key], each["pv_estimate"]) for each in node], zone)
        starts, ends, _ = _periods(times, kw, HOUR_SECONDS // 2)
        if key == "period_end":
            starts, ends = times - np.roll(ends - starts, 1), times
        return Intervals(starts, ends, kw * (ends - starts) / HOUR_SECONDS)
    if "watts" in node:
        return _under_curve(*_stamped("watts", list(node["watts"].items()), zone), zone)
    if "result" in node and (name := node.get("message", {}).get("info", {}).get("timezone")):
        zone = ZoneInfo(known_zone(name))
    return _roofs(node[next(filter(node.get, _WRAPPERS), "")], zone)


def _stamped(name: str, pairs: Sequence[tuple[Any, Any]], zone: ZoneInfo) -> tuple[Instants, Vector]:
    for stamp, value in pairs:
        if value is not None and type(value) not in (int, float):
            raise ValueError(f"{name} at {quote(str(stamp))} is no number. Write one, without quotes")
    stamps = Labels(tuple(str(stamp) for stamp, _ in pairs), np.arange(len(pairs), dtype=np.int32))
    return _in_order(name, stamps, np.array([value for _, value in pairs], float), zone)


def _in_order(name: str, stamps: Labels, values: Vector, zone: ZoneInfo) -> tuple[Instants, Vector]:
    """Sorted by time, each time once. Raises CellError with the row."""
    instants, _ = parse_times(stamps, np.zeros(len(values), np.int32), zone)
    times, first, group = np.unique(instants, return_index=True, return_inverse=True)
    least, most = _RANGES[name]
    for wrong, problem in (
        ((values < least) | (values > most), f"is not between {least:g} and {most:,.0f}. Check its unit"),
        (conflict(values, values[first][group]), "stands twice, with different values. Keep one"),
    ):
        if wrong.any():
            row = int(wrong.argmax())
            raise CellError(row, f"{name} at {quote(stamps.distinct[stamps.codes[row]])} {problem}")
    return times, values[first]


def _periods(starts: Instants, values: Vector, lone_seconds: int) -> Intervals:
    step = commonest_step(starts) or lone_seconds
    if step > _LONGEST_SECONDS:
        raise CellError(0, f"the times are {step / HOUR_SECONDS:g} hours apart. Give a value for each hour")
    return Intervals(starts, np.minimum(starts + step, np.append(starts[1:], starts[-1] + step)), values)


def _under_curve(times: Instants, watts: Vector, zone: ZoneInfo) -> Intervals:
    """Power is of the instant. Forecast.Solar leaves out the night, between zeros at sunset and sunrise."""
    first, last = (datetime.fromtimestamp(time, zone) for time in (times[0], times[-1]))
    if watts[0] == 0 and first.hour < 12:
        times, watts = np.append(int(day_start(first.date(), zone).timestamp()), times), np.append(0, watts)
    if watts[-1] == 0 and last.hour >= 12:
        midnight = int(day_start(last.date() + DAY, zone).timestamp())
        times, watts = np.append(times, midnight), np.append(watts, 0)
    gaps, is_dark = np.diff(times), watts[:-1] + watts[1:] == 0
    is_known = gaps <= np.where(is_dark, DAY_SECONDS, _LONGEST_SECONDS)
    edges = np.union1d(times, (times[:-1][~is_dark, None] // 300 + np.arange(1, 13)) * 300)
    edges = edges[edges <= times[-1]]
    kwh = np.interp((edges[:-1] + edges[1:]) / 2, times, watts) * np.diff(edges) / HOUR_SECONDS / 1000
    is_known = is_known[np.searchsorted(times, edges[:-1], "right") - 1]
    return Intervals(edges[:-1], edges[1:], np.where(is_known, kwh, np.nan))
