"""Made-up load and solar output, as arrays of homes by slots."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from wattmesh.scenario.model import spans_of
from wattmesh.scenario.synthetic.weather import draw_weather
from wattmesh_agent.day import Slots, Vector
from wattmesh_agent.spec import HomeSpec

_HIGHEST_FIXED_KW = 5


def draw_columns(solar_kw: Vector, days: Sequence[Slots], random: Generator) -> dict[str, Vector]:
    count, dt = len(solar_kw), days[0].dt
    weather = draw_weather(days, random)

    def each_home(low: float, high: float) -> Vector:
        return random.uniform(low, high, (count, 1))

    size, standby_kw = each_home(0.6, 1.6), each_home(0.1, 0.25)
    breakfast, supper, daytime_use = each_home(6.5, 8.5), each_home(18.5, 21), each_home(0, 1) ** 2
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
    facing = 1 + each_home(-0.3, 0.3) * np.sin(weather.solar_hour * np.pi / 12)
    columns = {
        "inflexible_kwh": inflexible,
        "shiftable_kwh": shiftable,
        "curtailable_kwh": curtailable,
        "renewable_kwh": solar_kw[:, None] * weather.sun * facing * dt,
        "outdoor_c": np.tile(weather.outdoor_c, (count, 1)),
    }
    return {name: values.round(4, out=values) for name, values in columns.items()}


def thermostat_kwh(homes: Sequence[HomeSpec], outdoor_c: Vector, dt: float) -> Vector:
    """What holding each home at its setpoint takes."""
    used = np.zeros((len(homes), len(outdoor_c)))
    for row, home in zip(used, homes, strict=True):
        if hvac := home.hvac:
            heating_kw = hvac.beta * (hvac.setpoint_c - outdoor_c) / hvac.alpha
            lowest = 0 if hvac.mode == "heating" else -hvac.max_kw
            row[:] = np.abs(heating_kw.clip(lowest, 0 if hvac.mode == "cooling" else hvac.max_kw)) * dt
    return used


def _bump(clock: Vector, centre: Vector | float, width: float) -> Vector:
    """A bell curve around the hour `centre`, which wraps midnight."""
    distance = (clock - centre + 12) % 24 - 12
    return np.exp(-0.5 * (distance / width) ** 2)
