"""Load that moves within a window: the day's sum stays, at a cost of `weight/dt · Σ moved²`."""

import numpy as np

from wattmesh_agent.day import Forecast, Slots, Vector
from wattmesh_agent.devices.base import DeviceSpec, Hours, Number, Outputs, Sensor, setting
from wattmesh_agent.devices.part import Part, Range, Rules, Symbols, Values, squares

_FLOWS = {"shiftable_kwh": 1}


class ShiftableSpec(DeviceSpec):
    """Load that may move within the day, such as a dishwasher. Its series is `shiftable_kwh`."""

    weight: Number = setting(1.0, "money/(kW²·h)", "Discomfort of running away from the preferred time.")
    hours: Hours = setting((0.0, 24.0), "local hours", "The window within which load may move.")

    outputs = Outputs(_FLOWS, {"shiftable_kw": Sensor("Shiftable load", "kW", _FLOWS)})

    def part(self, slots: Slots, forecast: Forecast, carried: float | None) -> Part:
        return Shiftable(self, slots, forecast.shiftable_kwh)


class Shiftable(Part):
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
        return {"shiftable_kwh": self._preferred + values["moved"]}
