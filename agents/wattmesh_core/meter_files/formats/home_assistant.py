"""Home Assistant's history download: a row for each change of a sensor's state. It holds no units."""

import numpy as np

from wattmesh_core.day import Vector
from wattmesh_core.meter_files.formats.tables import groups, load, positions_in
from wattmesh_core.meter_files.readings import add_register
from wattmesh_core.meter_files.source import Role, Source
from wattmesh_core.meter_files.timestamps import NO_INSTANT, read_stamps, to_instants
from wattmesh_core.meter_files.vocabulary import (
    KILO,
    is_other_quantity,
    is_power,
    role_of,
    says,
    to_kwh,
    unit_of,
)
from wattmesh_core.reading.columns import Columns
from wattmesh_core.reading.numbers import find_mark, parse_number
from wattmesh_core.reading.table import Indices, Table
from wattmesh_core.reading.words import quote, some, suggestion
from wattmesh_core.series.registers import keeps_rising

NAME = "Home Assistant"
COLUMNS = {"entity_id", "state", "last_changed"}


def fits(keys: set[str]) -> bool:
    return keys >= COLUMNS


def read(source: Source, table: Table) -> None:
    at = positions_in(source, table)
    columns = load(source, table, at["last_changed"], [at["entity_id"], at["state"]], {})
    stamps = read_stamps(source, columns.labels[at["last_changed"]], columns.lines)
    states = _states(source, columns, at["state"])
    sensors = dict(groups(source, columns, at["entity_id"]))
    for name, (role, unit) in _choose(source, sensors, states, stamps.seconds[stamps.codes]).items():
        rows = sensors[name]
        instants = to_instants(source, *stamps.at(rows), states[rows])
        order = np.argsort(instants, kind="stable")
        order = order[instants[order] != NO_INSTANT]
        instants, values, lines = instants[order], states[rows[order]], columns.lines[rows[order]]
        known = ~np.isnan(values)
        source.assume(f"{quote(name)} is {role} in {unit} (--column, --unit).")
        if not is_power(unit) and source.options.cumulative is not False:
            add_register(source, "", role, name, instants[known], values[known] * KILO[unit], lines[known])
            continue
        source.assume("a state holds until the next; an unavailable one is a gap.")
        lengths = np.diff(instants)
        held = np.flatnonzero(known[:-1] & (lengths > 0))
        kwh = to_kwh(values[held], unit, lengths[held])
        source.add("", role, name, instants[held], instants[held + 1], kwh, lines[held])


def _states(source: Source, columns: Columns, at: int) -> Vector:
    """Each row's state as a number. NaN if it is none, as with switches, and any sensor at times."""
    labels = columns.labels[at]
    mark = source.options.decimal or find_mark(labels.distinct)
    numbers = np.full(len(labels.distinct), np.nan)
    for code, text in enumerate(labels.distinct):
        try:
            numbers[code] = parse_number(text, mark)
        except ValueError as error:
            if "could be" in str(error):
                raise source.error(columns.lines[labels.first_row(code)], f"{error}.") from None
    return numbers[labels.codes]


def _choose(
    source: Source, sensors: dict[str, Indices], states: Vector, seconds: np.ndarray
) -> dict[str, tuple[Role, str]]:
    """The role and unit of each sensor to read."""
    named: dict[str, Role] = {}
    for word, name in source.options.columns:
        if name not in sensors:
            raise source.error(
                None, f"has no sensor {quote(name)}.{suggestion(name, sensors)} Check --column."
            )
        if role := role_of(word):
            named[name] = role
    chosen: dict[str, tuple[Role, str]] = {}
    for name, rows in sensors.items():
        values = states[rows[np.argsort(seconds[rows], kind="stable")]]
        values = values[~np.isnan(values)]
        if len(values) and (name in named if named else not is_other_quantity(name)):
            is_energy = says(name, "energy") or keeps_rising(values) or source.options.cumulative
            is_energy = is_energy or not (says(name, "power") or (np.diff(values) < 0).any())
            unit = source.options.unit or unit_of(name) or ("kWh" if is_energy else "W")
            chosen[name] = (named.get(name) or role_of(name) or "consumption", unit)
    if not named:
        # A sensor without a telling name is mostly one appliance, and power repeats what a register counts.
        if any(map(role_of, chosen)):
            chosen = {name: kind for name, kind in chosen.items() if role_of(name)}
        counted = {role for role, unit in chosen.values() if not is_power(unit)}
        chosen = {
            n: (role, unit) for n, (role, unit) in chosen.items() if role not in counted or not is_power(unit)
        }
    if left := [quote(name) for name in sensors if name not in chosen]:
        source.assume(f"left out the sensors {some(left)} (--column ROLE=SENSOR).")
    return chosen
