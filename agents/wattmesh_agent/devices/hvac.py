"""Heating and cooling: `T[t] = T[t-1] + alpha·(heat - cool) - beta·dt·(T[t-1] - outdoor[t])`.

The variable is `offset = T - setpoint`, which costs `weight·dt · Σ offset²`.
"""

from collections.abc import Mapping
from typing import ClassVar, Literal, Self

from pydantic import model_validator

from wattmesh_agent.devices.base import DeviceSpec, Number, Order, Sensor, Situation, Step, setting
from wattmesh_agent.devices.part import Limit, Opposed, Part, Priority, Range, Rules, Symbols, Values, squares
from wattmesh_core.day import Forecast, Slots, Vector


class HvacSpec(DeviceSpec):
    """Heating and cooling of one room that leaks towards `outdoor_c`."""

    kind: Literal["hvac"] = "hvac"
    mode: Literal["heating", "cooling", "both"] = setting("both", "", "What the unit can do.")
    alpha: Number = setting(0.75, "°C/kWh", "Change of indoor temperature for each kWh used.", gt=0, le=100)
    beta: Number = setting(0.2, "1/h", "Share of the gap to the outdoors that closes in an hour.", ge=0, le=1)
    weight: Number = setting(1.0, "money/(°C²·h)", "Discomfort of being away from the setpoint.")
    setpoint_c: Number = setting(21.0, "°C", "The preferred indoor temperature.")
    min_c: Number = setting(15.0, "°C", "The lowest indoor temperature allowed.")
    max_c: Number = setting(32.0, "°C", "The highest indoor temperature allowed.")
    initial_c: Number | None = setting(None, "°C", "Indoor temperature at the start. Omitted: the setpoint.")
    max_kw: Number = setting(10.0, "kW", "The unit's highest electric power.")

    noun, level = "Heat pump", "c"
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
            self.alpha * step.hours,
        )
        wanted = min(max(drifted + per_kw * order.kw, self.min_c), self.max_c) if order else self.setpoint_c
        lowest, highest = -self.max_kw * (self.mode != "heating"), self.max_kw * (self.mode != "cooling")
        kw = min(max((wanted - drifted) / per_kw, lowest), highest)
        return abs(kw), drifted + per_kw * kw

    def discomfort(self, kw: float, level: float | None, step: Step) -> float:
        return 0.0 if level is None else self.weight * step.hours * (level - self.setpoint_c) ** 2

    @property
    def start_level(self) -> float:
        return self.start_c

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
            "alpha": spec.alpha,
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
        gain = symbols["alpha"] * (heat - cool) + symbols["drift"]
        return Rules(
            heat + cool,
            symbols["comfort_weight"] * squares(offset),
            [offset[0] == gain[0], offset[1:] == symbols["retained"] * offset[:-1] + gain[1:]],
        )

    def columns(self, values: Values) -> Values:
        return {"c": self._setpoint_c + values["offset"]}
