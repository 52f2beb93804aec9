"""Heating and cooling: `T[t] = T[t-1] + alpha·(heat - cool) - beta·dt·(T[t-1] - outdoor[t])`.

Where the efficiency follows the weather, so does `alpha`. The variable is
`offset = T - setpoint`, which costs `weight·dt · Σ offset²`.
"""

from collections.abc import Mapping
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from wattmesh_agent.devices.base import Amount, DeviceSpec
from wattmesh_agent.devices.part import (
    Limit,
    Opposed,
    Part,
    Priority,
    Range,
    Rules,
    Symbols,
    Values,
    squares,
    times,
)
from wattmesh_agent.devices.records import Order, Seen, Sensor, Situation, Step
from wattmesh_agent.devices.settings import Number, setting
from wattmesh_core.day import Forecast, Slots, Vector

RATED_C = 7, 35
"""The outdoor temperatures at which heating and cooling are rated in EN 14511."""
_SAMPLE_HOURS = 1.0
"""Shorter changes drown in a sensor's steps of a tenth of a degree."""
_REMEMBERED = 0.998
"""Of each sample's weight, after an hour: three weeks, so that what is learnt follows the season."""
_TRUST = np.array([1.0, 400.0, 100.0])
"""The owner's figures weigh as much as one hour at 1 kW, 20 °C from its rating, and 10 °C from outdoors."""


class HvacSpec(DeviceSpec):
    """Heating and cooling of one room that leaks towards `outdoor_c`."""

    kind: Literal["hvac"] = "hvac"
    mode: Literal["heating", "cooling", "both"] = setting("both", "", "What the unit can do.")
    alpha: Number = setting(
        0.75,
        "°C/kWh",
        "Change of indoor temperature for each kWh used. Live control learns it and the next two.",
        gt=0,
        le=100,
    )
    beta: Number = setting(0.2, "1/h", "Share of the gap to the outdoors that closes in an hour.", ge=0, le=1)
    efficiency_per_c: Number = setting(
        0.0,
        "1/°C",
        "The share of `alpha` that is lost for each degree below 7 °C outdoors, or above 35 °C when cooling. "
        "About 0.025 for an air-source heat pump.",
        ge=0,
        le=0.05,
    )
    weight: Number = setting(1.0, "money/(°C²·h)", "Discomfort of being away from the setpoint.")
    setpoint_c: Number = setting(21.0, "°C", "The preferred indoor temperature.")
    min_c: Number = setting(15.0, "°C", "The lowest indoor temperature allowed.")
    max_c: Number = setting(32.0, "°C", "The highest indoor temperature allowed.")
    initial_c: Number | None = setting(None, "°C", "Indoor temperature at the start. Omitted: the setpoint.")
    away_c: Number = setting(12.0, "°C", "The lowest temperature while the owner is away.")
    max_kw: Number = setting(10.0, "kW", "The unit's highest electric power.")

    noun, level, rank = "Heat pump", "c", 1
    flows: ClassVar = {"heat_kwh": 1, "cool_kwh": 1}

    def column(self, own: str) -> str:
        """Under the name `hvac`, its columns have none."""
        return {"c": "indoor_c"}.get(own, own) if self.name == self.kind else super().column(own)

    def set_points(self, flows: Mapping[str, int]) -> dict[str, Sensor]:
        (heat, cool), room = flows, "Indoor" if self.name == self.kind else self.title
        return {
            f"{self.name}_kw": Sensor(f"{self.title} power", "kW", {heat: 1, cool: -1}),
            self.column("c"): Sensor(f"{room} set-point", "°C", {self.column("c"): 1}, decimals=1),
        }

    @property
    def idle_level(self) -> float:
        return self.setpoint_c

    @property
    def start_c(self) -> float:
        """`initial_c`, or its default."""
        return self.setpoint_c if self.initial_c is None else self.initial_c

    @model_validator(mode="after")
    def _check_band(self) -> Self:
        if self.min_c > self.max_c:
            raise ValueError(
                f"min_c ({self.min_c:g}) is above max_c ({self.max_c:g}); lower min_c or raise max_c"
            )
        return self

    def part(self, slots: Slots, forecast: Forecast, carried: float | None) -> Part:
        return Hvac(self, slots, forecast.outdoor_c, carried)

    def run(self, order: Order | None, now: Situation, step: Step) -> tuple[float, float]:
        """Left alone, a thermostat holds the setpoint. Under an order it still keeps the room's limits."""
        indoor = self.start_c if now.level is None else now.level
        drifted, per_kw = (
            indoor - self.beta * step.hours * (indoor - step.rates["outdoor_c"]),
            float(self.alpha_at(step.rates["outdoor_c"])) * step.hours,
        )
        wanted = min(max(drifted + per_kw * order.kw, self.min_c), self.max_c) if order else self.setpoint_c
        lowest, highest = -self.max_kw * (self.mode != "heating"), self.max_kw * (self.mode != "cooling")
        kw = min(max((wanted - drifted) / per_kw, lowest), highest)
        return abs(kw), drifted + per_kw * kw

    def capped(self, order: Order | None, kw: float, now: Situation, step: Step) -> Order:
        return Order(kw * float(np.sign(order.kw) if order else self._direction(step.rates["outdoor_c"])))

    def alpha_at(self, outdoor_c: Amount) -> Vector | float:
        if not self.efficiency_per_c:
            return self.alpha
        return self.alpha * np.clip(1 + self.efficiency_per_c * self._milder(outdoor_c), 0.25, 2)

    def learn(self, memory: dict[str, float], seen: Seen) -> None:
        """The sums of a least-squares fit of the room's equation to hourly samples."""
        if seen.kw is None or seen.outdoor_c is None:
            return
        sign = np.sign(seen.ordered_kw) if seen.ordered_kw else self._direction(seen.outdoor_c)
        kwh = float(sign) * seen.kw * seen.hours
        terms = kwh, kwh * float(self._milder(seen.outdoor_c)), (seen.outdoor_c - seen.before) * seen.hours
        for index, value in enumerate((*terms, seen.after - seen.before, seen.hours)):
            memory[f"open {index}"] = memory.get(f"open {index}", 0) + value
        if memory["open 4"] > _SAMPLE_HOURS - 1e-6:
            sample = [memory.pop(f"open {index}") for index in range(5)]
            for row, column in np.ndindex(3, 4):
                key = f"{row} {column}"
                memory[key] = _REMEMBERED * memory.get(key, 0) + sample[row] * sample[column]

    def learnt(self, memory: Mapping[str, float]) -> Self:
        if "0 0" not in memory:
            return self
        sums = np.array([[memory[f"{row} {column}"] for column in range(4)] for row in range(3)])
        told = np.array([self.alpha, self.alpha * self.efficiency_per_c, self.beta])
        alpha, slope, beta = np.linalg.solve(
            sums[:, :3] + np.diag(_TRUST), sums[:, 3] + _TRUST * told
        ).tolist()
        if alpha < self.alpha / 10 or beta < 0:  # Sun or a stove has fooled the fit.
            return self
        slope = min(max(round(slope / alpha, 4), 0), 0.05)
        return self.model_copy(update={"alpha": alpha, "beta": min(beta, 1), "efficiency_per_c": slope})

    def when_away(self) -> Self:
        return self.model_copy(update={"weight": 1e-5 * self.weight, "min_c": min(self.away_c, self.min_c)})

    def _direction(self, outdoor_c: Amount) -> Vector:
        """1 where it heats, and -1 where it cools."""
        heats = self.mode == "heating" or (self.mode == "both" and np.less(outdoor_c, self.setpoint_c))
        return np.where(heats, 1.0, -1.0)

    def _milder(self, outdoor_c: Amount) -> Vector:
        """By how many degrees the weather is easier on it than at its rating."""
        return np.where(self._direction(outdoor_c) > 0, outdoor_c - RATED_C[0], RATED_C[1] - outdoor_c)

    def discomfort(self, kw: float, level: float | None, step: Step) -> float:
        return 0.0 if level is None else self.weight * step.hours * (level - self.setpoint_c) ** 2

    @property
    def start_level(self) -> float:
        return self.start_c

    @property
    def resolution(self) -> float:
        return 1.5  # Some thermostats show whole degrees.

    def level_range(self) -> tuple[float, float]:
        return -10.0, 50.0

    def needed_series(self) -> Mapping[str, float]:
        return {"outdoor_c": self.setpoint_c}


