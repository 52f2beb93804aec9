"""An appliance that runs once a day, unbroken, within a window.

No convex problem can say "unbroken". So its start is settled first, at the cheapest time by the home's own
tariff and sun, and the rest is planned around it. Its level is 0 while it waits, the hours left while it
runs, and below 0 once it is done: -1 less the hours since its window opened.
"""

from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from wattmesh_agent.devices.base import DeviceSpec
from wattmesh_agent.devices.part import Part, Range, Rules, Symbols
from wattmesh_agent.devices.records import CHARGE, HOLD, DeviceChart, Order, Situation, Step
from wattmesh_agent.devices.settings import Hours, Number, setting
from wattmesh_core.day import Forecast, Slots, Vector

_WRAP_HOURS = 2
"""A clock that is set back falls by less than this."""


class ApplianceSpec(DeviceSpec):
    """A machine that runs once a day without a break, such as a dishwasher. Leave its use out of the load."""

    kind: Literal["appliance"] = "appliance"
    kwh: Number = setting(1.0, "kWh", "What one run takes.")
    minutes: Number = setting(120.0, "minutes", "How long a run lasts.", ge=1, le=720)
    hours: Hours = setting((0.0, 24.0), "local hours", "Its earliest start, and the deadline for its end.")

    noun, modes, rank = "Appliance", (HOLD, CHARGE), 0
    flows: ClassVar = {"kwh": 1}
    chart = DeviceChart("appliance", "Appliances", "No appliance runs.")

    @model_validator(mode="after")
    def _check_window(self) -> Self:
        if self.minutes > 60 * self.window:
            raise ValueError(f"a run of {self.minutes:g} minutes does not fit into its hours. Widen them")
        return self

    @property
    def window(self) -> float:
        return (self.hours[1] - self.hours[0]) % 24 or 24

    @property
    def kw(self) -> float:
        return 60 * self.kwh / self.minutes

    @property
    def start_level(self) -> float:
        return 0.0

    def part(self, slots: Slots, forecast: Forecast, carried: float | None) -> Part:
        return Appliance(self, slots, self._at(carried, slots.clock[0]))

    def order(self, kw: float, least_kw: float, now: Situation, step: Step) -> Order:
        """Once it has started it stays switched on, since a real run may last longer."""
        return self.command(CHARGE if kw > 0 or self._at(now.level, step.clock) else HOLD, None)

    def command(self, mode: str, kw: float | None) -> Order:
        return Order(self.kw * (mode == CHARGE), mode)

    def idle_order(self) -> Order:
        return self.command(CHARGE, None)

    def most_kw(self, memory: Mapping[str, float]) -> float:
        return self.kw

    def peak_kw(self, order: Order | None, now: Situation, step: Step) -> float:
        return self.kw * (self.run(order, now, step)[0] > 0)

    def capped(self, order: Order | None, kw: float, now: Situation, step: Step) -> Order:
        return self.order(0, 0, now, step)

    def run(self, order: Order | None, now: Situation, step: Step) -> tuple[float, float]:
        """Left alone, it starts when its window opens."""
        left, opened = self._at(now.level, step.clock), (step.clock - self.hours[0]) % 24
        if left == 0 and opened < self.window and (order is None or order.mode == CHARGE):
            left = self.minutes / 60
        hours = min(max(left, 0), step.hours)
        return self.kw * hours / step.hours, left - hours if left == 0 or left - hours > 1e-9 else -1 - opened

    def _at(self, level: float | None, clock: float) -> float:
        """The level, which a new window sets back to waiting."""
        return 0.0 if not level or (clock - self.hours[0]) % 24 < -1 - level - _WRAP_HOURS else level


class Appliance(Part):
    def __init__(self, spec: ApplianceSpec, slots: Slots, level: float) -> None:
        self._spec, self._slots, self._level, self._kwh = spec, slots, level, np.zeros(len(slots))
        self.ranges, self.numbers = {"kwh": Range(self._kwh, self._kwh)}, {}

    def settle(self, cost: Callable[[Vector], float]) -> Vector:
        spec, slots, length = self._spec, self._slots, self._spec.minutes / 60
        ends, opened = np.cumsum(slots.hours), (slots.clock - spec.hours[0]) % 24
        begins = ends - slots.hours

        def load(start: int, hours: float = length) -> Vector:
            running = np.clip(begins[start] + hours - begins, 0, slots.hours)
            return np.where(begins >= begins[start], spec.kw * running, 0.0)

        wraps = np.flatnonzero((np.diff(opened) < -_WRAP_HOURS) & slots.rolling) + 1
        opened[0] += slots.elapsed or 0
        for first, end in pairwise([0, *wraps, len(slots)]):
            inside = [t for t in range(first, end) if opened[t] < spec.window]
            fits = [
                t
                for t in inside
                if opened[t] + length <= spec.window + 1e-9 and begins[t] + length <= ends[-1] + 1e-9
            ]
            if first == 0 and self._level:
                self._kwh += load(0, max(self._level, 0))
            elif starts := fits or inside[:1]:  # Of equal costs, the earliest.
                self._kwh += min(map(load, starts), key=lambda kwh: round(cost(kwh), 6))
        return self._kwh

    @classmethod
    def rules(cls, symbols: Symbols) -> Rules:
        return Rules(symbols["kwh"], 0.0)
