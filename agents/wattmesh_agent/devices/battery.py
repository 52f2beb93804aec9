"""A battery: `level[t] = level[t-1] + charge_efficiency·charge - discharge/discharge_efficiency`.

Wear costs `wear_weight/dt · Σ discharge²`. The level has one entry more than the day has slots: the first
is the start of the day.
"""

from typing import Self

import numpy as np
from pydantic import model_validator

from wattmesh_agent.devices.base import (
    DeviceChart,
    DeviceSpec,
    Number,
    Order,
    Outputs,
    Sensor,
    Situation,
    Step,
    setting,
)
from wattmesh_agent.devices.part import Limit, Opposed, Part, Priority, Range, Rules, Symbols, squares
from wattmesh_core.day import Forecast, Slots, Vector

SELF_CONSUMPTION, HOLD, CHARGE, DISCHARGE = MODES = ("self_consumption", "hold", "charge", "discharge")
NEGLIGIBLE_KW = 0.02


def storage_outputs(key: str, noun: str, chart: DeviceChart) -> Outputs:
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
    reserve_kwh: Number = setting(0.0, "kWh", "Kept for a power cut or a sudden trip: never discharged.")

    @property
    def start_kwh(self) -> float:
        """`initial_kwh`, or its default."""
        return max(self.capacity_kwh / 2, self.reserve_kwh) if self.initial_kwh is None else self.initial_kwh

    @property
    def start_level(self) -> float:
        return self.start_kwh

    def level_range(self) -> tuple[float, float]:
        return 0.0, 1.05 * self.capacity_kwh

    def discomfort(self, kw: float, level: float | None, step: Step) -> float:
        return self.wear_weight * step.hours * min(kw, 0) ** 2

    def exchange(self, kw: float, level: float, hours: float) -> tuple[float, float]:
        """The power nearest to `kw` that limits and level allow, and the level afterwards."""
        room = max(self.capacity_kwh - level, 0) / self.charge_efficiency
        usable = max(level - self.reserve_kwh, 0) * self.discharge_efficiency
        kw = min(max(kw, -self.discharge_kw, -usable / hours), self.charge_kw, room / hours)
        return kw, level + hours * (kw * self.charge_efficiency if kw > 0 else kw / self.discharge_efficiency)

    @model_validator(mode="after")
    def _check_level(self) -> Self:
        for key, level in (("reserve_kwh", self.reserve_kwh), ("initial_kwh", self.start_kwh)):
            if level > self.capacity_kwh:
                raise ValueError(
                    f"{key} ({level:g}) is above capacity_kwh ({self.capacity_kwh:g}); "
                    f"lower {key} (it is in kWh, not per cent) or raise capacity_kwh"
                )
        return self


def mode_of(kw: float) -> str:
    return HOLD if abs(kw) < NEGLIGIBLE_KW else CHARGE if kw > 0 else DISCHARGE


class BatterySpec(StorageSpec):
    """A home battery."""

    grid_charging: bool = setting(True, "", "False charges only from the home's own surplus.")
    min_mode_minutes: Number = setting(
        0.0, "minutes", "The least time between two changes of the inverter's mode.", ge=0, le=1440
    )

    follows_meter = True
    outputs = storage_outputs(
        "battery", "Battery", DeviceChart("battery", "Home batteries", "No home battery is used.")
    )

    def part(self, slots: Slots, forecast: Forecast, carried: float | None) -> Part:
        part = Storage(self, slots, carried, slots.hours)
        if not self.grid_charging:
            load = forecast.inflexible_kwh + forecast.shiftable_kwh + forecast.curtailable_kwh
            most = part.ranges[part.charge].upper
            np.minimum(most, np.maximum(forecast.renewable_kwh - load, 0), out=most)
        return part

    def live_part(self, slots: Slots, forecast: Forecast, now: Situation) -> Part:
        part = self.part(slots, forecast, now.level)
        for mode, variable in ((CHARGE, Storage.charge), (DISCHARGE, Storage.discharge)):
            if now.mode not in (None, mode):
                part.ranges[variable].upper[0] = 0.0
        part.limits, part.stored = (), Storage.level
        return part

    def order(self, kw: float, least_kw: float, now: Situation, step: Step) -> Order:
        """Where the inverter would do the same by itself, it is left to: it answers within a second."""
        if now.mode is None and abs(kw - self.run(None, now, step)[0]) < NEGLIGIBLE_KW:
            return Order(kw, SELF_CONSUMPTION)
        mode = now.mode or mode_of(kw)
        return Order(0.0 if mode == HOLD else kw, mode)

    def idle_order(self) -> Order:
        return Order(0.0, SELF_CONSUMPTION)

    def run(self, order: Order | None, now: Situation, step: Step) -> tuple[float, float]:
        kw = -step.rest_kw if order is None or order.mode == SELF_CONSUMPTION else order.kw
        if not self.grid_charging:
            kw = min(kw, max(-step.rest_kw, 0))
        return self.exchange(kw, now.level or 0.0, step.hours)


class Storage(Part):
    """The equations of a home battery. A car renames the variables, and adds its trip."""

    name, noun = "battery", "battery"
    charge, discharge, level = "battery_charge_kwh", "battery_discharge_kwh", "battery_level_kwh"
    trip: str | None = None
    """The variable for energy that leaves the store without reaching the home."""

    def __init__(self, spec: StorageSpec, slots: Slots, carried_kwh: float | None, hours: Vector) -> None:
        """`hours` is the time for which it is connected in each slot."""
        level = Range.up_to(np.full(len(slots) + 1, spec.capacity_kwh))
        start = spec.start_kwh if carried_kwh is None else np.clip(carried_kwh, 0, spec.capacity_kwh)
        level.lower[:] = min(spec.reserve_kwh, start)
        level.lower[0] = level.upper[0] = start
        self.rates = (self.discharge,)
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
