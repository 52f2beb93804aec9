"""A few figures for each imported home, by which a person can tell a misread file."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from wattmesh.scenario.model import LOAD_COLUMNS, ScenarioData
from wattmesh_core.day import Vector
from wattmesh_core.series.estimates import usual_at


@dataclass(frozen=True)
class Profile:
    """A home's load, or its renewable energy, over the scenario's days."""

    daily_kwh: float
    peak_kw: float
    peak_start: datetime
    mean_day_kw: list[float]
    """By clock hour."""


def profiles_of(scenario: ScenarioData) -> dict[str, dict[str, Profile]]:
    """By home, the profile of its `load`, and of its `renewable` energy if it has any."""
    starts = [start for day in scenario.days for start in day.slots.starts]
    hours, dt = np.array([start.hour for start in starts]), scenario.days[0].slots.dt

    def column(home: str, name: str) -> Vector:
        return np.concatenate([getattr(day.forecasts[home], name) for day in scenario.days])

    def profile(kwh: Vector) -> Profile:
        mean_day = usual_at(np.arange(24), hours, kwh[None], 0)[0] / dt
        daily, peak = float(kwh.sum()) / len(scenario.days), float(kwh.max()) / dt
        return Profile(round(daily, 3), round(peak, 3), starts[kwh.argmax()], mean_day.round(3).tolist())

    profiles = {}
    for home in scenario.homes:
        load = np.sum([column(home.id, name) for name in LOAD_COLUMNS], axis=0)
        renewable = column(home.id, "renewable_kwh")
        profiles[home.id] = {"load": profile(load)} | (
            {"renewable": profile(renewable)} if renewable.any() else {}
        )
    return profiles
