"""A forecast from meter history: the mean at each local clock time over the last two whole weeks.

Tomorrow is planned before today has ended, so the newest day that counts is the day before yesterday,
seen from the day forecast.
"""

from collections.abc import Mapping
from datetime import date
from functools import cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from wattmesh_core.calendar import DAY, slots_of
from wattmesh_core.day import Slots, Vector
from wattmesh_core.series.estimates import by_clock, clock_positions, mean_day

FLEXIBLE = ("shiftable_kwh", "curtailable_kwh")
LAG_DAYS = 2
WINDOW_DAYS = 14
"""A judgement: more days even out chance, fewer follow the season. Whole weeks weigh each weekday alike."""
TEST_DAYS = 14
FIRST_GUESS_KW = 0.4
"""A judgement: 3,500 kWh a year. It counts only until there is history."""
ABSURD_TIMES = 5
"""Load or generation of this many times the connection's limit is a fault of the meter. A judgement, set high
since the home's own generation can take either beyond the limit."""


class Measured(NamedTuple):
    """One day's readings by slot, with NaN for what is unknown."""

    net_kwh: Vector
    """Import less export at the grid connection. Bills rest on this alone."""
    load_kwh: Vector
    """Use apart from the devices that draw on top of it, which the plan adds for itself."""
    generation_kwh: Vector
    outdoor_c: Vector
    flexible: Mapping[str, Vector] = {}
    """The parts of `load_kwh` that are known to be `shiftable_kwh` or `curtailable_kwh`."""

    @classmethod
    def of(cls, read: Mapping[str, Vector], added_kwh: Vector, spilled_kwh: Vector) -> "Measured":
        """From a meter's columns, and what the home takes its devices to have added, curtailment included."""
        net = read["import_kwh"] - read.get("export_kwh", 0)
        if "controlled_kwh" in read:
            added_kwh = read["controlled_kwh"] + spilled_kwh
        # Without a meter of its own, generation shows only where it exceeds the load.
        generation = np.maximum(added_kwh - net, 0)
        if "generation_kwh" in read:
            generation = read["generation_kwh"] + spilled_kwh
        outdoor = read.get("outdoor_c", np.full(len(net), np.nan))
        return cls(net, np.maximum(net + generation - added_kwh, 0), generation, outdoor)


class ForecastError(NamedTuple):
    """Mean absolute errors of load less generation, in kW, over the slots that can be compared."""

    days: int
    mean_absolute_kw: float
    naive_kw: float
    """Of repeating the newest day that was known."""
    mean_load_kw: float


def when_empty(load_kwh: Vector, slots: Slots, until: float | None) -> Vector:
    """Until its owner is back, a home uses all day what it does in its quietest slot."""
    starts = slots.starts[0].timestamp() + 3600 * slots.dt * np.arange(len(slots))
    return np.where(starts < (until or 0), load_kwh.min(), load_kwh)


class Forecaster:
    """A home's forecasts from the days that its meter has shown."""

    def __init__(self, days: Mapping[date, Measured], like: Slots, connection_kw: float) -> None:
        self._days, self._limit = days, connection_kw * like.dt
        self._zone, self._minutes = ZoneInfo(str(like.starts[0].tzinfo)), round(like.dt * 60)
        self._history = cache(self._by_clock)

    def predict(self, slots: Slots) -> dict[str, Vector]:
        """A clock time without history gets a small flat load, no generation and an unknown temperature."""
        load, generation, outdoor, *flexible = self._mean(slots.date, WINDOW_DAYS)[:, clock_positions(slots)]
        return {
            "inflexible_kwh": np.nan_to_num(
                np.maximum(load - sum(flexible), 0), nan=FIRST_GUESS_KW * slots.dt
            ),
            **dict(zip(FLEXIBLE, np.nan_to_num(flexible), strict=True)),
            "renewable_kwh": np.nan_to_num(generation),
            "outdoor_c": outdoor,
        }

    def back_test(self, before: date) -> ForecastError | None:
        """Forecast each recent day from only what was known then. None without enough history."""
        errors = []
        for back in range(LAG_DAYS, LAG_DAYS + TEST_DAYS):
            day = before - back * DAY
            load, generation, *_ = self._history(day)
            guesses = (self._mean(day, WINDOW_DAYS), self._mean(day, 1))
            errors.append([*(abs(guess[0] - guess[1] - load + generation) for guess in guesses), load])
        table = np.array(errors).transpose(1, 0, 2) * 60 / self._minutes
        known = np.asarray(np.isfinite(table).all(axis=0))
        if not known.any():
            return None
        return ForecastError(int(known.any(axis=1).sum()), *table[:, known].mean(axis=1).round(4).tolist())

    def _mean(self, day: date, days: int) -> Vector:
        return mean_day(self._history(day - (LAG_DAYS + back) * DAY) for back in range(days))

    def _by_clock(self, day: date) -> Vector:
        """A day's load, generation and temperature by clock time, without what no meter can have seen."""
        slots = slots_of(day, self._zone, self._minutes)
        day_read = self._days.get(day)
        if day_read is None or len(day_read.net_kwh) != len(slots):
            day_read = Measured(*np.full((4, len(slots)), np.nan))
        net, values = day_read.net_kwh, [day_read.load_kwh, day_read.generation_kwh, day_read.outdoor_c]
        values += [day_read.flexible.get(name, 0 * day_read.load_kwh) for name in FLEXIBLE]
        credible = (np.abs(net) <= self._limit) & ~(np.fmax(*values[:2]) > ABSURD_TIMES * self._limit)
        return by_clock(slots, np.where(credible, values, np.nan))
