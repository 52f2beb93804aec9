"""A store of energy: `level[t] = level[t-1] + charge_efficiency·charge - discharge/discharge_efficiency`.

Wear costs `wear_weight/dt · Σ discharge²`. The level has one entry more than the day has slots: the first
is the start of the day.
"""

import math
from collections.abc import Mapping
from typing import ClassVar, Self

import numpy as np
from pydantic import model_validator

from wattmesh_agent.devices.base import DeviceSpec
from wattmesh_agent.devices.part import Limit, Opposed, Part, Priority, Range, Rules, Symbols, squares
from wattmesh_agent.devices.records import CHARGE, DISCHARGE, Order, Seen, Situation, Step
from wattmesh_agent.devices.settings import Number, setting
from wattmesh_core.billing.charges import BatteryRule
from wattmesh_core.day import Slots, Vector

_TAPER = 0.8
"""Lithium cells take their full power up to about this charge."""
_SHORT = 0.9
"""A draw under this share of its order is more than a meter's error and the mains voltage explain."""
_RUNNING_KW = 0.3
"""More than an idle charger or inverter draws."""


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
    reserve_kwh: Number = setting(
        0.0, "kWh", "The least charge: never discharged. A car that has less gets it at once."
    )
    feed_grid: bool = setting(True, "", "False discharges only to the home and its neighbours.")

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

    @property
    def resolution(self) -> float:
        return 0.025 * self.capacity_kwh  # Sensors count in steps of one or two per cent.

    def is_tapering(self, level: float) -> bool:
        return level > _TAPER * self.capacity_kwh

    def learn(self, memory: dict[str, float], seen: Seen) -> None:
        """The power that it has taken in each tenth of its charge, and the `most` that it takes."""
        if seen.after != seen.before:
            memory["moves"] = 1
        if seen.kw is None or seen.kw < _RUNNING_KW or seen.after < seen.before:
            return
        short = seen.kw < _SHORT * (seen.ordered_kw or 0) and seen.after < 0.99 * self.capacity_kwh
        rates = self.sure_kw(memory)
        for tenth in range(
            *(min(int(10 * level / self.capacity_kwh), 9) + end for end, level in enumerate(seen[1:3]))
        ):
            if short or seen.kw > rates[tenth]:
                memory[str(tenth)] = seen.kw
        if (short and not self.is_tapering(seen.after)) or seen.kw > memory.get("most", math.inf):
            memory["most"] = seen.kw

    def most_kw(self, memory: Mapping[str, float]) -> float:
        return min(self.charge_kw, memory.get("most", math.inf))

    def sure_kw(self, memory: Mapping[str, float]) -> list[float]:
        """What it surely takes in each tenth. Untried, half its power, and a quarter near the top."""
        bulk = max(self.charge_kw / 2, *(memory.get(str(tenth), 0) for tenth in range(10)))
        guesses = (bulk if tenth < 10 * _TAPER else self.charge_kw / 4 for tenth in range(10))
        return [min(memory.get(str(tenth), kw), self.most_kw(memory)) for tenth, kw in enumerate(guesses)]

    def finding(self, memory: Mapping[str, float]) -> str | None:
        if (most := self.most_kw(memory)) >= _SHORT * self.charge_kw:
            return None
        return f"{self.name} charges with {most:.1f} kW at most. If that is normal, lower charge_kw."

    def peak_kw(self, order: Order | None, now: Situation, step: Step) -> float:
        """Whatever its sensors say of its level and its plug."""
        return (order or self.idle_order()).kw

    def under(self, rule: BatteryRule) -> Self:
        return self if rule.feed_grid else self.model_copy(update={"feed_grid": False})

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

    def exchange(self, kw: float, now: Situation, hours: float) -> tuple[float, float]:
        """The power nearest to `kw` that limits and level allow, and the level afterwards."""
        level = now.level or 0.0
        room = max(self.capacity_kwh - level, 0) / self.charge_efficiency
        usable = max(level - self.reserve_kwh, 0) * self.discharge_efficiency
        kw = min(max(kw, -self.discharge_kw, -usable / hours), self.most_kw(now.memory), room / hours)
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


class Storage(Part):
    """With a variable `trip`, that energy leaves the store without reaching the home."""

    rates = ("discharge_kwh",)

    def __init__(self, spec: StorageSpec, slots: Slots, now: Situation, hours: Vector) -> None:
        """`hours` is the time for which it is connected in each slot."""
        level = Range.up_to(np.full(len(slots) + 1, spec.capacity_kwh))
        start = spec.start_kwh if now.level is None else np.clip(now.level, 0, spec.capacity_kwh)
        level.lower[:] = min(spec.reserve_kwh, start)
        level.lower[0] = level.upper[0] = start
        self.ranges = {
            "charge_kwh": Range.up_to(spec.most_kw(now.memory) * hours),
            "discharge_kwh": Range.up_to(spec.discharge_kw * hours),
            "level_kwh": level,
        }
        self.numbers = {
            "stored": spec.charge_efficiency,
            "released": 1 / spec.discharge_efficiency,
            "wear": spec.wear_weight / slots.dt,
        }
        self.feeds_grid = spec.feed_grid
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
