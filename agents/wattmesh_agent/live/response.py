"""A home's best powers in the present slot, at each price of the ladder.

It is the day-ahead model over the next 24 hours. The present slot trades at the rung's price alone. Later
slots keep ADMM's term, `-price·sold + rho/2·(sold - planned)²`, which stands for how the street would answer.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from wattmesh_agent.devices.base import DeviceSpec
from wattmesh_agent.devices.part import Limit, Priority
from wattmesh_agent.devices.records import Situation
from wattmesh_agent.live.headroom import USABLE
from wattmesh_agent.live.outlook import Horizon
from wattmesh_agent.live.quotes import Quotes
from wattmesh_agent.model import limits
from wattmesh_agent.model.compiler import compile_parts
from wattmesh_agent.model.equipment import DeviceParts
from wattmesh_agent.model.exports import surcharges
from wattmesh_agent.model.solver import Program, Sweep, UnsolvedError
from wattmesh_agent.model.supply import NO_BOUND, Metering
from wattmesh_agent.model.task import supply_parts
from wattmesh_agent.spec import HomeSpec
from wattmesh_core.day import HomeState, Vector
from wattmesh_core.market.clearing import TOP

_LEFT_OVER = 0.5
"""What a battery holds at the horizon's end is worth this share of the mean price. A judgement: with
nothing it would end each plan empty, and with all it would hoard."""
_SAME_KW = 5e-3
"""Well under what an inverter can be told, and above the solver's noise."""


