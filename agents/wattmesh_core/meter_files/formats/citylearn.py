"""CityLearn: a file of hourly rows without stamps for each building, described by schema.json beside it."""

import json
import math
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from wattmesh_core.day import Vector
from wattmesh_core.errors import InputError
from wattmesh_core.meter_files.formats.tables import load, positions_in
from wattmesh_core.meter_files.source import Source
from wattmesh_core.meter_files.timestamps import add_by_clock
from wattmesh_core.reading.columns import Columns, read_columns
from wattmesh_core.reading.table import Table, find_table
from wattmesh_core.reading.text import open_text
from wattmesh_core.reading.words import key_of
from wattmesh_core.series.local_time import HOUR_SECONDS, Instants, instants_of

NAME = "CityLearn"
SCHEMA = "schema.json"
COLUMNS = {"month", "hour", "non_shiftable_load", "solar_generation"}

_YEAR = 2016
_MAX_SCHEMA_BYTES = 10_000_000
_THERMAL = ("cooling_demand", "heating_demand", "dhw_demand")
_COMPANIONS = {
    "outdoor_c": ("weather", "outdoor_dry_bulb_temperature"),
    "energy_price": ("pricing", "electricity_pricing"),
}


def fits(keys: set[str]) -> bool:
    return keys >= {"hour", "non_shiftable_load"}


def buildings_of(schema: Path) -> dict[Path, dict[str, Any]]:
    """Each building's entry, by the path of its file."""
    with open_text(schema, _MAX_SCHEMA_BYTES) as stream:
        try:
            buildings = json.load(stream)["buildings"].values()
            return {schema.with_name(building["energy_simulation"]): building for building in buildings}
        except json.JSONDecodeError as error:
            raise InputError(f"{schema}:{error.lineno}: not valid JSON: {error.msg}. Correct it.") from None
        except (KeyError, TypeError, AttributeError, ValueError, RecursionError):
            raise InputError(
                f"{schema}: is no CityLearn schema. It needs `buildings`, each with its `energy_simulation`."
            ) from None


def read(source: Source, table: Table) -> None:
    at = positions_in(source, table, sorted(COLUMNS))
    wanted = {at[name]: "" for name in (*COLUMNS, *_THERMAL) if name in at}
    columns = load(source, table, at["hour"], [], wanted)
    schema = source.path.with_name(SCHEMA)
    building = buildings_of(schema).get(source.path, {}) if schema.exists() else {}
    source.set_zone("America/Los_Angeles")
    source.currency = "USD"
    clock = _clock(source, columns, at)
    if any(np.nan_to_num(columns.numbers[at[name]]).any() for name in _THERMAL if name in at):
        source.warn("left out the demand for heat and cold, which is not electricity.")

    per_kw = columns.numbers[at["solar_generation"]]
    try:
        solar_kw = source.options.solar_kw
        if solar_kw is None and building:
            solar_kw = float(_attributes(building, "pv").get("nominal_power", 0))
        battery = _battery(_attributes(building, "electrical_storage"))
    except (TypeError, ValueError, AttributeError):
        raise InputError(
            f"{schema}: the pv or electrical_storage of {source.path.name} has no usable size. "
            "Give their `attributes` as positive numbers."
        ) from None
    if solar_kw is None and np.nan_to_num(per_kw).any():
        raise source.error(
            None,
            f"solar_generation is W for each kW installed, and no {SCHEMA} beside the file tells how many "
            "are. Put it there, or give --solar-kw.",
        )
    source.assume(
        "generation is solar_generation times the kW installed; the load includes heating and cooling."
    )
    home, load_kwh = source.path.stem, columns.numbers[at["non_shiftable_load"]]
    add_by_clock(source, home, "consumption", "load", clock, HOUR_SECONDS, load_kwh, columns.lines)
    add_by_clock(
        source,
        home,
        "generation",
        "solar",
        clock,
        HOUR_SECONDS,
        per_kw * (solar_kw or 0) / 1000,
        columns.lines,
    )
    for meter in source.meters.values():
        if battery:
            meter.devices["battery"] = battery
            source.assume(f"the battery is that of {SCHEMA}, with its efficiency taken as the round trip's.")
        instants = instants_of(clock, source.zone)[0]
        for name, (key, column) in _COMPANIONS.items():
            path = source.path.parent / Path(str(building.get(key) or f"{key}.csv")).name
            if path.is_file() and (values := _companion(source, path, column, len(clock))) is not None:
                meter.conditions[name] = (instants, values)


def _clock(source: Source, columns: Columns, at: dict[str, int]) -> Instants:
    hours, months = columns.numbers[at["hour"]], columns.numbers[at["month"]]
    for row in np.flatnonzero(np.diff(hours) % 24 != 1):
        raise source.error(
            columns.lines[row + 1],
            f"hour {hours[row + 1]:g} follows hour {hours[row]:g}. The rows have no dates, so they must be "
            "complete and in order. Download the file again.",
        )
    month = months[min(1, len(months) - 1)]
    if month not in range(1, 13) or hours[0] not in range(25):
        raise source.error(columns.lines[0], "month must be 1 to 12, and hour 1 to 24. Correct them.")
    first = datetime(_YEAR, int(month), 1, tzinfo=UTC)
    source.assume(
        f"the rows have no dates; the first is taken as {first:%Y-%m-%d} 00:00 in {source.zone.key}."
    )
    return int(first.timestamp()) + HOUR_SECONDS * np.arange(len(hours), dtype=np.int64)


def _attributes(building: dict[str, Any], device: str) -> dict[str, Any]:
    return (building.get(device) or {}).get("attributes") or {}


def _battery(attributes: dict[str, Any]) -> dict[str, float] | None:
    if not attributes.get("capacity"):
        return None
    power, one_way = (
        float(attributes.get("nominal_power", 5)),
        round(math.sqrt(attributes.get("efficiency", 0.9)), 4),
    )
    return {
        "capacity_kwh": float(attributes["capacity"]),
        "charge_kw": power,
        "discharge_kw": power,
        "charge_efficiency": one_way,
        "discharge_efficiency": one_way,
    }


def _companion(source: Source, path: Path, column: str, count: int) -> Vector | None:
    table = find_table(path, {column}, source.options.encoding)
    keys = [key_of(name) for name in table.header]
    if column in keys:
        at = keys.index(column)
        values = read_columns(table, time=at, units={at: ""}, mark=source.options.decimal).numbers[at][:count]
        if len(values) == count and not np.isnan(values).any():
            source.assume(f"{column} is read from {path.name}, row by row.")
            return values
    source.warn(f"left out {path.name}, which lacks {column} for some rows.")
    return None
