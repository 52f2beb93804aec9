"""Made-up load and sun for a home without a meter. A seed and a date always give the same day."""

import numpy as np

from wattmesh_agent.day import Slots, Vector
from wattmesh_agent.service.config import SyntheticConfig


class Synthetic:
    def __init__(self, config: SyntheticConfig) -> None:
        self._config = config

    def by_slot(self, slots: Slots) -> dict[str, Vector]:
        size, supper = np.random.default_rng(self._config.seed).uniform((0.6, 18), (1.6, 21))
        noise = np.random.default_rng((self._config.seed, slots.date.toordinal()))
        weather = np.random.default_rng(slots.date.toordinal())
        hour = np.array([start.hour + start.minute / 60 for start in slots.starts]) + slots.dt / 2
        load_kw = 0.25 + 0.5 * np.exp(-((hour - 7.5) ** 2) / 2) + np.exp(-((hour - supper) ** 2) / 6)
        sun = np.cos((hour - 13) * np.pi / 13).clip(0) ** 2 * (abs(hour - 13) < 6.5)
        return {
            "inflexible_kwh": size * load_kw * noise.lognormal(0, 0.2, len(slots)) * slots.dt,
            "renewable_kwh": self._config.solar_kw * weather.uniform(0.5, 0.85) * sun * slots.dt,
            "outdoor_c": weather.normal(16, 1.5) + 5 * np.cos((hour - 15) * np.pi / 12),
        }