class Response:
    """At each rung, the `powers` of `devices` in kW, and the `prices` that the home acts on."""

    def __init__(
        self,
        spec: HomeSpec,
        devices: Mapping[str, tuple[DeviceSpec, Situation]],
        horizon: Horizon,
        metering: Metering,
        quotes: Quotes,
    ) -> None:
        slots, forecast = horizon.slots, horizon.forecast
        self._horizon = horizon
        self._own = DeviceParts(
            (each, each.live_part(slots, forecast, now)) for each, now in devices.values()
        )
        rest = horizon.vertical, horizon.share, self._own.stores, bool(horizon.wedge)
        parts = supply_parts(spec, slots, horizon.prices, forecast, metering, *rest)
        waiting = replace(
            horizon.prices, energy_price=horizon.columns["energy_price"] + horizon.columns["delay"]
        )
        self._own.settle(slots, waiting, forecast, USABLE * spec.grid_limit_kw)
        parts = self._own.with_limits(parts, spec, slots, forecast, USABLE * spec.grid_limit_kw)
        self._curtails = spec.export_limit_kw is not None
        physical, self._layout = compile_parts(parts, len(slots))
        # With bounds near what the home can reach, the solver needs a quarter fewer steps, and seldom fails.
        seen_kw = max(metering.peak_kw, metering.slot_kwh / slots.dt)
        reach = 4 * (spec.grid_limit_kw + seen_kw + (forecast.load_kwh / slots.hours).max())
        physical.upper[physical.upper == NO_BOUND] = reach
        wanted = [limit for part in parts for limit in part.limits]
        self._solutions: dict[float, Vector] = {}
        prices = np.union1d(quotes.buy, quotes.sell)
        # A margin guards against what may happen, so it gives way to a feeder that is full.
        firm = [limit for limit in wanted if limit.priority != Priority.MARGIN]
        scarce = (prices > max(quotes.buy[TOP], quotes.sell[TOP])) & (len(firm) < len(wanted))
        cases = (wanted, prices[~scarce]), (firm, prices[scarce])
        powers = np.vstack([self._within(physical, *case) for case in cases if len(case[1])])
        self.prices = quotes.chosen(prices, metering.slot_kwh + slots.hours[0] * powers[:, -1])
        *drawn, net = (np.interp(self.prices, prices, kw) for kw in powers.T)
        for kw, part in zip(drawn, self._own.parts, strict=True):
            from_grid = np.minimum(kw, net).clip(min=0) * (quotes.from_grid & (not part.draws_from_grid))
            to_grid = np.maximum(kw, net).clip(max=0) * (quotes.to_grid & (not part.feeds_grid))
            kw -= from_grid + to_grid
            net -= from_grid + to_grid
        self.powers = dict(zip(devices, drawn, strict=True))

    def state_at_midnight(self, price: float) -> HomeState:
        """The levels with which the home expects to end the day, if the present slot clears near `price`."""
        x = self._solutions[min(self._solutions, key=lambda solved: abs(solved - price))]
        columns, last = self._columns(x), self._horizon.slots.day_ends[0] - 1
        outputs = (device.outputs for device in self._own.devices)
        return {each.state: float(columns[each.level][last]) for each in outputs if each.state and each.level}

    def _within(self, physical: Program, wanted: list[Limit], prices: Vector) -> Vector:
        try:
            return self._sweep(limits.impose(physical, self._layout, wanted), prices)
        except UnsolvedError:
            nearest = partial(limits.impose_nearest, physical, self._layout, wanted)
            try:
                return self._sweep(nearest(rough=True), prices)
            except UnsolvedError:
                return self._sweep(nearest(), prices)

    def _sweep(self, program: Program, prices: Vector) -> Vector:
        """Demand never rises with the price, so it is the same between two prices at which it is the same."""
        sweep = Sweep(self._priced(program), self._layout["sold_kwh"].start)
        distinct = prices.tolist()
        powers = np.empty((len(distinct), len(self._own.devices) + 1))

        def solve(index: int) -> None:
            self._solutions[distinct[index]] = sweep.solve(-distinct[index])
            powers[index] = self._powers(self._solutions[distinct[index]])

        def fill(low: int, high: int) -> None:
            if np.abs(powers[low] - powers[high]).max() < _SAME_KW:
                powers[low + 1 : high] = powers[low]
            elif high - low > 1:
                solve(middle := (low + high) // 2)
                fill(low, middle)
                fill(middle, high)

        for end in {0, len(distinct) - 1}:
            solve(end)
        fill(0, len(distinct) - 1)
        return powers

    def _priced(self, program: Program) -> Program:
        horizon, sold = self._horizon, self._layout["sold_kwh"]
        curvature, slope = program.curvature.copy(), program.slope.copy()
        curvature[sold] = horizon.rho
        slope[sold] = -horizon.columns["price"] - horizon.rho * horizon.columns["sold_kwh"]
        curvature[sold.start] = slope[sold.start] = 0.0
        for name, cost in (
            surcharges(horizon.wedge, horizon.columns["price"]).items() if horizon.wedge else ()
        ):
            slope[self._layout[name]][1:] = cost[1:]
        for name in (name for part in self._own.parts for name in part.rates):
            curvature[self._layout[name].start] *= horizon.slots.dt / horizon.slots.hours[0]
        for name in (name for part in self._own.parts for name in part.prompt):
            slope[self._layout[name]] += horizon.columns["delay"]
        for name in (part.stored for part in self._own.parts if part.stored):
            slope[self._layout[name].stop - 1] -= _LEFT_OVER * horizon.columns["price"].mean()
        # What the meter shows now is all traded. Generation is curtailed afterwards, if at all.
        lower, upper = program.lower.copy(), program.upper.copy()
        grid, feed_in, own = (self._layout[name].start for name in ("grid_kwh", "feed_in_kwh", "own_kwh"))
        closed = sold.start + 1 + np.flatnonzero(horizon.columns["trades"][1:] == 0)
        lower[closed] = upper[closed] = 0.0
        lower[sold.start], lower[own] = -upper[grid], upper[own] * (not self._curtails)
        upper[grid] = upper[feed_in] = 0.0
        return replace(program, curvature=curvature, slope=slope, lower=lower, upper=upper)

    def _powers(self, x: Vector) -> list[float]:
        """Each device's, and then the meter's."""
        columns, hours = self._columns(x), self._horizon.slots.hours[0]
        net = -x[self._layout["sold_kwh"].start] / hours
        return [*(device.outputs.power.at(columns, 0, hours) for device in self._own.devices), net]

    def _columns(self, x: Vector) -> dict[str, Vector]:
        return self._own.columns(x, self._layout, len(self._horizon.slots))