class Hvac(Part):
    opposed = (Opposed("heat_kwh", "cool_kwh", rate=1.0, backward_load=1.0),)

    def __init__(self, spec: HvacSpec, slots: Slots, outdoor_c: Vector, carried_c: float | None) -> None:
        self._setpoint_c = spec.setpoint_c
        most, leak = spec.max_kw * slots.hours, spec.beta * slots.hours
        # Where the offset would go with the unit off, apart from what the slot before leaves.
        drift = leak * (outdoor_c - spec.setpoint_c)
        drift[0] += (1 - leak[0]) * ((spec.start_c if carried_c is None else carried_c) - spec.setpoint_c)
        # The two flows never run together, so a bound on each also bounds their sum.
        self.ranges = {
            "heat_kwh": Range.up_to(most * (spec.mode != "cooling")),
            "cool_kwh": Range.up_to(most * (spec.mode != "heating")),
            "offset": Range.free(len(slots)),
        }
        self.numbers = {
            "alpha": spec.alpha_at(outdoor_c) + np.zeros(len(slots)),
            "retained": 1 - spec.beta * slots.dt,
            "drift": drift,
            "comfort_weight": spec.weight * slots.dt,
        }
        day = range(len(slots))
        floor, ceiling = spec.min_c - spec.setpoint_c, spec.max_c - spec.setpoint_c
        too_cold = f"the room is up to {{amount}} below its floor of {spec.min_c:g} °C"
        too_warm = f"the room is up to {{amount}} above its ceiling of {spec.max_c:g} °C"
        self.limits = (
            Limit("min_c", Priority.ROOM, "offset", day, "lower", floor, "°C", too_cold),
            Limit("max_c", Priority.ROOM, "offset", day, "upper", ceiling, "°C", too_warm),
        )

    @classmethod
    def rules(cls, symbols: Symbols) -> Rules:
        heat, cool, offset = symbols["heat_kwh"], symbols["cool_kwh"], symbols["offset"]
        gain = times(symbols["alpha"], heat - cool) + symbols["drift"]
        return Rules(
            heat + cool,
            symbols["comfort_weight"] * squares(offset),
            [offset[0] == gain[0], offset[1:] == symbols["retained"] * offset[:-1] + gain[1:]],
        )

    def columns(self, values: Values) -> Values:
        return {"c": self._setpoint_c + values["offset"]}
