"""Pecan Street Dataport: a row for each home and time, and a column of mean kW for each circuit."""

import re

import numpy as np

from wattmesh_core.day import Vector
from wattmesh_core.meter_files.formats.tables import groups, load, positions_in
from wattmesh_core.meter_files.readings import Quantity, Timing, add_readings
from wattmesh_core.meter_files.source import Role, Source
from wattmesh_core.meter_files.timestamps import read_stamps
from wattmesh_core.reading.table import Table

NAME = "Pecan Street"
_TIMES = ("local_15min", "localminute", "localhour")
COLUMNS = {"dataid", *_TIMES, "grid", "use"}

_CIRCUITS: dict[Role, str] = {
    "shiftable": r"(clotheswasher|clotheswasher_dryg|drye|dryg|dishwasher|car)\d",
    "curtailable": r"(poolpump|pool|poollight|jacuzzi|air|airwindowunit|furnace|heater)\d",
}


def fits(keys: set[str]) -> bool:
    return "dataid" in keys and not keys.isdisjoint(_TIMES)


def read(source: Source, table: Table) -> None:
    at = positions_in(source, table)
    if "use" not in at:
        positions_in(source, table, ["grid"])
    time = next(at[name] for name in _TIMES if name in at)
    parts = {
        role: [name for name in at if re.fullmatch(pattern, name)] for role, pattern in _CIRCUITS.items()
    }
    wanted = ["grid", "use", "gen", "solar", "solar2", *parts["shiftable"], *parts["curtailable"]]
    columns = load(source, table, time, [at["dataid"]], {at[name]: "kW" for name in wanted if name in at})
    stamps = read_stamps(source, columns.labels[time], columns.lines, is_regional=True)
    timing = Timing(stamps, columns.lines, is_end=False)
    unit = source.options.unit or "kW"
    source.assume(
        f"values are mean {unit}, and consumption is grid + solar + solar2, or `use`. Washers, dryers, "
        "dishwashers and cars are shiftable. Pools, heating and cooling are curtailable, as the file has no "
        "temperatures for a model of the room. The rest is inflexible."
    )
    for home, rows in groups(source, columns, at["dataid"]):
        kw = {name: columns.numbers[at[name]][rows] for name in wanted if name in at}
        kw = {name: values for name, values in kw.items() if not np.isnan(values).all()}
        solar = _total(kw, ["solar", "solar2"] if kw.keys() & {"solar", "solar2"} else ["gen"])
        use = kw.get("use")
        if use is None and "grid" in kw:
            use = kw["grid"] if solar is None else kw["grid"] + solar
        if use is None:
            source.notes.warnings.add("left out, since `grid` and `use` are empty.", home)
            continue
        found: dict[Role, Vector | None] = {"consumption": use, "generation": solar, "net": kw.get("grid")}
        found |= {role: _total(kw, names) for role, names in parts.items()}
        for role, values in found.items():
            if values is not None:
                add_readings(source, home, Quantity(role, role, unit), timing, rows, values)


def _total(kw: dict[str, Vector], names: list[str]) -> Vector | None:
    """The sum of those circuits that the home has; unknown where all of them are."""
    circuits = [kw[name] for name in names if name in kw]
    if not circuits:
        return None
    return np.where(np.isnan(circuits).all(axis=0), np.nan, np.nansum(circuits, axis=0))
