"""A forecast from meter history: the mean at each local clock time over the last two whole weeks.

Tomorrow is planned before today has ended, so the newest day that counts is the day before yesterday,
seen from the day forecast.
"""

from collections.abc import Callable
from datetime import date
from functools import cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from wattmesh_agent.calendar import slots_of
from wattmesh_agent.day import Slots, Vector
from wattmesh_agent.service.clock import DAY
from wattmesh_agent.service.meter import Measured

LAG_DAYS = 2
WINDOW_DAYS = 14
TEST_DAYS = 14
FIRST_GUESS_KW = 0.4
ABSURD_TIMES = 5
"""Load or generation of this many times the connection's limit is a fault of the meter."""


class ForecastError(NamedTuple):
    """Mean absolute errors of load less generation, in kW, over the slots that can be compared."""

    days: int
    mean_absolute_kw: float
    naive_kw: float
    """Of repeating the newest day that was known."""
    mean_load_kw: float


class Forecaster:
    """It remembers what it has read, so make a new one for each day's forecast."""

    def __init__(self, measure: Callable[[Slots], Measured], like: Slots, connection_kw: float) -> None:
        self._measure, self._limit = measure, connection_kw * like.dt
        self._zone, self._minutes = ZoneInfo(str(like.starts[0].tzinfo)), round(like.dt * 60)
        self._history = cache(self._by_clock)

    def predict(self, slots: Slots) -> dict[str, Vector]:
        """A clock time without history gets a small flat load, no generation and an unknown temperature."""
        load, generation, outdoor = self._mean(slots.date, WINDOW_DAYS)[:, self._clock(slots)]
        return {
            "inflexible_kwh": np.nan_to_num(load, nan=FIRST_GUESS_KW * slots.dt),
            "renewable_kwh": np.nan_to_num(generation),
            "outdoor_c": outdoor,
        }

    def back_test(self, before: date) -> ForecastError | None:
        """Forecast each recent day from only what was known then. None without enough history."""
        errors = []
        for back in range(LAG_DAYS, LAG_DAYS + TEST_DAYS):
            day = before - back * DAY
            load, generation, _ = self._history(day)
            guesses = (self._mean(day, WINDOW_DAYS), self._mean(day, 1))
            errors.append([*(abs(guess[0] - guess[1] - load + generation) for guess in guesses), load])
        table = np.array(errors).transpose(1, 0, 2) * 60 / self._minutes
        known = np.asarray(np.isfinite(table).all(axis=0))
        if not known.any():
            return None
        return ForecastError(int(known.any(axis=1).sum()), *table[:, known].mean(axis=1).round(4).tolist())

    def _mean(self, day: date, days: int) -> Vector:
        window = np.array([self._history(day - (LAG_DAYS + back) * DAY) for back in range(days)])
        counts = np.isfinite(window).sum(axis=0)
        return np.where(counts > 0, np.nansum(window, axis=0) / np.maximum(counts, 1), np.nan)

    def _by_clock(self, day: date) -> Vector:
        """Load, generation and temperature. Of an hour that the day had twice, the second counts."""
        slots = slots_of(day, self._zone, self._minutes)
        net, *values = self._measure(slots)
        table = np.full((len(values), 24 * 60 // self._minutes), np.nan)
        credible = (np.abs(net) <= self._limit) & ~(np.fmax(*values[:2]) > ABSURD_TIMES * self._limit)
        table[:, self._clock(slots)] = np.where(credible, values, np.nan)
        return table

    def _clock(self, slots: Slots) -> list[int]:
        return [(start.hour * 60 + start.minute) // self._minutes for start in slots.starts]
