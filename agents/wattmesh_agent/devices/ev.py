"""A car: a battery that is unplugged while away, is full when it leaves, and loses its trip on leaving."""

from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from wattmesh_agent.devices.base import (
    CHARGE,
    DISCHARGE,
    HOLD,
    DeviceChart,
    Hours,
    Number,
    Order,
    Situation,
    Step,
    mode_of,
    setting,
)
from wattmesh_agent.devices.battery import Storage, StorageSpec
from wattmesh_agent.devices.part import Limit, Part, Priority, Range
from wattmesh_core.day import Forecast, Slots, Vector, is_within

_NEEDED_KW = 1e-3


class EvSpec(StorageSpec):
    """An electric car that makes one trip a day and is full when it leaves."""

    kind: Literal["ev"] = "ev"
    trip_kwh: Number = setting(8.0, "kWh", "Energy that the daily trip takes.")
    away: Hours = setting((9.0, 18.0), "local hours", "When the car is not plugged in at home.")
    min_charge_kw: Number = setting(0.0, "kW", "The least power at which the charger runs, often 1.4.")

    noun, modes, has_plug = "Car", (HOLD, CHARGE, DISCHARGE), True
    chart = DeviceChart("car", "Electric cars", "No car is charged.")

    @model_validator(mode="after")
    def _check_power(self) -> Self:
        if self.min_charge_kw > self.charge_kw:
            raise ValueError(f"min_charge_kw is above charge_kw ({self.charge_kw:g}); lower min_charge_kw")
        return self

    def part(self, slots: Slots, forecast: Forecast, carried: float | None) -> Part:
        hours, departures = slots.hours * ~slots.within(self.away), []
        if self._travels:
            # The clock gives one trip a day, also when the window wraps midnight or the clocks change.
            departures = [int(np.argmax(slots.within((self.away[0] % 24, 24))))]
        # A car that leaves at midnight is charged for that trip on the day before.
        return Ev(
            self, slots, carried, hours, departures, [0, len(slots)] if departures == [0] else departures
        )

    def live_part(self, slots: Slots, forecast: Forecast, now: Situation) -> Part:
        hours, level = slots.hours * ~slots.within(self.away), now.level
        plugged = bool(hours[0]) if now.plugged is None else now.plugged
        hours[0] = slots.hours[0] * plugged
        if not plugged and level is not None:  # Its charger may still show the level at which it left.
            level = min(level, max(self.capacity_kwh - self.trip_kwh, 0))
        clock = [*slots.clock, (slots.clock[-1] + slots.dt) % 24]
        full_at = [t for t in range(1, len(clock)) if self._leaves(clock[t], clock[t - 1])]
        part = Ev(self, slots, level, hours, [t for t in full_at if t < len(slots)], full_at)
        part.limits = [limit for limit in part.limits if limit.priority != Priority.END_OF_DAY or not full_at]
        return part

    def order(self, kw: float, least_kw: float, now: Situation, step: Step) -> Order:
        """A power below the charger's least is rounded: upwards if the car cannot wait."""
        if least_kw > _NEEDED_KW:
            return Order(max(kw, self.min_charge_kw), CHARGE)
        if 0 < kw < self.min_charge_kw:
            kw = self.min_charge_kw if 2 * kw >= self.min_charge_kw else 0.0
        return Order(0.0 if mode_of(kw) == HOLD else kw, mode_of(kw))

    def command(self, mode: str, kw: float | None) -> Order:
        return super().command(mode, max(kw, self.min_charge_kw) if kw and mode == CHARGE else kw)

    def idle_order(self) -> Order:
        return Order(self.charge_kw, CHARGE)

    def run(self, order: Order | None, now: Situation, step: Step) -> tuple[float, float]:
        """Left alone, a car charges as soon as it is plugged in."""
        plugged = not is_within(step.clock, self.away) if now.plugged is None else now.plugged
        return self.exchange((order.kw if order else self.charge_kw) * plugged, now.level or 0.0, step.hours)

    def enter_slot(self, level: float | None, clock: float, previous_clock: float) -> float | None:
        return max((level or 0.0) - self.trip_kwh, 0) if self._leaves(clock, previous_clock) else level

    @property
    def _travels(self) -> bool:
        return self.away[0] != self.away[1] and self.away != (24, 0)

    def _leaves(self, clock: float, previous_clock: float) -> bool:
        """Whether the hour of leaving has passed between the two. A clock that is set back falls by less."""
        return self._travels and (previous_clock - self.away[0]) % 24 - (clock - self.away[0]) % 24 > 2


class Ev(Storage):
    def __init__(
        self,
        spec: EvSpec,
        slots: Slots,
        carried_kwh: float | None,
        hours: Vector,
        departures: list[int],
        full_at: list[int],
    ) -> None:
        super().__init__(spec, slots, carried_kwh, hours)
        trip, level = np.zeros(len(slots)), self.ranges["level_kwh"]
        self.ranges = {**self.ranges, "trip": Range.up_to(trip)}
        trip[departures] = spec.trip_kwh
        if departures:  # The trip may use the reserve.
            level.lower[departures[0] + 1 :] = min(level.lower[-1], max(spec.capacity_kwh - spec.trip_kwh, 0))
        full = spec.capacity_kwh
        not_full = f"the car leaves {{amount}} short of a full {full:g} kWh"
        stranded = f"the car lacks {{amount}} for its trip of {spec.trip_kwh:g} kWh"
        limits = (
            Limit("trip_kwh", Priority.TRIP, "trip", departures, "lower", spec.trip_kwh, "kWh", stranded),
            Limit("capacity_kwh", Priority.FULL_CAR, "level_kwh", full_at, "lower", full, "kWh", not_full),
        )
        self.limits = (*(limit for limit in limits if limit.entries), *self.limits)
