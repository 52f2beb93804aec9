"""The community's optimum from one solve that sees every home's data: the yardstick for the market."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse  # type: ignore[import-untyped]

from wattmesh_agent.day import DayTariff, Forecast, HomeState, Slots, Vector
from wattmesh_agent.model.directions import Flows, solve_one_way
from wattmesh_agent.model.home import HomeModel
from wattmesh_agent.model.plan import Plan
from wattmesh_agent.model.program import Indices, Program
from wattmesh_agent.model.solver import solve
from wattmesh_agent.spec import HomeSpec


@dataclass(frozen=True)
class CentralSolution:
    plans: tuple[Plan, ...]
    """In the order of the homes."""
    clearing_price: Vector | None
    """The dual of the rule that sales sum to zero. None without trading."""

    @property
    def total_cost(self) -> float:
        return sum(plan.cost for plan in self.plans)


def solve_central(
    homes: Sequence[tuple[HomeSpec, Forecast, HomeState]],
    slots: Slots,
    tariff: DayTariff,
    *,
    vertical: bool,
    trading: bool,
) -> CentralSolution:
    """Plan one day for all homes, under the same rules and relaxed limits as their local tasks."""
    models = [
        HomeModel(spec, slots, tariff, forecast, state, vertical=vertical) for spec, forecast, state in homes
    ]
    if not trading or not models:
        return CentralSolution(tuple(model.plan(model.alone) for model in models), None)
    starts = np.cumsum([0, *(len(model.program.slope) for model in models)])
    placed = list(zip(models, starts[:-1], strict=True))
    sold = np.array([first + np.arange(model.sold.start, model.sold.stop) for model, first in placed])
    community = _stack([model.program for model in models], sold)
    flows = Flows.locate([(model.opposed, model.layout, first) for model, first in placed])
    solution = solve_one_way(flows, lambda stopped: solve(community.with_zeros(stopped)))
    parts = np.split(solution.x, starts[1:-1])
    plans = tuple(model.plan(x) for model, x in zip(models, parts, strict=True))
    return CentralSolution(plans, -solution.duals[-len(slots) :])


def _stack(programs: Sequence[Program], sold: Indices) -> Program:
    """The homes side by side, then one row a slot that sums their sales. `sold[home, slot]` is a column."""
    homes, slots = sold.shape
    rows = sparse.block_diag([program.rows for program in programs], format="csc")
    market = sparse.csc_array(
        (np.ones(sold.size), (np.tile(np.arange(slots), homes), sold.ravel())), shape=(slots, rows.shape[1])
    )
    return Program(
        curvature=np.concatenate([program.curvature for program in programs]),
        slope=np.concatenate([program.slope for program in programs]),
        rows=sparse.csc_array(sparse.vstack([rows, market])),
        right=np.concatenate([*(program.right for program in programs), np.zeros(slots)]),
        is_equation=np.concatenate([*(program.is_equation for program in programs), np.ones(slots, bool)]),
        lower=np.concatenate([program.lower for program in programs]),
        upper=np.concatenate([program.upper for program in programs]),
    )
