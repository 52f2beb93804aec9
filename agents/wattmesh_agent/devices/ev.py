"""A car: a store that is unplugged while away, has its target when it is needed, and loses its trip."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, model_validator

from wattmesh_agent.devices.part import Limit, Part, Priority, Range
from wattmesh_agent.devices.records import (
    CHARGE,
    DISCHARGE,
    HOLD,
    NEGLIGIBLE_KW,
    DeviceChart,
    Order,
    Situation,
    Step,
    mode_of,
)
from wattmesh_agent.devices.settings import Hours, Number, setting
from wattmesh_agent.devices.storage import Storage, StorageSpec
from wattmesh_core.day import Forecast, Slots, Vector, is_within

_LEAST_AMPERES = 6
"""Of every charger that follows IEC 61851."""
_OLD_DISCHARGE_KW = 5.0
_SURE_SHARE = 0.85
"""Of a power that was seen. A judgement: it covers a cold battery or a low voltage, at little cost."""


def _for_each_weekday(values: tuple[float, ...]) -> tuple[float, ...]:
    if len(values) not in (1, 7) or min(values) < 0:
        raise ValueError("give one number that is not negative, or seven from Monday to Sunday")
    return values


_Weekly = Annotated[
    tuple[Number, ...],
    BeforeValidator(lambda given: given if isinstance(given, list | tuple) else (given,)),
    AfterValidator(_for_each_weekday),
]


class EvSpec(StorageSpec):
    """An electric car that makes one trip a day."""

    kind: Literal["ev"] = "ev"
    discharge_kw: Number = setting(0.0, "kW", "Highest discharging power. Omitted in version 1: 5.")
    trip_kwh: Number = setting(8.0, "kWh", "Energy that the daily trip takes.")
    away: Hours = setting((9.0, 18.0), "local hours", "When the car is usually not plugged in at home.")
    target_kwh: _Weekly | None = setting(
        None, "", "The charge that it must have; one number, or seven from Monday. Omitted: full."
    )
    ready_by: _Weekly | None = setting(
        None, "", "The local hour by which it must have it; one or seven. Omitted: when it leaves."
    )
    margin_minutes: Number = setting(60.0, "minutes", "Live charging ends so much earlier.", ge=0, le=720)
    min_charge_kw: Number = setting(0.0, "kW", "The least power at which the charger runs, often 1.4.")
    phases: int | None = setting(None, "", "Of a charger that takes whole amperes, from 6 up.", ge=1, le=3)
    volts: Number = setting(230.0, "V", "Of each phase.", ge=100, le=400)

    noun, modes, has_plug = "Car", (HOLD, CHARGE, DISCHARGE), True
    chart = DeviceChart("car", "Electric cars", "No car is charged.")

    @model_validator(mode="after")
    def _check_car(self) -> Self:
        if self._least_kw > self.charge_kw:
            raise ValueError(
                f"min_charge_kw is above charge_kw ({self.charge_kw:g}); lower min_charge_kw or phases"
            )
        if max(self.target_kwh or [0]) > self.capacity_kwh:
            raise ValueError(
                f"target_kwh is above capacity_kwh ({self.capacity_kwh:g}). It is in kWh, not per cent"
            )
        if max(self.ready_by or [0]) > 24:
            raise ValueError("ready_by is an hour from 0 to 24, such as 6.5")
        return self

    def as_in_old_files(self) -> tuple[Self, str | None]:
        if "discharge_kw" in self.model_fields_set:
            return self, None
        warning = f"{self.name} sets no discharge_kw, so it may feed {_OLD_DISCHARGE_KW:g} kW back"
        return self.model_copy(
            update={"discharge_kw": _OLD_DISCHARGE_KW}
        ), f"{warning}. Most cars cannot: add `discharge_kw: 0`."

    def need_on(self, weekday: int) -> tuple[float, float]:
        """The target and its hour."""
        targets, hours = self.target_kwh or (self.capacity_kwh,), self.ready_by or self.away[:1]
        return targets[weekday % len(targets)], hours[weekday % len(hours)]

    def is_plugged(self, sensed: bool | None, clock: float) -> bool:
        return not is_within(clock, self.away) if sensed is None else sensed

    def part(self, slots: Slots, forecast: Forecast, carried: float | None) -> Part:
        def slot_at(hour: float) -> int:
            # The clock gives one trip a day, also when the window wraps midnight or the clocks change.
            return int(np.argmax(slots.within((hour % 24, 24))))

        hours, departures = slots.hours * ~slots.within(self.away), [slot_at(self.away[0])] * self._travels
        (target, hour), needs = self.need_on(slots.date.weekday()), {}
        if self._travels or self.ready_by:
            needs[slot_at(hour)] = target
        if 0 in needs:  # A car that leaves at midnight is charged for that trip on the day before.
            needs[len(slots)] = self.need_on(slots.date.weekday() + 1)[0]
        return Ev(self, slots, Situation(carried), hours, departures, needs)

    def live_part(self, slots: Slots, forecast: Forecast, now: Situation) -> Part:
        hours, plugged = slots.hours * ~slots.within(self.away), self.is_plugged(now.plugged, slots.clock[0])
        hours[0] = slots.hours[0] * plugged
        clock = [*slots.clock, (slots.clock[-1] + slots.dt) % 24]
        days = [start.weekday() for start in slots.starts]
        days.append(days[-1] + (clock[-1] < clock[-2]))
        departures = [t for t in range(1, len(slots)) if self._travels and _passes(self.away[0], clock, t)]
        needs, late = {}, {}
        for t in range(1, len(clock)) if self._travels or self.ready_by else ():
            target, hour = self.need_on(days[t])
            if _passes(hour, clock, t):
                needs[t], late[t] = target, (clock[t] - hour) % 24
        if now.target:  # Until then it stays at home.
            ahead = (now.target[1] - slots.starts[0].timestamp()) / 3600
            if (t := max(math.ceil(ahead / slots.dt), 1)) <= len(slots):
                needs[t], late[t] = now.target[0], t * slots.dt - ahead
                if plugged:
                    hours[:t], departures = slots.hours[:t], [each for each in departures if each >= t]
        if not plugged:  # Its charger may still show the level at which it left.
            back = max(self.need_on(days[0])[0] - self.trip_kwh, 0)
            now = now._replace(level=back if now.level is None else min(now.level, back))
        part = Ev(self, slots, now, hours, departures, needs)
        part.limits = [limit for limit in part.limits if limit.priority != Priority.END_OF_DAY or not needs]
        if now.most_kw < math.inf:
            part.limits.append(self._in_time(part, now, hours, departures, needs, late))
        return part

    def order(self, kw: float, least_kw: float, now: Situation, step: Step) -> Order:
        """A power between the charger's steps is rounded: upwards if the car cannot wait.

        It charges at once under its least charge, and until its sensor has first been seen to move.
        """
        level, untried = now.level or 0.0, "moves" not in now.memory and not step.scarce
        urgent = level < self.reserve_kwh - 0.01 or (untried and level < 0.99 * self.capacity_kwh)
        if urgent and self.is_plugged(now.plugged, step.clock):
            return self.idle_order()
        if kw > self.most_kw(now.memory) - NEGLIGIBLE_KW:  # So that it shows if it can do more again.
            return self.idle_order()
        if least_kw > NEGLIGIBLE_KW:
            return Order(self._stepped(max(kw, self._least_kw), 1 - 1e-3), CHARGE)
        if kw > 0:
            kw = self._stepped(max(kw, self._least_kw), 0.5) if 2 * kw >= self._least_kw else 0.0
        return Order(0.0 if mode_of(kw) == HOLD else kw, mode_of(kw))

    def capped(self, order: Order | None, kw: float, now: Situation, step: Step) -> Order:
        if kw > 0:
            kw = self._stepped(kw) if kw >= self._least_kw else 0.0
        return super().capped(order, kw, now, step)

    def command(self, mode: str, kw: float | None) -> Order:
        if mode != CHARGE:
            return super().command(mode, kw)
        return super().command(mode, self._stepped(max(kw or self.charge_kw, self._least_kw), 0.5))

    def idle_order(self) -> Order:
        return Order(self._stepped(self.charge_kw, 0.5), CHARGE)

    def run(self, order: Order | None, now: Situation, step: Step) -> tuple[float, float]:
        """Left alone, a car charges as soon as it is plugged in."""
        kw = (order.kw if order else self.charge_kw) * self.is_plugged(now.plugged, step.clock)
        return self.exchange(kw, now, step.hours)

    def _in_time(
        self,
        part: Part,
        now: Situation,
        hours: Vector,
        departures: list[int],
        needs: dict[int, float],
        late: dict[int, float],
    ) -> Limit:
        """Until it next leaves: its least charge, and the level from which a sure power meets each target."""
        kw = _SURE_SHARE * np.minimum(self.sure_kw(now.memory), now.most_kw).clip(0.1)
        tenths = np.linspace(0, self.capacity_kwh, 11)
        taken = np.cumsum([0, *(tenths[1] / kw / self.charge_efficiency)])
        so_far, end = np.cumsum([0, *hours]), min([*departures, len(hours)])
        floor = np.full(end + 1, self.reserve_kwh)
        for t in (t for t in needs if t <= end):
            left = (so_far[t] - so_far[: t + 1] - late[t] - self.margin_minutes / 60).clip(0)
            wanted = np.interp(np.interp(needs[t], tenths, taken) - left, taken, tenths)
            floor[: t + 1] = np.maximum(floor[: t + 1], wanted)
        gain = min(self.most_kw(now.memory), max(now.most_kw, 0)) * self.charge_efficiency * so_far[: end + 1]
        floor = np.minimum(floor, part.ranges["level_kwh"].lower[0] + 0.999 * gain)
        behind = "the car is {amount} behind"
        return Limit(
            "margin_minutes", Priority.MARGIN, "level_kwh", range(end + 1), "lower", floor, "kWh", behind
        )

    def _stepped(self, kw: float, up: float = 1e-6) -> float:
        """In whole amperes, if the charger needs that. A part of one above `1 - up` is rounded upwards."""
        step = (self.phases or 0) * self.volts / 1000
        return min(math.floor(kw / step + up), round(self.charge_kw / step)) * step if step else kw

    @property
    def _least_kw(self) -> float:
        return max(self.min_charge_kw, _LEAST_AMPERES * (self.phases or 0) * self.volts / 1000)

    @property
    def _travels(self) -> bool:
        return self.away[0] != self.away[1] and self.away != (24, 0)


def _passes(hour: float, clock: list[float], t: int) -> bool:
    """Whether `hour` has passed since the slot before. A clock that is set back falls by less."""
    return (clock[t - 1] - hour) % 24 - (clock[t] - hour) % 24 > 2


class Ev(Storage):
    prompt = ("charge_kwh",)

    def __init__(
        self,
        spec: EvSpec,
        slots: Slots,
        now: Situation,
        hours: Vector,
        departures: list[int],
        needs: dict[int, float],
    ) -> None:
        """`needs` has the least level at the start of some slots."""
        super().__init__(spec, slots, now, hours)
        trip, level = np.zeros(len(slots)), self.ranges["level_kwh"]
        self.ranges = {**self.ranges, "trip": Range.up_to(trip)}
        trip[departures] = spec.trip_kwh
        most, targets = max(needs.values(), default=0.0), np.array([*needs.values()])
        if departures:  # The trip may use the reserve.
            left = min(needs.values(), default=spec.capacity_kwh) - spec.trip_kwh
            level.lower[departures[0] + 1 :] = min(level.lower[-1], max(left, 0))
        key, wanted = ("target_kwh", "its target of") if spec.target_kwh else ("capacity_kwh", "a full")
        short = f"the car leaves {{amount}} short of {wanted} {most:g} kWh"
        stranded = f"the car lacks {{amount}} for its trip of {spec.trip_kwh:g} kWh"
        limits = (
            Limit("trip_kwh", Priority.TRIP, "trip", departures, "lower", spec.trip_kwh, "kWh", stranded),
            Limit(key, Priority.FULL_CAR, "level_kwh", [*needs], "lower", targets, "kWh", short),
        )
        self.limits = (*(limit for limit in limits if limit.entries), *self.limits)
