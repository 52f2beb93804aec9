"""Load that is turned down, at a cost of `weight/dt · Σ curtailed²`."""

import math
from typing import Literal

from wattmesh_agent.devices.base import LoadSpec
from wattmesh_agent.devices.part import Part, Range, Rules, Symbols, Values, squares
from wattmesh_agent.devices.records import Order, Situation, Step
from wattmesh_agent.devices.settings import Number, setting
from wattmesh_core.day import Forecast, Slots, Vector


class CurtailableSpec(LoadSpec):
    """Load that may be turned down, such as lighting. Its series is `curtailable_kwh`."""

    kind: Literal["curtailable"] = "curtailable"
    weight: Number = setting(1.0, "money/(kW²·h)", "Discomfort of using less than planned.")

    noun, series = "Curtailable load", "curtailable_kwh"

    def part(self, slots: Slots, forecast: Forecast, carried: float | None) -> Part:
        return Curtailable(self, slots, self.usual(vars(forecast)))

    def run(self, order: Order | None, now: Situation, step: Step) -> tuple[float, None]:
        """An order is the most that may run."""
        return min(order.kw if order else math.inf, self.usual(step.rates)), None

    def discomfort(self, kw: float, level: float | None, step: Step) -> float:
        return self.weight * step.hours * (kw - self.usual(step.rates)) ** 2


class Curtailable(Part):
    rates = ("curtailed",)

    def __init__(self, spec: CurtailableSpec, slots: Slots, planned: Vector) -> None:
        self._planned = planned
        self.ranges = {"curtailed": Range.up_to(planned)}
        self.numbers = {"curtail_weight": spec.weight / slots.dt}

    @classmethod
    def rules(cls, symbols: Symbols) -> Rules:
        curtailed = symbols["curtailed"]
        return Rules(-curtailed, symbols["curtail_weight"] * squares(curtailed))

    def columns(self, values: Values) -> Values:
        return {"kwh": self._planned - values["curtailed"]}
