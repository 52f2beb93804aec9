"""The yardstick that no real street reaches: one solve that knows all the days, with no wear."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse  # type: ignore[import-untyped]

from wattmesh.central import stack
from wattmesh.scenario import MarketDay
from wattmesh_agent.devices.records import Situation
from wattmesh_agent.live.outlook import export_premium
from wattmesh_agent.live.physics import live_devices
from wattmesh_agent.model import limits
from wattmesh_agent.model.compiler import compile_parts
from wattmesh_agent.model.equipment import DeviceParts
from wattmesh_agent.model.solver import Program, UnsolvedError, solve
from wattmesh_agent.model.supply import Metering
from wattmesh_agent.model.task import device_parts, supply_parts
from wattmesh_agent.spec import HomeSpec
from wattmesh_core.billing.charges import BatteryRule
from wattmesh_core.day import FORECAST_COLUMNS, DayTariff, Forecast, Slots, Vector

MOST_HOME_SLOTS = 8000
"""A longer replay is solved in pieces of about this size, each of which looks `OVERLAP_DAYS` further."""
OVERLAP_DAYS = 2


class _HomeProblem:
    """A home's program over some days, from the given levels.

    A `pooled` home trades all that its meter shows, and the street deals with the grid as one.
    """

    def __init__(
        self, spec: HomeSpec, days: Sequence[MarketDay], levels: dict[str, float | None], *, pooled: bool
    ) -> None:
        slots = Slots(tuple(start for day in days for start in day.slots.starts), days[0].slots.dt, 0.0)
        forecast = Forecast(
            *(_joined([day.forecasts[spec.id] for day in days], name) for name in FORECAST_COLUMNS)
        )
        energy, feed_in, event = (
            _joined([day.tariff_of(spec.id) for day in days], name)
            for name in ("energy_price", "feed_in_price", "dr_price")
        )
        self.pooled, peak = pooled, days[0].tariff_of(spec.id).peak_price
        feed_in = feed_in if pooled else np.minimum(feed_in, energy)
        tariff = DayTariff(energy, peak, feed_in, event > 0, event, "baseline", None)
        self._premium = export_premium(tariff, forecast)
        self._own = DeviceParts(
            (each, each.ideal().live_part(slots, forecast, Situation(levels[key])))
            for key, each in live_devices(spec).items()
        )
        parts = supply_parts(
            spec,
            slots,
            tariff,
            forecast,
            Metering(),
            True,
            None,
            () if pooled else self._own.stores,
            not pooled,
        )
        self._own.settle(slots, tariff, forecast, spec.grid_limit_kw)
        parts = self._own.with_limits(parts, spec, slots, forecast, spec.grid_limit_kw)
        self._physical, self.layout = compile_parts(parts, len(slots))
        self._limits, self._count = [limit for part in parts for limit in part.limits], len(slots)

    def program(self, *, nearest: bool) -> Program:
        program = (limits.impose_nearest if nearest else limits.impose)(
            self._physical, self.layout, self._limits
        )
        if not self.pooled:
            return program
        lower, slope = program.lower.copy(), program.slope.copy()
        slope[self.layout["sold_kwh"]] -= self._premium
        lower[self.layout["sold_kwh"]] = -program.upper[self.layout["grid_kwh"]]
        return (
            replace(program, lower=lower, slope=slope)
            .with_zeros(self.layout["grid_kwh"])
            .with_zeros(self.layout["feed_in_kwh"])
        )

    def net_kwh(self, x: Vector, *, with_peers: bool) -> Vector:
        grid, feed_in, sold = (x[self.layout[name]] for name in ("grid_kwh", "feed_in_kwh", "sold_kwh"))
        return grid - feed_in - sold * with_peers

    def levels(self, x: Vector, slot: int) -> dict[str, float | None]:
        """At the end of `slot`."""
        columns = self._own.columns(x, self.layout, self._count)
        return {
            each.name: float(columns[each.outputs.level][slot]) if each.outputs.level else each.start_level
            for each in self._own.devices
        }


def foresight(homes: Sequence[HomeSpec], days: Sequence[MarketDay], rule: BatteryRule) -> Vector:
    """Each home's net import in each slot. What is left in storage at the end is worth nothing.

    Where tariffs differ, it gives only what each has from its supplier, for a lower bound on the bills.
    """
    homes = [home.changed(lambda device: device.under(rule)) for home in homes]
    pooled = not days[0].tariffs and not any(
        each.is_ruled
        for home in homes
        for each in device_parts(home, days[0].slots, days[0].forecasts[home.id], {}).stores
    )
    length = max(2 * OVERLAP_DAYS, MOST_HOME_SLOTS // (len(homes) * len(days[0].slots)))
    levels = [{key: device.start_level for key, device in live_devices(home).items()} for home in homes]
    nets = []
    for first in range(0, len(days), length):
        seen, kept = (
            days[first : first + length + OVERLAP_DAYS],
            sum(len(d.slots) for d in days[first : first + length]),
        )
        models = [
            _HomeProblem(home, seen, start, pooled=pooled) for home, start in zip(homes, levels, strict=True)
        ]
        try:
            solutions = _solve(models, seen, nearest=False)
        except UnsolvedError:
            solutions = _solve(models, seen, nearest=True)
        nets.append(
            [
                model.net_kwh(x, with_peers=not days[0].tariffs)[:kept]
                for model, x in zip(models, solutions, strict=True)
            ]
        )
        levels = [model.levels(x, kept - 1) for model, x in zip(models, solutions, strict=True)]
    return np.hstack(nets)


def _solve(models: Sequence[_HomeProblem], days: Sequence[MarketDay], *, nearest: bool) -> list[Vector]:
    programs = [*(model.program(nearest=nearest) for model in models), _grid(days)]
    if not models[0].pooled:
        programs[-1] = programs[-1].with_zeros(slice(len(programs[-1].right)))
    starts = np.cumsum([0, *(len(program.slope) for program in programs)])
    count = len(programs[-1].right)
    firsts = [
        *(start + model.layout["sold_kwh"].start for start, model in zip(starts, models, strict=False)),
        starts[-2],
    ]
    x = solve(stack(programs, np.add.outer(firsts, np.arange(count)))).x
    return np.split(x, starts[1:-1])[:-1]


def _grid(days: Sequence[MarketDay]) -> Program:
    """The grid as one more trader, whose variables are its sale and that sale's two directions."""
    energy, feed_in = (
        _joined([day.tariff for day in days], name) for name in ("energy_price", "feed_in_price")
    )
    zero, one = np.zeros(len(energy)), sparse.eye_array(len(energy))
    return Program(
        curvature=np.tile(zero, 3),
        slope=np.concatenate([zero, energy, -np.minimum(feed_in, energy)]),
        rows=sparse.hstack([one, -one, one], format="csc"),
        right=zero,
        is_equation=zero == 0,
        lower=np.concatenate([zero - np.inf, zero, zero]),
        upper=np.tile(zero + np.inf, 3),
    )


def _joined(days: Sequence[object], name: str) -> Vector:
    return np.concatenate([getattr(day, name) for day in days])
