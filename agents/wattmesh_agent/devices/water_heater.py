"""A hot-water tank: `T[t] = T[t-1] + (heating - use)/capacity - loss·dt·(T[t-1] - 20)`.

The day's use is expected evenly over its `hours`. The heater is on or off, so a plan's power is its mean.
"""

from collections.abc import Mapping
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from wattmesh_agent.devices.base import DeviceSpec
from wattmesh_agent.devices.part import Limit, Part, Priority, Range, Rules, Symbols, Values, squares, times
from wattmesh_agent.devices.records import CHARGE, HOLD, DeviceChart, Order, Sensor, Situation, Step
from wattmesh_agent.devices.settings import Hours, Number, setting
from wattmesh_core.day import Forecast, Slots, Vector, is_within

KWH_PER_LITRE_C = 4.186 / 3600
CELLAR_C = 20.0
_LEGIONELLA_HOURS = 14, 15
"""The tank is hot from the one to the other, when the sun has had its chance."""
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")


class WaterHeaterSpec(DeviceSpec):
    """An electric hot-water tank."""

    kind: Literal["water_heater"] = "water_heater"
    litres: Number = setting(200.0, "l", "The tank's volume.", ge=5, le=10_000)
    max_kw: Number = setting(3.0, "kW", "The heater's power.")
    daily_kwh: Number = setting(6.0, "kWh", "The heat in a day's hot water; about 2 for each person.")
    hours: Hours = setting((6.0, 23.0), "local hours", "When hot water is used.")
    min_c: Number = setting(45.0, "°C", "The lowest temperature allowed.", ge=5, le=95)
    setpoint_c: Number = setting(60.0, "°C", "What its own thermostat holds.", ge=5, le=95)
    max_c: Number = setting(65.0, "°C", "The highest temperature allowed.", ge=5, le=95)
    initial_c: Number | None = setting(
        None,
        "°C",
        "At the start, and the least at the end of each day. Omitted: halfway from `min_c` to the setpoint.",
        le=95,
    )
    loss: Number = setting(0.005, "1/h", "Share of the gap to 20 °C that closes in an hour.", ge=0, le=0.2)
    legionella_c: Number = setting(60.0, "°C", "Held from 14:00 to 15:00 once a week; 0 never.", le=95)
    legionella_day: Literal["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"] = (
        setting("sunday", "", "The day for that.")
    )

    noun, level, modes, rank = "Water heater", "c", (HOLD, CHARGE), 3
    flows: ClassVar = {"heating_kwh": 1}
    chart = DeviceChart("water", "Water heaters", "No water is heated.")

    @model_validator(mode="after")
    def _check_band(self) -> Self:
        if max(self.min_c, self.setpoint_c, self.legionella_c) > self.max_c:
            raise ValueError(
                f"max_c ({self.max_c:g}) is below min_c, setpoint_c or legionella_c; raise it, or lower those"
            )
        if self.hours[0] == self.hours[1]:
            raise ValueError("hours is empty. Give the hours in which hot water is used, such as [6, 23]")
        return self

    def set_points(self, flows: Mapping[str, int]) -> dict[str, Sensor]:
        warmth = Sensor(f"{self.title} temperature", "°C", {self.column("c"): 1}, decimals=1)
        return super().set_points(flows) | {self.column("c"): warmth}

    def use_kw(self, clock: Vector | float) -> Vector:
        mean = self.daily_kwh / ((self.hours[1] - self.hours[0]) % 24 or 24)
        return np.where(is_within(clock, self.hours), mean, 0.0)

    def part(self, slots: Slots, forecast: Forecast, carried: float | None) -> Part:
        return Tank(self, slots, self.start_level if carried is None else carried)

    def order(self, kw: float, least_kw: float, now: Situation, step: Step) -> Order:
        return self.command(CHARGE if 2 * kw >= self.max_kw or least_kw > 0.01 * self.max_kw else HOLD, None)

    def command(self, mode: str, kw: float | None) -> Order:
        return Order(self.max_kw * (mode == CHARGE), mode)

    def idle_order(self) -> Order:
        return self.command(CHARGE, None)

    def peak_kw(self, order: Order | None, now: Situation, step: Step) -> float:
        return 0.0 if order and order.mode == HOLD else self.max_kw

    def capped(self, order: Order | None, kw: float, now: Situation, step: Step) -> Order:
        return self.command(HOLD, None)

    def run(self, order: Order | None, now: Situation, step: Step) -> tuple[float, float]:
        level, per_kw = now.level or self.start_level, step.hours / (self.litres * KWH_PER_LITRE_C)
        cooled = level - self.loss * step.hours * (level - CELLAR_C) - per_kw * float(self.use_kw(step.clock))
        kw = min(
            order.kw if order else self.max_kw,
            max((self.max_c if order else self.setpoint_c) - cooled, 0) / per_kw,
        )
        return kw, cooled + per_kw * kw

    def is_tapering(self, level: float) -> bool:
        return level > self.setpoint_c - 5  # A thermostat's dead band.

    def when_away(self) -> Self:
        return self.model_copy(update={"daily_kwh": 0.0, "min_c": 5.0})

    @property
    def start_level(self) -> float:
        return (self.min_c + self.setpoint_c) / 2 if self.initial_c is None else self.initial_c

    @property
    def idle_level(self) -> float:
        return self.setpoint_c

    @property
    def resolution(self) -> float:
        return 3.0

    def level_range(self) -> tuple[float, float]:
        return 0.0, 100.0


