"""One home's day as a program, and the way back from a solution to a plan."""

import numpy as np

from wattmesh_agent.day import DayTariff, Forecast, HomeState, Slots, Vector
from wattmesh_agent.model import limits
from wattmesh_agent.model.balance import Balance
from wattmesh_agent.model.compiler import compile_devices
from wattmesh_agent.model.curtailable import Curtailable
from wattmesh_agent.model.device import Device
from wattmesh_agent.model.directions import Flows, solve_one_way
from wattmesh_agent.model.ev import Ev
from wattmesh_agent.model.grid import Grid, PeakCharge
from wattmesh_agent.model.hvac import Hvac
from wattmesh_agent.model.plan import Plan
from wattmesh_agent.model.program import Program
from wattmesh_agent.model.renewables import Renewables
from wattmesh_agent.model.shiftable import Shiftable
from wattmesh_agent.model.solver import UnsolvedError, solve
from wattmesh_agent.model.storage import Storage
from wattmesh_agent.spec import HomeSpec


def devices_of(
    spec: HomeSpec, slots: Slots, tariff: DayTariff, forecast: Forecast, state: HomeState, *, vertical: bool
) -> list[Device]:
    devices = [
        Balance(forecast),
        Grid(spec.grid_limit_kw, slots, tariff, vertical=vertical),
        Renewables(forecast.renewable_kwh, tariff.feed_in_price, vertical=vertical),
    ]
    if tariff.peak_price > 0:
        devices.append(PeakCharge(slots, tariff.peak_price))
    if spec.shiftable:
        devices.append(Shiftable(spec.shiftable, slots, forecast.shiftable_kwh))
    if spec.curtailable:
        devices.append(Curtailable(spec.curtailable, slots, forecast.curtailable_kwh))
    if spec.hvac:
        devices.append(Hvac(spec.hvac, slots, forecast.outdoor_c, state.indoor_c))
    if spec.battery:
        devices.append(Storage(spec.battery, slots, state.battery_kwh))
    if spec.ev:
        devices.append(Ev(spec.ev, slots, state.ev_kwh))
    return devices


class HomeModel:
    """A home's `program`, in which its sale to peers is free and unpriced, and its best day `alone`."""

    def __init__(
        self,
        spec: HomeSpec,
        slots: Slots,
        tariff: DayTariff,
        forecast: Forecast,
        state: HomeState,
        *,
        vertical: bool,
    ) -> None:
        self._id, self._dt, self._tariff, self._forecast = spec.id, slots.dt, tariff, forecast
        self._events = tariff.dr_slots & vertical
        self._devices = devices_of(spec, slots, tariff, forecast, state, vertical=vertical)
        self._limits = [limit for device in self._devices for limit in device.limits]
        self.opposed = [pair for device in self._devices for pair in device.opposed]
        physical, self.layout = compile_devices(self._devices, len(slots))
        self.sold = self.layout["sold_kwh"]
        self.flows = Flows.locate([(self.opposed, self.layout, 0)])
        try:
            self.program = limits.impose(physical, self.layout, self._limits)
            self.alone = self._solve_alone(self.program)
        except UnsolvedError:
            try:
                self.program = limits.impose_nearest(physical, self.layout, self._limits)
                self.alone = self._solve_alone(self.program)
            except UnsolvedError as error:
                raise UnsolvedError(f"{spec.id} on {slots.date}: {error}") from error

    def _solve_alone(self, program: Program) -> Vector:
        closed = program.with_zeros(self.sold)
        return solve_one_way(self.flows, lambda stopped: solve(closed.with_zeros(stopped))).x

    def plan(self, x: Vector) -> Plan:
        tariff, forecast = self._tariff, self._forecast
        values = {name: x[columns].copy() for name, columns in self.layout.items()}
        found = {name: column for device in self._devices for name, column in device.columns(values).items()}

        def flow(name: str) -> Vector:
            return found.get(name, np.zeros(len(self._events)))

        def last(name: str) -> float | None:
            return float(found[name][-1]) if name in found else None

        grid = found["grid_kwh"]
        dr = found["cut_kwh"] if tariff.dr_rule == "scheduled" else forecast.dr_baseline_kwh - grid
        dr = np.where(self._events, dr, 0.0)
        return Plan(
            inflexible_kwh=forecast.inflexible_kwh,
            shiftable_kwh=found.get("shiftable_kwh", forecast.shiftable_kwh),
            curtailable_kwh=found.get("curtailable_kwh", forecast.curtailable_kwh),
            heat_kwh=flow("heat_kwh"),
            cool_kwh=flow("cool_kwh"),
            battery_charge_kwh=flow("battery_charge_kwh"),
            battery_discharge_kwh=flow("battery_discharge_kwh"),
            ev_charge_kwh=flow("ev_charge_kwh"),
            ev_discharge_kwh=flow("ev_discharge_kwh"),
            grid_kwh=grid,
            cut_kwh=found["cut_kwh"],
            dr_kwh=dr,
            own_kwh=found["own_kwh"],
            feed_in_kwh=found["feed_in_kwh"],
            spilled_kwh=found["spilled_kwh"],
            sold_kwh=found["sold_kwh"],
            battery_level_kwh=found.get("battery_level_kwh"),
            ev_level_kwh=found.get("ev_level_kwh"),
            indoor_c=found.get("indoor_c"),
            grid_cost=float(tariff.energy_price @ grid + tariff.peak_price * grid.max() / self._dt),
            feed_in_reward=float(tariff.feed_in_price @ found["feed_in_kwh"]),
            dr_reward=float(tariff.dr_price @ dr),
            discomfort=float(self.program.curvature @ x**2 / 2),
            end_state=HomeState(last("battery_level_kwh"), last("ev_level_kwh"), last("indoor_c")),
            shortfalls=tuple(limits.shortfalls(self._id, x, self.layout, self._limits)),
        )
