"""A battery: `level[t] = level[t-1] + charge_efficiency·charge - discharge/discharge_efficiency`.

Wear costs `wear_weight/dt · Σ discharge²`. The level has one entry more than the day has slots: the first
is the start of the day.
"""

from typing import Self

import numpy as np
from pydantic import model_validator

from wattmesh_agent.day import Forecast, Slots
from wattmesh_agent.devices.base import Chart, DeviceSpec, Hours, Number, Outputs, Sensor, setting
from wattmesh_agent.devices.part import Limit, Opposed, Part, Priority, Range, Rules, Symbols, squares


def storage_outputs(key: str, noun: str, chart: Chart) -> Outputs:
    flows = {f"{key}_charge_kwh": 1, f"{key}_discharge_kwh": -1}
    set_points = {f"{key}_kw": Sensor(f"{noun} set-point", "kW", flows)}
    return Outputs(flows, set_points, level=f"{key}_level_kwh", state=f"{key}_kwh", chart=chart)


class StorageSpec(DeviceSpec):
    """What a home battery and a car have in common."""

    capacity_kwh: Number = setting(..., "kWh", "Usable capacity.")
    initial_kwh: Number | None = setting(
        None, "kWh", "Level at the start, and the least at the end of each day. Omitted: half the capacity."
    )
    charge_kw: Number = setting(7.0, "kW", "Highest charging power.")
    discharge_kw: Number = setting(5.0, "kW", "Highest discharging power; 0 never discharges.")
    charge_efficiency: Number = setting(
        0.95, "fraction", "Share of charged energy that is stored.", ge=0.1, le=1
    )
    discharge_efficiency: Number = setting(
        0.95, "fraction", "Share of released energy that reaches the home.", ge=0.1, le=1
    )
    wear_weight: Number = setting(0.01, "money/(kW²·h)", "Cost of wear from discharging.")

    @property
    def start_kwh(self) -> float:
        """`initial_kwh`, or its default."""
        return self.capacity_kwh / 2 if self.initial_kwh is None else self.initial_kwh

    @model_validator(mode="after")
    def _check_level(self) -> Self:
        if self.start_kwh > self.capacity_kwh:
            raise ValueError(
                f"initial_kwh ({self.start_kwh:g}) is above capacity_kwh ({self.capacity_kwh:g}); "
                "lower initial_kwh (it is in kWh, not per cent) or raise capacity_kwh"
            )
        return self


class BatterySpec(StorageSpec):
    """A home battery."""

    outputs = storage_outputs(
        "battery", "Battery", Chart("battery", "Home batteries", "No home battery is used.")
    )

    def part(self, slots: Slots, forecast: Forecast, carried: float | None) -> Part:
        return Storage(self, slots, carried, away=(0, 0))


class Storage(Part):
    """The equations of a home battery. A car renames the variables, and adds its trip."""

    name, noun = "battery", "battery"
    charge, discharge, level = "battery_charge_kwh", "battery_discharge_kwh", "battery_level_kwh"
    trip: str | None = None
    """The variable for energy that leaves the store without reaching the home."""

    def __init__(self, spec: StorageSpec, slots: Slots, carried_kwh: float | None, away: Hours) -> None:
        hours = np.where(slots.within(away), 0.0, slots.dt)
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
        key, target, end = f"{self.name}.initial_kwh", spec.start_kwh, [len(slots)]
        too_low = f"the {self.noun} ends the day {{amount}} below its target of {target:g} kWh"
        self.limits = (Limit(key, Priority.END_OF_DAY, self.level, end, "lower", target, "kWh", too_low),)

    @classmethod
    def rules(cls, symbols: Symbols) -> Rules:
        charge, discharge, level = symbols[cls.charge], symbols[cls.discharge], symbols[cls.level]
        gain = symbols[f"{cls.name}_stored"] * charge - symbols[f"{cls.name}_released"] * discharge
        return Rules(
            charge - discharge,
            symbols[f"{cls.name}_wear"] * squares(discharge),
            [level[1:] == level[:-1] + gain - (symbols[cls.trip] if cls.trip else 0.0)],
        )