class Tank(Part):
    """Its variable is the kWh of `heat` above `min_c`, which suits the solver better than degrees."""

    def __init__(self, spec: WaterHeaterSpec, slots: Slots, start_c: float) -> None:
        count, per_kwh = len(slots), 1 / (spec.litres * KWH_PER_LITRE_C)
        self._floor_c, self._per_kwh = spec.min_c, per_kwh
        heat = Range(np.full(count + 1, -np.inf), np.full(count + 1, self._above(max(spec.max_c, start_c))))
        heat.lower[0] = heat.upper[0] = self._above(start_c)
        self.ranges = {"heat": heat, "heating_kwh": Range.up_to(spec.max_kw * slots.hours)}
        self.numbers = {
            "retained": 1 - spec.loss * slots.hours,
            "drift": (spec.loss * self._above(CELLAR_C) - spec.use_kw(slots.clock)) * slots.hours,
            "evenness": 1e-4 / slots.dt,  # It only breaks ties, so that the rounds settle.
        }
        first, last = _LEGIONELLA_HOURS
        hot = [
            t + 1
            for t, start in enumerate(slots.starts)
            if _WEEKDAYS[start.weekday()] == spec.legionella_day
            and first <= slots.clock[t] + slots.dt <= last
        ]
        wanted = [
            ("min_c", Priority.ROOM, range(1, count + 1), spec.min_c),
            ("legionella_c", Priority.FULL_CAR, hot, spec.legionella_c),
            ("initial_c", Priority.END_OF_DAY, [] if slots.rolling else [count], spec.start_level),
        ]
        self.limits = [
            Limit(
                key,
                rank,
                "heat",
                at,
                "lower",
                self._above(least),
                "°C",
                f"the water is up to {{amount}} below {least:g} °C",
                1 / per_kwh,
            )
            for key, rank, at, least in wanted
            if at
        ]

    @classmethod
    def rules(cls, symbols: Symbols) -> Rules:
        heat, heating = symbols["heat"], symbols["heating_kwh"]
        following = times(symbols["retained"], heat[:-1]) + heating + symbols["drift"]
        return Rules(heating, symbols["evenness"] * squares(heating), [heat[1:] == following])

    def columns(self, values: Values) -> Values:
        return {"c": self._floor_c + self._per_kwh * values["heat"]}

    def _above(self, celsius: float) -> float:
        return (celsius - self._floor_c) / self._per_kwh
