"""Made-up weather and roofs. They share no formula with the agent's model.

The sun follows Spencer's series, a clear sky is Haurwitz's, its split is Erbs's, and a tilted plane is Hay
and Davies's. The panels reflect, warm up and stand behind a hill; the forecast misses each day and hour.
"""

from dataclasses import dataclass
from datetime import date, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from wattmesh_agent.forecast import Measured
from wattmesh_core.calendar import day_start, slots_of

KONSTANZ = (47.66, 9.18, "Europe/Berlin")
SYDNEY = (-33.87, 151.21, "Australia/Sydney")
ADELAIDE = (-34.93, 138.60, "Australia/Adelaide")
FONTANA = (34.09, -117.44, "America/Los_Angeles")


def sun(times, latitude, longitude):
    """Its elevation, and its bearing from north, in radians."""
    instants = times.astype("int64").astype("datetime64[s]")
    g = 2 * np.pi * (instants - instants.astype("datetime64[Y]")).astype(float) / 86400 / 365
    waves = np.array([np.ones_like(g), np.cos(g), np.sin(g), np.cos(2 * g), np.sin(2 * g)])
    declination = np.array([0.006918, -0.399912, 0.070257, -0.006758, 0.000907]) @ waves
    minutes = 229.18 * np.array([0.000075, 0.001868, -0.032077, -0.014615, -0.040849]) @ waves
    angle, phi = np.radians((times % 86400 / 60 + minutes) / 4 + longitude - 180), np.radians(latitude)
    elevation = np.arcsin(
        np.sin(phi) * np.sin(declination) + np.cos(phi) * np.cos(declination) * np.cos(angle)
    )
    bearing = np.arctan2(np.sin(angle), np.cos(angle) * np.sin(phi) - np.tan(declination) * np.cos(phi))
    return elevation, bearing + np.pi


class Sky:
    """The weather of the 45 days either side of `today`."""

    def __init__(self, place, today, seed=1, clear=None):
        self.latitude, self.longitude, zone = place
        self.zone, self.today, rng = ZoneInfo(zone), today, np.random.default_rng(seed)
        self.now = day_start(today, self.zone).timestamp() + 12 * 3600
        self._knots = self.now - 45.5 * 86400 + 900 * np.arange(90 * 96)
        days = 0.12 + 0.88 * rng.beta(0.7, 0.7, 90) if clear is None else clear(np.arange(90) - 45)
        told = np.repeat(days, 96) + np.repeat(rng.normal(0, 0.05, 90 * 24), 4)
        missed = np.repeat(rng.normal(0, 0.08, 90), 96) + np.repeat(rng.normal(0, 0.08, 90 * 24), 4)
        self._told, self._true = (
            told.clip(0.05, 1),
            (told + missed + rng.normal(0, 0.08, 90 * 96)).clip(0.05, 1),
        )

    def forecast(self, times):
        return self._weather(times, self._told)

    def truth(self, times):
        return self._weather(times, self._true)

    def _weather(self, times, clearness):
        height = np.maximum(np.sin(sun(times, self.latitude, self.longitude)[0]), 1e-6)
        total = 1098 * height * np.exp(-0.057 / height) * np.interp(times, self._knots, clearness)
        k = total / (1367 * height)
        share = np.where(k < 0.22, 1 - 0.09 * k, np.polyval([12.336, -16.638, 4.388, -0.1604, 0.9511], k))
        celsius = 12 - 6 * np.cos(2 * np.pi * (times / 86400 + self.longitude / 360 - 0.12))
        return total * (1 - share), total * share, celsius


@dataclass
class Roof:
    planes: tuple = ((5, 38, 195),)
    """The kW, tilt and bearing of each."""
    hill: tuple = (0, 0, 0)
    """Between these two bearings, it hides a sun below this elevation."""
    inverter_kw: float = np.inf

    def kw(self, sky, times):
        direct, diffuse, celsius = sky.truth(times)
        elevation, bearing = sun(times, sky.latitude, sky.longitude)
        height, (left, right, top) = np.maximum(np.sin(elevation), 0.03), np.radians(self.hill)
        is_seen = ~((bearing > left) & (bearing < right) & (elevation < top))
        near_sun, kw = direct / height / 1367, 0
        for size, tilt, facing in self.planes:
            tilt, facing = np.radians([tilt, facing])
            cos = np.sin(elevation) * np.cos(tilt) + np.cos(elevation) * np.sin(tilt) * np.cos(
                bearing - facing
            )
            through = np.clip(1 - 0.05 * (1 / np.maximum(cos, 1e-3) - 1), 0, 1)
            light = (direct + diffuse * near_sun) * np.maximum(cos, 0) / height * through * is_seen
            light += diffuse * (1 - near_sun) * np.cos(tilt / 2) ** 2
            light += 0.15 * (direct + diffuse) * np.sin(tilt / 2) ** 2
            kw += 0.9 * size * light / 1000 * (1 - 0.004 * (celsius + 0.03 * light - 25))
        return np.minimum(kw, self.inverter_kw)

    def days(self, sky, minutes, *, metered=True) -> dict[date, Measured]:
        """The meter's readings from 30 days before the sky's today to 7 after."""
        rng, found = np.random.default_rng(7), {}
        for day in (sky.today + timedelta(each) for each in range(-30, 8)):
            slots = slots_of(day, sky.zone, minutes)
            times = slots.starts[0].timestamp() + 150 + 300 * np.arange(len(slots) * minutes // 5)
            made = self.kw(sky, times).reshape(len(slots), -1).mean(1) * slots.dt
            net = (0.4 + 0.5 * (slots.clock > 17)) * rng.gamma(4, 0.25, len(slots)) * slots.dt - made
            read = {"import_kwh": np.maximum(net, 0), "export_kwh": np.maximum(-net, 0)}
            found[day] = Measured.of(read | ({"generation_kwh": made} if metered else {}), 0 * net, 0 * net)
        return found
