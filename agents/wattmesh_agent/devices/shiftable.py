"""Load that moves within a window: the day's sum stays, at a cost of `weight/dt · Σ moved²`."""

from itertools import pairwise
from typing import Literal

import numpy as np

from wattmesh_agent.devices.base import LoadSpec
from wattmesh_agent.devices.part import Part, Range, Rules, Symbols, Values, squares
from wattmesh_agent.devices.records import Order, Situation, Step
from wattmesh_agent.devices.settings import Hours, Number, setting
from wattmesh_core.day import Forecast, Slots, Vector, is_within


class ShiftableSpec(LoadSpec):
    """Load that may move within the day, such as a dishwasher. Its series is `shiftable_kwh`."""

    kind: Literal["shiftable"] = "shiftable"
    weight: Number = setting(1.0, "money/(kW²·h)", "Discomfort of running away from the preferred time.")
    hours: Hours = setting((0.0, 24.0), "local hours", "The window within which load may move.")

    noun, series = "Shiftable load", "shiftable_kwh"

    def part(self, slots: Slots, forecast: Forecast, carried: float | None) -> Part:
        return Shiftable(self, slots, self.usual(vars(forecast)))

    def live_part(self, slots: Slots, forecast: Forecast, now: Situation) -> Part:
        return RollingShiftable(self, slots, self.usual(vars(forecast)), now.level or 0.0)

    def run(self, order: Order | None, now: Situation, step: Step) -> tuple[float, float]:
        """Its level is the load that has run ahead of its time; below zero, the load that still waits."""
        preferred = self.usual(step.rates)
        kw = max(order.kw, 0) if order and is_within(step.clock, self.hours) else preferred
        return kw, (now.level or 0.0) + (kw - preferred) * step.hours

    def discomfort(self, kw: float, level: float | None, step: Step) -> float:
        return self.weight * step.hours * (kw - self.usual(step.rates)) ** 2

    @property
    def start_level(self) -> float:
        return 0.0


class Shiftable(Part):
    rates = ("moved",)

    def __init__(self, spec: ShiftableSpec, slots: Slots, preferred: Vector) -> None:
        movable = slots.within(spec.hours)
        movable &= preferred[movable].any()
        self._preferred = preferred
        self.ranges = {"moved": Range(np.where(movable, -preferred, 0.0), np.where(movable, np.inf, 0.0))}
        self.numbers = {"shift_weight": spec.weight / slots.dt}

    @classmethod
    def rules(cls, symbols: Symbols) -> Rules:
        moved = symbols["moved"]
        return Rules(moved, symbols["shift_weight"] * squares(moved), [moved.sum() == 0])

    def columns(self, values: Values) -> Values:
        return {"kwh": self._preferred + values["moved"]}


class RollingShiftable(Shiftable):
    """The same across midnights. What a wrong forecast leaves unsettled at one is made up on the next day."""

    def __init__(self, spec: ShiftableSpec, slots: Slots, preferred: Vector, ahead_kwh: float) -> None:
        super().__init__(spec, slots, preferred)
        movable, ahead = slots.within(spec.hours), Range.free(len(slots) + 1)
        moved = Range(-preferred * movable, np.where(movable, np.inf, 0.0))
        ahead.lower[0] = ahead.upper[0] = ahead_kwh
        for first, end in pairwise([0, *slots.day_ends]):
            ahead_kwh += np.clip(-ahead_kwh, moved.lower[first:end].sum(), moved.upper[first:end].sum())
            ahead.lower[end] = ahead.upper[end] = ahead_kwh
        self.ranges = {"moved": moved, "moved_ahead": ahead}

    @classmethod
    def rules(cls, symbols: Symbols) -> Rules:
        ahead = symbols["moved_ahead"]
        return super().rules(symbols)._replace(constraints=[ahead[1:] == ahead[:-1] + symbols["moved"]])
