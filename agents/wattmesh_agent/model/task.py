"""The local task: what one home computes, alone and in each round of the market."""

from wattmesh_agent.day import DayTariff, Forecast, HomeState, Slots, Vector
from wattmesh_agent.model.directions import solve_one_way
from wattmesh_agent.model.home import HomeModel
from wattmesh_agent.model.plan import Plan
from wattmesh_agent.model.program import Indices, Reduced
from wattmesh_agent.model.solver import Solution, minimise
from wattmesh_agent.spec import HomeSpec

_AS_CONFIGURED = HomeState()


class LocalTask:
    """One home's day, compiled once. Without `vertical` there is no feed-in and no demand response."""

    def __init__(
        self,
        spec: HomeSpec,
        slots: Slots,
        tariff: DayTariff,
        forecast: Forecast,
        state: HomeState = _AS_CONFIGURED,
        *,
        vertical: bool,
    ) -> None:
        self._home = HomeModel(spec, slots, tariff, forecast, state, vertical=vertical)
        self._reduced = Reduced(self._home.program)

    def alone(self) -> Plan:
        """The best plan without trades."""
        return self._home.plan(self._home.alone)

    def respond(self, price: Vector, anchor: Vector, rho: float | Vector) -> Vector:
        """The net sale that minimises `cost - price·sold + Σ rho/2·(sold - anchor)²`, for `rho > 0`.

        The same arguments always give the same answer.
        """
        return self._solve(price, anchor, rho)[self._home.sold].copy()

    def plan(self, price: Vector, anchor: Vector, rho: float | Vector) -> Plan:
        """The plan that delivers what `respond` offers for the same arguments."""
        return self._home.plan(self._solve(price, anchor, rho))

    def _solve(self, price: Vector, anchor: Vector, rho: float | Vector) -> Vector:
        program = self._home.program
        curvature, slope = program.curvature.copy(), program.slope.copy()
        curvature[self._home.sold] = rho
        slope[self._home.sold] = -price - rho * anchor

        def solve_without(stopped: Indices) -> Solution:
            reduced = Reduced(program.with_zeros(stopped)) if len(stopped) else self._reduced
            return minimise(reduced, curvature, slope)

        return solve_one_way(self._home.flows, solve_without).x
