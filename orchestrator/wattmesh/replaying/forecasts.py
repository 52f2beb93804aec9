"""The file of `replay --forecast`: each home's forecasts, as they were known the day before."""

from datetime import date
from pathlib import Path

import numpy as np

from wattmesh.scenario import ScenarioData
from wattmesh.scenario.grid import bounds_of
from wattmesh.scenario.ids import HomeIndex
from wattmesh.scenario.rows import read_file
from wattmesh.scenario.settings import Settings
from wattmesh_agent.service.metering.columns import on_slots
from wattmesh_core.day import Vector
from wattmesh_core.errors import InputError
from wattmesh_core.reading.words import some
from wattmesh_core.series.intervals import Intervals, conflict
from wattmesh_core.series.lengths import commonest_step
from wattmesh_core.series.repair import Column

COLUMNS = ("renewable_kwh", "outdoor_c", "inflexible_kwh")
Forecasts = dict[date, dict[str, Vector]]
"""One home's, with NaN where the file has none."""


def read_forecasts(
    path: Path, scenario: ScenarioData, first: date, warnings: list[str]
) -> dict[str, Forecasts]:
    ids = [home.id for home in scenario.homes]
    settings, everyone = Settings(timezone=scenario.timezone.key), list(range(len(ids)))
    rows = read_file(path, everyone, settings, HomeIndex(ids), 0, warnings, needed=())
    if not (names := [name for name in COLUMNS if name in rows.values]):
        raise InputError(f"{path}: has no forecast. Add one of the columns {', '.join(COLUMNS)}.")
    for name in names:
        low, high, fix = bounds_of(name)
        for row in np.flatnonzero((rows.values[name] < low) | (rows.values[name] > high)):
            raise InputError(f"{rows.place(row)}: {name}: {rows.values[name][row]:g} is out of range. {fix}.")
    found, lacking = {}, []
    days = [day.slots for day in scenario.days if day.slots.date >= first]
    for at, home in enumerate(ids):
        if not len(own := np.flatnonzero(rows.homes == at)):
            lacking.append(home)
            continue
        times, kept, group = np.unique(rows.instants[own], return_index=True, return_inverse=True)
        step = commonest_step(times) or round(3600 * days[0].dt)
        ends, columns = np.minimum(times + step, np.append(times[1:], times[-1] + step)), {}
        for name in names:
            values = rows.values[name][own]
            for row in own[conflict(values, values[kept][group])]:
                raise InputError(
                    f"{rows.place(row)}: an earlier row has this home and time. Keep one of them."
                )
            columns[name] = Column(Intervals(times, ends, values[kept]))
        found[home] = {slots.date: on_slots(columns, slots) for slots in days}
        if np.isnan([*found[home][first].values()]).all():
            lacking.append(home)
    if not any(np.isfinite([*day.values()]).any() for each in found.values() for day in each.values()):
        raise InputError(f"{path}: has no forecast from {first} on. Give one for the days that are replayed.")
    if sunny := [
        home for home in lacking if any(day.forecasts[home].renewable_kwh.any() for day in scenario.days)
    ]:
        warnings.append(f"{path}: has nothing for {some(sunny)} on {first}. History fills what it lacks.")
    return found
