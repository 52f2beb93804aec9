"""Load that is turned down, at a cost of `weight/dt · Σ curtailed²`."""

from cvxpy.atoms.sum_squares import sum_squares

from wattmesh_agent.day import Slots, Vector
from wattmesh_agent.model.device import Device, Range, Rules, Symbols, Values
from wattmesh_agent.spec import CurtailableSpec


class Curtailable(Device):
    def __init__(self, spec: CurtailableSpec, slots: Slots, planned: Vector) -> None:
        self._planned = planned
        self.ranges = {"curtailed": Range.up_to(planned)}
        self.numbers = {"curtail_weight": spec.weight / slots.dt}

    def rules(self, symbols: Symbols) -> Rules:
        curtailed = symbols["curtailed"]
        return Rules(-curtailed, symbols["curtail_weight"] * sum_squares(curtailed))

    def columns(self, values: Values) -> Values:
        return {"curtailable_kwh": self._planned - values["curtailed"]}
