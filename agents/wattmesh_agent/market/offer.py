"""A day's tariff as the vertical market holds it."""

from datetime import datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from wattmesh_agent.day import DayTariff, Slots
from wattmesh_agent.market.fixed import ONE, divide_towards_zero, fixed_tuple, to_float


class Offer(NamedTuple):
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
    def of(cls, slots: Slots, tariff: DayTariff, *, vertical: bool = True) -> "Offer":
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
    def end(self) -> int:
        """When the day ends, in Unix seconds."""
        return self.start + 60 * self.slot_minutes * len(self.energy_price)

    def peak_charge(self, highest_draw: int) -> int:
        """For the most drawn in any slot. The only division in a bill; it rounds as the contract does."""
        return divide_towards_zero(self.peak_price * highest_draw * 60, self.slot_minutes)

    def slots(self) -> Slots:
        zone, seconds = ZoneInfo(self.timezone), 60 * self.slot_minutes
        starts = (
            datetime.fromtimestamp(self.start + seconds * t, zone) for t in range(len(self.energy_price))
        )
        return Slots(tuple(starts), self.slot_minutes / 60)

    def tariff(self) -> DayTariff:
        return DayTariff(
            energy_price=to_float(self.energy_price),
            peak_price=self.peak_price / ONE,
            feed_in_price=to_float(self.feed_in_price),
            dr_slots=np.array(self.event_slots, dtype=np.bool_),
            dr_price=to_float(self.event_price),
            dr_rule="scheduled" if self.scheduled_rule else "baseline",
            peer_price=to_float(self.peer_price) if self.peer_price else None,
        )
