"""A day's tariff as the vertical market holds it."""

from datetime import datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from wattmesh_core.day import DayTariff, Slots
from wattmesh_core.market.fixed import ONE, divide_towards_zero, fixed_tuple, to_float


class ChainTariff(NamedTuple):
    """The grid's prices for one day, in fixed point: `VerticalMarket.Tariff`."""

    start: int
    timezone: str
    slot_minutes: int
    energy_price: tuple[int, ...]
    peak_price: int
    vertical: bool
    feed_in_price: tuple[int, ...]
    event_slots: tuple[bool, ...]
    event_price: tuple[int, ...]
    scheduled_rule: bool
    peer_price: tuple[int, ...]

    @classmethod
    def of(cls, slots: Slots, tariff: DayTariff, *, vertical: bool = True) -> "ChainTariff":
        return cls(
            start=int(slots.starts[0].timestamp()),
            timezone=str(slots.starts[0].tzinfo),
            slot_minutes=round(slots.dt * 60),
            energy_price=fixed_tuple(tariff.energy_price),
            peak_price=round(tariff.peak_price * ONE),
            vertical=vertical,
            feed_in_price=fixed_tuple(tariff.feed_in_price),
            event_slots=tuple(tariff.dr_slots.tolist()),
            event_price=fixed_tuple(tariff.dr_price),
            scheduled_rule=tariff.dr_rule == "scheduled",
            peer_price=() if tariff.peer_price is None else fixed_tuple(tariff.peer_price),
        )

    @property
    def slot_seconds(self) -> int:
        return 60 * self.slot_minutes

    @property
    def end(self) -> int:
        """When the day ends, in Unix seconds."""
        return self.start + self.slot_seconds * len(self.energy_price)

    def slot_at(self, time: float) -> int:
        return int(time - self.start) // self.slot_seconds

    def slot_end(self, time: float) -> int:
        return self.start + (self.slot_at(time) + 1) * self.slot_seconds

    def peak_charge(self, highest_draw: int) -> int:
        """For the most drawn in any slot. The only division in a bill; it rounds as the contract does."""
        return divide_towards_zero(self.peak_price * highest_draw * 60, self.slot_minutes)

    def slots(self) -> Slots:
        zone, seconds = ZoneInfo(self.timezone), self.slot_seconds
        starts = (
            datetime.fromtimestamp(self.start + seconds * t, zone) for t in range(len(self.energy_price))
        )
        return Slots(tuple(starts), self.slot_minutes / 60)

    def nearest(self, slots: Slots) -> list[int]:
        """For each slot of another day, the slot of this one at the nearest clock time."""
        return list(np.abs(slots.clock[:, None] - self.slots().clock).argmin(axis=1).tolist())

    def repeated(self, slots: Slots) -> "ChainTariff":
        """These prices by clock time on another day, without the events."""
        nearest = self.nearest(slots)
        return self._replace(
            start=int(slots.starts[0].timestamp()),
            energy_price=tuple(self.energy_price[t] for t in nearest),
            feed_in_price=tuple(self.feed_in_price[t] for t in nearest),
            event_slots=(False,) * len(slots),
            event_price=(0,) * len(slots),
            peer_price=(),
        )

    def price_scale(self) -> float:
        """What a kWh typically costs. Penalties scale with it, so the currency changes only the unit."""
        prices = self.prices()
        draw = float(np.abs(prices.energy_price).mean()) + prices.peak_price / 24
        return (
            max(draw, float(np.abs(prices.feed_in_price).mean()), float(np.abs(prices.dr_price).mean()))
            or 1.0
        )

    def prices(self) -> DayTariff:
        return DayTariff(
            energy_price=to_float(self.energy_price),
            peak_price=self.peak_price / ONE,
            feed_in_price=to_float(self.feed_in_price),
            dr_slots=np.array(self.event_slots, dtype=np.bool_),
            dr_price=to_float(self.event_price),
            dr_rule="scheduled" if self.scheduled_rule else "baseline",
            peer_price=to_float(self.peer_price) if self.peer_price else None,
        )
