"""The local task: one home's day as a program, solved alone and in each round of the market."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from wattmesh_agent.devices.kinds import KEYED
from wattmesh_agent.devices.part import Part
from wattmesh_agent.model import limits
from wattmesh_agent.model.compiler import compile_parts
from wattmesh_agent.model.directions import OpposedFlows, solve_one_way
from wattmesh_agent.model.equipment import DeviceParts
from wattmesh_agent.model.exports import Exports, most_discharge_kwh, surcharges
from wattmesh_agent.model.plan import Plan
from wattmesh_agent.model.share import EXCESS, FeederShare, RelayingRenewables
from wattmesh_agent.model.solver import Indices, Reduced, Solution, UnsolvedError, minimise, solve
from wattmesh_agent.model.supply import (
    NO_BOUND,
    Balance,
    Grid,
    MeteredCharges,
    Metering,
    PeakCharge,
    Renewables,
)
from wattmesh_agent.spec import HomeSpec
from wattmesh_core.billing.deal import Wedge
from wattmesh_core.day import DayTariff, Forecast, HomeState, Slots, Vector
from wattmesh_core.feeder import Share

_BILLED = ("grid_kwh", "cut_kwh", "feed_in_kwh", "import_kwh", "peak_kw", EXCESS)
"""The variables whose cost is money, or only steers. Any other cost is discomfort."""


def supply_parts(
    spec: HomeSpec,
    slots: Slots,
    tariff: DayTariff,
    forecast: Forecast,
    metering: Metering | None,
    vertical: bool,
    share: Share | None = None,
    stores: Sequence[Part] = (),
    has_wedge: bool = False,
    stores_feed_in: bool = True,
) -> list[Part]:
    """With `metering`, the peak and demand response go by the meter; without, by the draw from the grid."""
    parts: list[Part] = [
        Balance(forecast),
        Grid(spec.grid_limit_kw, slots, tariff, vertical=vertical and not metering),
    ]
    stored = most_discharge_kwh([each for each in stores if each.feeds_grid and stores_feed_in])
    if has_wedge or any(each.is_ruled for each in stores):
        parts.append(Exports(forecast, stores))
    if (stores_feed_in and stores) or (share and np.isfinite(share.export_kwh).any()):
        parts.append(RelayingRenewables(forecast.renewable_kwh, tariff, share, stored, vertical=vertical))
    else:
        parts.append(Renewables(forecast.renewable_kwh, tariff.feed_in_price, vertical=vertical))
    if share:
        parts.append(FeederShare(share))
    if metering and (tariff.peak_price > 0 or tariff.dr_slots.any()):
        parts.append(MeteredCharges(slots, tariff, metering, vertical=vertical))
    elif tariff.peak_price > 0:
        parts.append(PeakCharge(slots, tariff.peak_price))
    return parts


def device_parts(spec: HomeSpec, slots: Slots, forecast: Forecast, state: HomeState) -> DeviceParts:
    return DeviceParts(
        (each, each.part(slots, forecast, state.get(each.outputs.state or "")))
        for each in spec.named().values()
    )


class LocalTask:
    """One home's day, compiled once. In `program` its sale to peers is free and unpriced.

    Without `vertical` there is no feed-in and no demand response. `sharing` plans for bills by the meter.
    The home's `share` of the feeder holds only while it trades.
    """

    def __init__(
        self,
        spec: HomeSpec,
        slots: Slots,
        tariff: DayTariff,
        forecast: Forecast,
        state: HomeState | None = None,
        *,
        vertical: bool,
        sharing: bool = False,
        share: Share | None = None,
        wedge: Wedge | None = None,
        stores_feed_in: bool = False,
    ) -> None:
        self._id, self._dt, self._tariff, self._forecast = spec.id, slots.dt, tariff, forecast
        self._events = tariff.dr_slots & vertical
        self._devices, self._wedge = device_parts(spec, slots, forecast, state or {}), wedge
        metering, stores = Metering() if sharing else None, self._devices.stores
        self._supply = supply_parts(
            spec, slots, tariff, forecast, metering, vertical, share, stores, bool(wedge), stores_feed_in
        )
        self._devices.settle(slots, tariff, forecast, spec.grid_limit_kw)
        self._parts = [*self._supply, *self._devices.parts]
        self._limits = [limit for part in self._parts for limit in part.limits]
        self.opposed = [pair for part in self._parts for pair in part.opposed]
        physical, self.layout = compile_parts(self._parts, len(slots))
        self.sold = self.layout["sold_kwh"]
        self._flows = self._flows_alone = OpposedFlows.locate([(self.opposed, self.layout, 0)])
        if wedge and wedge.is_mixed:  # Rounds agree only on a convex problem. See `exports`.
            stored = [pair for part in stores for pair in part.opposed]
            self.opposed = [pair for pair in self.opposed if pair not in stored]
            self._flows = OpposedFlows.locate([(self.opposed, self.layout, 0)])
        try:
            self.program = limits.impose(physical, self.layout, self._limits)
            self._alone = self._solve_alone()
        except UnsolvedError:
            try:
                self.program = limits.impose_nearest(physical, self.layout, self._limits)
                self._alone = self._solve_alone()
            except UnsolvedError as error:
                raise UnsolvedError(f"{spec.id} on {slots.date}: {error}") from error

    @cached_property
    def _reduced(self) -> Reduced:
        return Reduced(self.program)

    def alone(self) -> Plan:
        """The best plan without trades."""
        return self.plan_of(self._alone)

    def respond(self, price: Vector, anchor: Vector, rho: float | Vector) -> Vector:
        """The net sale that minimises `cost - price·sold + Σ rho/2·(sold - anchor)²`, for `rho > 0`.

        The same arguments always give the same answer.
        """
        return self._solve(price, anchor, rho)[self.sold].copy()

    def plan(self, price: Vector, anchor: Vector, rho: float | Vector) -> Plan:
        """The plan that delivers what `respond` offers for the same arguments."""
        return self.plan_of(self._solve(price, anchor, rho))

    def _solve(self, price: Vector, anchor: Vector, rho: float | Vector) -> Vector:
        curvature, slope = self.program.curvature.copy(), self.program.slope.copy()
        curvature[self.sold] = rho
        slope[self.sold] = -price - rho * anchor
        for name, surcharge in surcharges(self._wedge, price).items() if self._wedge else ():
            slope[self.layout[name]] = surcharge

        def solve_without(stopped: Indices) -> Solution:
            reduced = Reduced(self.program.with_zeros(stopped)) if len(stopped) else self._reduced
            return minimise(reduced, curvature, slope)

        return solve_one_way(self._flows, solve_without).x

    def _solve_alone(self) -> Vector:
        closed = self.program.with_zeros(self.sold)
        for part in self._parts:
            if isinstance(part, RelayingRenewables):
                closed.upper[self.layout["feed_in_kwh"]] = part.most_alone
        if excess := self.layout.get(EXCESS):
            closed = replace(closed, slope=closed.slope.copy())
            closed.slope[excess], closed.upper[excess] = 0.0, NO_BOUND
        return solve_one_way(self._flows_alone, lambda stopped: solve(closed.with_zeros(stopped))).x

    def plan_of(self, x: Vector) -> Plan:
        """The plan that a solution of `program` stands for."""
        tariff, forecast = self._tariff, self._forecast
        found = {name: x[columns][-len(self._events) :].copy() for name, columns in self.layout.items()}
        found |= {name: column for part in self._supply for name, column in part.columns(found).items()}
        devices, columns = self._devices.devices, self._devices.columns(x, self.layout, len(self._events))
        outputs, series = [each.outputs for each in (*KEYED, *devices)], vars(forecast)
        # A series' own column also has the part of it that is no device's.
        left = {
            name: series.get(name, np.zeros(len(self._events))) for each in outputs for name in each.flows
        }
        for device in devices:
            if device.series:
                left[device.series] = left[device.series] - device.usual(series)
        levels = {
            name: columns[name] for name in sorted({each.level or "" for each in outputs} & columns.keys())
        }
        unbilled = x.copy()
        for name in self.layout.keys() & _BILLED:
            unbilled[self.layout[name]] = 0.0
        grid = found["grid_kwh"]
        dr = found["cut_kwh"] if tariff.dr_rule == "scheduled" else forecast.dr_baseline_kwh - grid
        dr = np.where(self._events, dr, 0.0)
        return Plan(
            inflexible_kwh=forecast.inflexible_kwh,
            devices=devices,
            flows={name: rest + columns.get(name, 0) for name, rest in left.items()},
            grid_kwh=grid,
            cut_kwh=found["cut_kwh"],
            dr_kwh=dr,
            own_kwh=found["own_kwh"],
            feed_in_kwh=found["feed_in_kwh"],
            spilled_kwh=found["spilled_kwh"],
            sold_kwh=found["sold_kwh"],
            levels=levels,
            grid_cost=float(tariff.energy_price @ grid + tariff.peak_price * grid.max() / self._dt),
            feed_in_reward=float(tariff.feed_in_price @ found["feed_in_kwh"]),
            dr_reward=float(tariff.dr_price @ dr),
            discomfort=float(self.program.curvature @ x**2 / 2 + self.program.slope @ unbilled),
            end_state={
                each.state: float(levels[each.level][-1]) if each.level in levels else None
                for each in outputs
                if each.state
            },
            shortfalls=tuple(limits.shortfalls(self._id, x, self.layout, self._limits)),
        )
