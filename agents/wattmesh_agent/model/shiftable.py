"""Load that moves within a window: the day's sum stays, at a cost of `weight/dt · Σ moved²`."""

import numpy as np
from cvxpy.atoms.sum_squares import sum_squares

from wattmesh_agent.day import Slots, Vector
from wattmesh_agent.model.device import Device, Range, Rules, Symbols, Values
from wattmesh_agent.spec import ShiftableSpec


class Shiftable(Device):
    def __init__(self, spec: ShiftableSpec, slots: Slots, preferred: Vector) -> None:
        movable = slots.within(spec.hours)
        movable &= preferred[movable].any()
        self._preferred = preferred
        self.ranges = {"moved": Range(np.where(movable, -preferred, 0.0), np.where(movable, np.inf, 0.0))}
        self.numbers = {"shift_weight": spec.weight / slots.dt}

    def rules(self, symbols: Symbols) -> Rules:
        moved = symbols["moved"]
        return Rules(moved, symbols["shift_weight"] * sum_squares(moved), [moved.sum() == 0])

    def columns(self, values: Values) -> Values:
        return {"shiftable_kwh": self._preferred + values["moved"]}
