"""One home's day as a program, and the way back from a solution to a plan."""

import numpy as np

from wattmesh_agent.day import DayTariff, Forecast, HomeState, Slots, Vector
from wattmesh_agent.devices.part import Part
from wattmesh_agent.model import limits
from wattmesh_agent.model.compiler import compile_parts
from wattmesh_agent.model.directions import OpposedFlows, solve_one_way
from wattmesh_agent.model.plan import Plan
from wattmesh_agent.model.program import Program
from wattmesh_agent.model.solver import UnsolvedError, solve
from wattmesh_agent.model.supply import Balance, Grid, PeakCharge, Renewables
from wattmesh_agent.spec import CONTROLLED, FLOWS, LEVELS, STATE_LEVELS, HomeSpec

_BILLED = ("grid_kwh", "cut_kwh", "feed_in_kwh", "peak_kw")
"""The variables whose cost is money. Any other cost is discomfort."""


def parts_of(
    spec: HomeSpec, slots: Slots, tariff: DayTariff, forecast: Forecast, state: HomeState, *, vertical: bool
) -> list[Part]:
    parts = [
        Balance(forecast),
        Grid(spec.grid_limit_kw, slots, tariff, vertical=vertical),
        Renewables(forecast.renewable_kwh, tariff.feed_in_price, vertical=vertical),
    ]
    if tariff.peak_price > 0:
        parts.append(PeakCharge(slots, tariff.peak_price))
    for device in spec.devices().values():
        parts.append(device.part(slots, forecast, state.get(device.outputs.state or "")))
    return parts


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
        self._parts = parts_of(spec, slots, tariff, forecast, state, vertical=vertical)
        self._limits = [limit for part in self._parts for limit in part.limits]
        self.opposed = [pair for part in self._parts for pair in part.opposed]
        physical, self.layout = compile_parts(self._parts, len(slots))
        self.sold = self.layout["sold_kwh"]
        self.flows = OpposedFlows.locate([(self.opposed, self.layout, 0)])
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
        found = {name: column for part in self._parts for name, column in part.columns(values).items()}
        absent = vars(forecast) | {name: np.zeros(len(self._events)) for name in CONTROLLED}
        unbilled = x.copy()
        for name in self.layout.keys() & _BILLED:
            unbilled[self.layout[name]] = 0.0
        grid = found["grid_kwh"]
        dr = found["cut_kwh"] if tariff.dr_rule == "scheduled" else forecast.dr_baseline_kwh - grid
        dr = np.where(self._events, dr, 0.0)
        return Plan(
            inflexible_kwh=forecast.inflexible_kwh,
            flows={name: found[name] if name in found else absent[name] for name in FLOWS},
            grid_kwh=grid,
            cut_kwh=found["cut_kwh"],
            dr_kwh=dr,
            own_kwh=found["own_kwh"],
            feed_in_kwh=found["feed_in_kwh"],
            spilled_kwh=found["spilled_kwh"],
            sold_kwh=found["sold_kwh"],
            levels={name: found[name] for name in LEVELS if name in found},
            grid_cost=float(tariff.energy_price @ grid + tariff.peak_price * grid.max() / self._dt),
            feed_in_reward=float(tariff.feed_in_price @ found["feed_in_kwh"]),
            dr_reward=float(tariff.dr_price @ dr),
            discomfort=float(self.program.curvature @ x**2 / 2 + self.program.slope @ unbilled),
            end_state={
                key: float(found[name][-1]) if name in found else None for key, name in STATE_LEVELS.items()
            },
            shortfalls=tuple(limits.shortfalls(self._id, x, self.layout, self._limits)),
        )
