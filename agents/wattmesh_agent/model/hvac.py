"""Heating and cooling: `T[t] = T[t-1] + alpha·(heat - cool) - beta·dt·(T[t-1] - outdoor[t])`.

The variable is `offset = T - setpoint`, which costs `weight·dt · Σ offset²`.
"""

import cvxpy as cp
import numpy as np
from cvxpy.atoms.sum_squares import sum_squares
from scipy import sparse  # type: ignore[import-untyped]

from wattmesh_agent.day import Slots, Vector
from wattmesh_agent.model.device import Device, Limit, Opposed, Priority, Range, Rules, Symbols, Values
from wattmesh_agent.spec import HvacSpec


class Hvac(Device):
    opposed = (Opposed("heat_kwh", "cool_kwh", rate=1.0, backward_load=1.0),)

    def __init__(self, spec: HvacSpec, slots: Slots, outdoor_c: Vector, carried_c: float | None) -> None:
        self._setpoint_c = spec.setpoint_c
        most = np.full(len(slots), spec.max_kw * slots.dt)
        leak = spec.beta * slots.dt
        # Where the offset would go with the unit off, apart from what the slot before leaves.
        drift = leak * (outdoor_c - spec.setpoint_c)
        drift[0] += (1 - leak) * ((spec.start_c if carried_c is None else carried_c) - spec.setpoint_c)
        # The two flows never run together, so a bound on each also bounds their sum.
        self.ranges = {
            "heat_kwh": Range.up_to(most * (spec.mode != "cooling")),
            "cool_kwh": Range.up_to(most * (spec.mode != "heating")),
            "offset": Range.free(len(slots)),
        }
        self.numbers = {
            "alpha": spec.alpha,
            "retained": 1 - leak,
            "drift": drift,
            "comfort_weight": spec.weight * slots.dt,
        }
        day = range(len(slots))
        floor, ceiling = spec.min_c - spec.setpoint_c, spec.max_c - spec.setpoint_c
        too_cold = f"the room is up to {{amount}} below its floor of {spec.min_c:g} °C"
        too_warm = f"the room is up to {{amount}} above its ceiling of {spec.max_c:g} °C"
        self.limits = (
            Limit("hvac.min_c", Priority.ROOM, "offset", day, "lower", floor, "°C", too_cold),
            Limit("hvac.max_c", Priority.ROOM, "offset", day, "upper", ceiling, "°C", too_warm),
        )

    def rules(self, symbols: Symbols) -> Rules:
        heat, cool, offset = symbols["heat_kwh"], symbols["cool_kwh"], symbols["offset"]
        before = cp.Constant(sparse.eye_array(offset.size, k=-1, format="csc")) @ offset
        return Rules(
            heat + cool,
            symbols["comfort_weight"] * sum_squares(offset),
            [offset == symbols["retained"] * before + symbols["alpha"] * (heat - cool) + symbols["drift"]],
        )

    def columns(self, values: Values) -> Values:
        return {
            "heat_kwh": values["heat_kwh"],
            "cool_kwh": values["cool_kwh"],
            "indoor_c": self._setpoint_c + values["offset"],
        }
