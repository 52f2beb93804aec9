"""Simulated rooms, tanks, machines and flexible loads."""

from wattmesh_agent.devices.appliance import ApplianceSpec
from wattmesh_agent.devices.curtailable import CurtailableSpec
from wattmesh_agent.devices.hardware.base import Hardware
from wattmesh_agent.devices.hvac import RATED_C, HvacSpec
from wattmesh_agent.devices.records import CHARGE, Order, Step
from wattmesh_agent.devices.shiftable import ShiftableSpec
from wattmesh_agent.devices.water_heater import CELLAR_C, KWH_PER_LITRE_C, WaterHeaterSpec
from wattmesh_core.day import is_within

_MAINS_C = 10.0


class Room(Hardware[HvacSpec]):
    def draw(self, order: Order | None, step: Step) -> float:
        """Its thermostat holds the setpoint, and under an order still the room's limits."""
        unit, outdoor = self.spec, step.rates["outdoor_c"]
        cools = unit.mode == "cooling" or (unit.mode == "both" and outdoor >= unit.setpoint_c)
        strain = outdoor - RATED_C[1] if cools else RATED_C[0] - outdoor
        degrees_per_kwh = unit.alpha * min(max(1 - unit.efficiency_per_c * strain, 0.25), 2)
        self.level += unit.beta * step.hours * (outdoor - self.level)
        degrees = unit.setpoint_c - self.level
        if order:
            degrees = sorted(
                (unit.min_c - self.level, order.kw * step.hours * degrees_per_kwh, unit.max_c - self.level)
            )[1]
        if (degrees > 0 and unit.mode == "cooling") or (degrees < 0 and unit.mode == "heating"):
            degrees = 0.0
        kwh = min(abs(degrees) / degrees_per_kwh, unit.max_kw * step.hours)
        self.level += kwh * degrees_per_kwh * (1 if degrees > 0 else -1)
        self.note_temperature(step.hours)
        return kwh / step.hours


class Tank(Hardware[WaterHeaterSpec]):
    def draw(self, order: Order | None, step: Step) -> float:
        tank, kwh_per_c = self.spec, self.spec.litres * KWH_PER_LITRE_C
        self.level += tank.loss * step.hours * (CELLAR_C - self.level)
        if is_within(step.clock, tank.hours):
            used = tank.daily_kwh * step.hours / ((tank.hours[1] - tank.hours[0]) % 24 or 24)
            self.level = max(self.level - used / kwh_per_c, _MAINS_C)
        wanted = max((tank.max_c if order else tank.setpoint_c) - self.level, 0) * kwh_per_c
        kwh = min(wanted, tank.max_kw * step.hours) if order is None or order.mode == CHARGE else 0.0
        self.level += kwh / kwh_per_c
        self.note_temperature(step.hours)
        return kwh / step.hours


class Machine(Hardware[ApplianceSpec]):
    """It is loaded when its window opens. Its level is the hours that it still has to run."""

    _loaded, _opened = False, 48.0

    def draw(self, order: Order | None, step: Step) -> float:
        (first, last), minutes = self.spec.hours, self.spec.minutes
        opened = (step.start.hour + step.start.minute / 60 - first) % 24
        window = (last - first) % 24 or 24
        if opened < self._opened - 2 and opened < window:
            self._loaded = True
        self._opened = opened
        if self._loaded and not self.level and (order is None or order.mode == CHARGE):
            self._loaded, self.level = False, minutes / 60
            self.count(runs=1, late_runs=opened + minutes / 60 > window + 1e-6)
        hours = min(self.level, step.hours)
        self.level = round(self.level - hours, 9)
        return self.spec.kwh * 60 / minutes * hours / step.hours


class Shiftable(Hardware[ShiftableSpec]):
    def draw(self, order: Order | None, step: Step) -> float:
        moves = order is not None and is_within(step.clock, self.spec.hours)
        return max(order.kw, 0) if order and moves else self.spec.usual(step.rates)


class Curtailable(Hardware[CurtailableSpec]):
    def draw(self, order: Order | None, step: Step) -> float:
        wanted = self.spec.usual(step.rates)
        return min(order.kw, wanted) if order else wanted
