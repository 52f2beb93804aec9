"""Made-up weather at 40° north, and load and solar output as arrays of homes by slots."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from wattmesh.scenario.model import spans_of
from wattmesh_agent.devices.examples import COLDEST_C, HOTTEST_C
from wattmesh_core.day import Slots, Vector

_LATITUDE = np.radians(40)
_NOON_UTC = 12.25
_HIGHEST_FIXED_KW = 5


@dataclass(frozen=True)
class Weather:
    outdoor_c: Vector
    sun: Vector
    """Output of level solar panels, as a share of their peak power."""
    solar_hour: Vector
    """Hours after solar noon."""


def draw_weather(days: Sequence[Slots], random: Generator) -> Weather:
    """The whole community's weather, in the middle of each slot."""
    hours = np.array([start.timestamp() / 3600 + day.dt / 2 for day in days for start in day.starts])
    solar_hour = hours % 24 - _NOON_UTC
    # 1970 began on 1 January, so this angle is zero at each new year.
    season = 2 * np.pi * hours / (24 * 365.25)
    declination = np.radians(-23.44) * np.cos(season + 0.17)
    height = np.sin(_LATITUDE) * np.sin(declination)
    height += np.cos(_LATITUDE) * np.cos(declination) * np.cos(solar_hour * np.pi / 12)

    lengths = [len(day) for day in days]
    clearness = 0.2 + 0.8 * random.beta(2, 1, len(days))
    passing_clouds = 1 - np.repeat(1 - clearness, lengths) * random.uniform(-0.4, 0.4, len(hours))
    sun = 0.82 * np.maximum(height, 0) * np.minimum(np.repeat(clearness, lengths) * passing_clouds, 1)

    noons = hours[np.cumsum(lengths) - np.array(lengths) // 2]
    warm_spell = np.convolve(random.normal(0, 1.6, len(days) + 2), np.ones(3), "valid")
    swing = np.interp(hours, noons, 2.5 + 4.5 * clearness) * np.cos((solar_hour - 3) * np.pi / 12)
    outdoor = 16.5 - 8.5 * np.cos(season - 0.35) + np.interp(hours, noons, warm_spell) + swing
    return Weather(outdoor.clip(COLDEST_C, HOTTEST_C).round(1), sun, solar_hour)


def draw_columns(
    solar_kw: Vector, days: Sequence[Slots], random: Generator, habits: dict[str, Vector]
) -> dict[str, Vector]:
    """`habits` keeps what is drawn once a home, so that a later call gives the same homes' other days."""
    count, dt = len(solar_kw), days[0].dt
    weather = draw_weather(days, random)

    def each_home(low: float, high: float) -> Vector:
        return random.uniform(low, high, (count, 1))

    def habit(name: str, low: float, high: float) -> Vector:
        return habits.setdefault(name, each_home(low, high))

    size, standby_kw = habit("size", 0.6, 1.6), habit("standby", 0.1, 0.25)
    breakfast, supper = habit("breakfast", 6.5, 8.5), habit("supper", 18.5, 21)
    daytime_use = habit("daytime", 0, 1) ** 2
    inflexible, shiftable, curtailable = (np.empty((count, len(weather.sun))) for _ in range(3))
    for day, span in zip(days, spans_of(days), strict=True):
        clock = np.array([start.hour + start.minute / 60 + dt / 2 for start in day.starts])
        is_weekend = day.date.weekday() >= 5
        evening = _bump(clock, supper + each_home(-0.7, 0.7), 1.8)
        active_kw = 0.4 * _bump(clock, breakfast + 1.5 * is_weekend, 1) + 0.7 * evening
        active_kw += 0.45 * np.maximum(daytime_use, 0.7 * is_weekend) * _bump(clock, 13.5, 3)
        fixed_kw = standby_kw + size * active_kw * random.lognormal(-0.05, 0.3, active_kw.shape)
        inflexible[:, span] = np.minimum(fixed_kw, _HIGHEST_FIXED_KW) * dt
        laundry_kw = each_home(0.4, 1) * (each_home(0, 1) < 0.6) * _bump(clock, each_home(9, 20), 0.7)
        shiftable[:, span] = size * (laundry_kw + 0.45 * _bump(clock, supper + 1, 0.7)) * dt
        curtailable[:, span] = size * 0.25 * evening * dt

    # Roofs face anywhere from south-east to south-west, which tilts their output to morning or evening.
    facing = 1 + habit("facing", -0.3, 0.3) * np.sin(weather.solar_hour * np.pi / 12)
    columns = {
        "inflexible_kwh": inflexible,
        "shiftable_kwh": shiftable,
        "curtailable_kwh": curtailable,
        "renewable_kwh": solar_kw[:, None] * weather.sun * facing * dt,
        "outdoor_c": np.tile(weather.outdoor_c, (count, 1)),
    }
    return {name: values.round(4, out=values) for name, values in columns.items()}


def _bump(clock: Vector, centre: Vector | float, width: float) -> Vector:
    """A bell curve around the hour `centre`, which wraps midnight."""
    distance = (clock - centre + 12) % 24 - 12
    return np.exp(-0.5 * (distance / width) ** 2)
