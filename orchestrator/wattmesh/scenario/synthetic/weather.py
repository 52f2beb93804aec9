"""Made-up weather at 40° north, shared by the whole community."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from wattmesh_agent.day import Slots, Vector

COLDEST_C = 2
HOTTEST_C = 36

_LATITUDE = np.radians(40)
_NOON_UTC = 12.25


@dataclass(frozen=True)
class Weather:
    outdoor_c: Vector
    sun: Vector
    """Output of level solar panels, as a share of their peak power."""
    solar_hour: Vector
    """Hours after solar noon."""


def draw_weather(days: Sequence[Slots], random: Generator) -> Weather:
    """One value for the middle of each slot."""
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
