"""A battery: `level[t] = level[t-1] + charge_efficiency·charge - discharge/discharge_efficiency`.

Wear costs `wear_weight/dt · Σ discharge²`. The level has one entry more than the day has slots: the first
is the start of the day.
"""

from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from wattmesh_agent.devices.base import (
    CHARGE,
    DISCHARGE,
    HOLD,
    MODES,
    NEGLIGIBLE_KW,
    SELF_CONSUMPTION,
    DeviceChart,
    DeviceSpec,
    Number,
    Order,
    Situation,
    Step,
    mode_of,
    setting,
)
from wattmesh_agent.devices.part import Limit, Opposed, Part, Priority, Range, Rules, Symbols, squares
from wattmesh_core.day import Forecast, Slots, Vector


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

    flows: ClassVar = {"charge_kwh": 1, "discharge_kwh": -1}
    level = "level_kwh"

    @property
    def start_kwh(self) -> float:
        """`initial_kwh`, or its default."""
        return max(self.capacity_kwh / 2, self.reserve_kwh) if self.initial_kwh is None else self.initial_kwh

    @property
    def start_level(self) -> float:
        return self.start_kwh

    @property
    def full_level(self) -> float:
        return self.capacity_kwh

    def ideal(self) -> Self:
        return self.model_copy(update={"wear_weight": 0.0})

    def command(self, mode: str, kw: float | None) -> Order:
        most = {CHARGE: self.charge_kw, DISCHARGE: self.discharge_kw}.get(mode, 0.0)
        if mode in (CHARGE, DISCHARGE) and not most:
            raise ValueError(f"{self.name}.{mode}_kw is 0, so it cannot {mode}. Use hold")
        kw = min(kw or most, most)
        return Order(-kw if mode == DISCHARGE else kw, mode)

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


class BatterySpec(StorageSpec):
    """A home battery."""

    kind: Literal["battery"] = "battery"
    grid_charging: bool = setting(True, "", "False charges only from the home's own surplus.")
    min_mode_minutes: Number = setting(
        0.0, "minutes", "The least time between two changes of the inverter's mode.", ge=0, le=1440
    )

    noun, modes = "Battery", MODES
    chart = DeviceChart("battery", "Home batteries", "No home battery is used.")

    @property
    def mode_seconds(self) -> float:
        return 60 * self.min_mode_minutes

    def part(self, slots: Slots, forecast: Forecast, carried: float | None) -> Part:
        part = Storage(self, slots, carried, slots.hours)
        if not self.grid_charging:
            load = forecast.inflexible_kwh + forecast.shiftable_kwh + forecast.curtailable_kwh
            most = part.ranges["charge_kwh"].upper
            np.minimum(most, np.maximum(forecast.renewable_kwh - load, 0), out=most)
        return part

    def live_part(self, slots: Slots, forecast: Forecast, now: Situation) -> Part:
        part = self.part(slots, forecast, now.level)
        for mode in (CHARGE, DISCHARGE):
            if now.mode not in (None, mode):
                part.ranges[f"{mode}_kwh"].upper[0] = 0.0
        part.limits, part.stored = (), "level_kwh"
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
    """With a variable `trip`, that energy leaves the store without reaching the home."""

    rates = ("discharge_kwh",)

    def __init__(self, spec: StorageSpec, slots: Slots, carried_kwh: float | None, hours: Vector) -> None:
        """`hours` is the time for which it is connected in each slot."""
        level = Range.up_to(np.full(len(slots) + 1, spec.capacity_kwh))
        start = spec.start_kwh if carried_kwh is None else np.clip(carried_kwh, 0, spec.capacity_kwh)
        level.lower[:] = min(spec.reserve_kwh, start)
        level.lower[0] = level.upper[0] = start
        self.ranges = {
            "charge_kwh": Range.up_to(spec.charge_kw * hours),
            "discharge_kwh": Range.up_to(spec.discharge_kw * hours),
            "level_kwh": level,
        }
        self.numbers = {
            "stored": spec.charge_efficiency,
            "released": 1 / spec.discharge_efficiency,
            "wear": spec.wear_weight / slots.dt,
        }
        round_trip = spec.charge_efficiency * spec.discharge_efficiency
        self.opposed = (Opposed("charge_kwh", "discharge_kwh", rate=1 / round_trip, backward_load=-1.0),)
        # The target is the configured level: with the carried one, levels could only rise from day to day.
        key, target, end = "initial_kwh", spec.start_kwh, [len(slots)]
        too_low = f"the {spec.noun.lower()} ends the day {{amount}} below its target of {target:g} kWh"
        self.limits = (Limit(key, Priority.END_OF_DAY, "level_kwh", end, "lower", target, "kWh", too_low),)

    @classmethod
    def rules(cls, symbols: Symbols) -> Rules:
        charge, discharge, level = symbols["charge_kwh"], symbols["discharge_kwh"], symbols["level_kwh"]
        gain = symbols["stored"] * charge - symbols["released"] * discharge
        return Rules(
            charge - discharge,
            symbols["wear"] * squares(discharge),
            [level[1:] == level[:-1] + gain - symbols.get("trip", 0.0)],
        )
