"""A battery: `level[t] = level[t-1] + charge_efficiency·charge - discharge/discharge_efficiency`.

Wear costs `wear_weight/dt · Σ discharge²`. The level has one entry more than the day has slots: the first
is the start of the day.
"""

import cvxpy as cp
import numpy as np
from cvxpy.atoms.sum_squares import sum_squares

from wattmesh_agent.day import Mask, Slots
from wattmesh_agent.model.device import Device, Limit, Opposed, Priority, Range, Rules, Symbols, Values
from wattmesh_agent.spec import StorageSpec


class Storage(Device):
    name = "battery"
    noun = "battery"

    def __init__(self, spec: StorageSpec, slots: Slots, carried_kwh: float | None) -> None:
        self.charge, self.discharge, self.level = (
            f"{self.name}_{quantity}_kwh" for quantity in ("charge", "discharge", "level")
        )
        hours = np.where(self.plugged_in(slots), slots.dt, 0.0)
        level = Range.up_to(np.full(len(slots) + 1, spec.capacity_kwh))
        start = spec.start_kwh if carried_kwh is None else np.clip(carried_kwh, 0, spec.capacity_kwh)
        level.lower[0] = level.upper[0] = start
        self.ranges = {
            self.charge: Range.up_to(spec.charge_kw * hours),
            self.discharge: Range.up_to(spec.discharge_kw * hours),
            self.level: level,
        }
        self.numbers = {
            f"{self.name}_stored": spec.charge_efficiency,
            f"{self.name}_released": 1 / spec.discharge_efficiency,
            f"{self.name}_wear": spec.wear_weight / slots.dt,
        }
        round_trip = spec.charge_efficiency * spec.discharge_efficiency
        self.opposed = (Opposed(self.charge, self.discharge, rate=1 / round_trip, backward_load=-1.0),)
        # The target is the configured level: with the carried one, levels could only rise from day to day.
        self.limits = (
            Limit(
                f"{self.name}.initial_kwh",
                Priority.END_OF_DAY,
                self.level,
                [len(slots)],
                "lower",
                spec.start_kwh,
                "kWh",
                f"the {self.noun} ends the day {{amount}} below its target of {spec.start_kwh:g} kWh",
            ),
        )

    def plugged_in(self, slots: Slots) -> Mask:
        return np.ones(len(slots), dtype=bool)

    def used(self, symbols: Symbols) -> cp.Expression | float:
        """Energy that leaves the store without reaching the home."""
        return 0.0

    def rules(self, symbols: Symbols) -> Rules:
        charge, discharge, level = symbols[self.charge], symbols[self.discharge], symbols[self.level]
        gain = symbols[f"{self.name}_stored"] * charge - symbols[f"{self.name}_released"] * discharge
        return Rules(
            charge - discharge,
            symbols[f"{self.name}_wear"] * sum_squares(discharge),
            [level[1:] == level[:-1] + gain - self.used(symbols)],
        )

    def columns(self, values: Values) -> Values:
        return {
            self.charge: values[self.charge],
            self.discharge: values[self.discharge],
            self.level: values[self.level][1:],
        }
