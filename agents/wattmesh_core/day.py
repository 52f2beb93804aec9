"""What a home knows when it plans one market day. Energy is kWh in the slot; prices are per kWh."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from datetime import date, datetime
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Mask = NDArray[np.bool_]
DemandResponseRule = Literal["scheduled", "baseline"]


@dataclass(frozen=True)
class Slots:
    """The slots of one local calendar day, which has 23, 24 or 25 hours, or a rolling run of slots."""

    starts: tuple[datetime, ...]
    """Each slot's start, in the community's time zone."""
    dt: float
    """A slot's length in hours."""
    elapsed: float | None = None
    """None for a calendar day. A rolling run begins now, this many hours into its first slot."""

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def date(self) -> date:
        return self.starts[0].date()

    @property
    def rolling(self) -> bool:
        return self.elapsed is not None

    @property
    def hours(self) -> Vector:
        """The time that is left in each slot."""
        hours = np.full(len(self), self.dt)
        hours[0] -= self.elapsed or 0
        return hours

    @cached_property
    def clock(self) -> Vector:
        """Each slot's start as a local hour, such as 13.25."""
        return np.array([start.hour + start.minute / 60 for start in self.starts])

    @property
    def day_ends(self) -> list[int]:
        """For each calendar day, the index after its last slot here."""
        return [*(t for t in range(1, len(self)) if self.starts[t].day != self.starts[t - 1].day), len(self)]

    def spread(self, by_slot: Mapping[int, float]) -> Vector:
        """With zero for the other slots."""
        return np.array([by_slot.get(slot, 0.0) for slot in range(len(self))])

    def within(self, hours: tuple[float, float]) -> Mask:
        """Which slots start in the local hours `a <= h < b`; the window may wrap midnight."""
        return np.asarray(is_within(self.clock, hours))


def is_within(clock: Vector | float, hours: tuple[float, float]) -> Mask | bool:
    first, last = hours
    return (clock >= first) & (clock < last) if first <= last else (clock >= first) | (clock < last)


@dataclass(frozen=True)
class DayTariff:
    """The public prices of one day, slot by slot."""

    energy_price: Vector
    peak_price: float
    """Per kW of the day's highest draw from the grid."""
    feed_in_price: Vector
    dr_slots: Mask
    """The slots of a demand-response event."""
    dr_price: Vector
    """Zero outside `dr_slots`."""
    dr_rule: DemandResponseRule
    peer_price: Vector | None
    """None pays peer trades at the clearing price."""


@dataclass(frozen=True)
class Forecast:
    """One home's private series for the day. Absent columns are zero."""

    inflexible_kwh: Vector
    shiftable_kwh: Vector
    curtailable_kwh: Vector
    renewable_kwh: Vector
    outdoor_c: Vector
    dr_baseline_kwh: Vector

    @property
    def load_kwh(self) -> Vector:
        return self.inflexible_kwh + self.shiftable_kwh + self.curtailable_kwh


FORECAST_COLUMNS = tuple(field.name for field in fields(Forecast))

HomeState = dict[str, float | None]
"""The levels that carry over to the next day, such as `battery_kwh`. Absent or None starts as configured."""


def overlaid(series: Mapping[str, Vector], better: Mapping[str, Vector]) -> dict[str, Vector]:
    """`series`, but for the slots in which `better` has a number."""
    return {**series, **{name: np.where(np.isnan(new), series[name], new) for name, new in better.items()}}
