"""The community's optimum from one solve that sees every home's data. It checks the market's result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse  # type: ignore[import-untyped]

from wattmesh_agent.model.directions import OpposedFlows, solve_one_way
from wattmesh_agent.model.plan import Plan
from wattmesh_agent.model.solver import Indices, Program, solve
from wattmesh_agent.model.task import LocalTask
from wattmesh_agent.spec import HomeSpec
from wattmesh_core.billing.deal import Wedge
from wattmesh_core.day import DayTariff, Forecast, HomeState, Slots, Vector
from wattmesh_core.feeder import Limits, dearest_kwh

_GROUP = 100
EXCESS_FACTOR = 30
"""A study counts a kWh beyond the feeder's limit as this many of the day's dearest."""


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
    limits: Limits | None = None,
    own: Mapping[str, DayTariff] | None = None,
) -> CentralSolution:
    """Plan one day for all homes, under the same rules and relaxed limits as their local tasks.

    The feeder's `limits` hold for the sum of all homes, if they trade. `own` tariffs are by home id.
    """
    tasks = [
        LocalTask(
            spec,
            slots,
            own[spec.id] if own else tariff,
            forecast,
            state,
            vertical=vertical,
            wedge=Wedge(is_mixed=True) if own else None,
        )
        for spec, forecast, state in homes
    ]
    if not trading or not tasks:
        return CentralSolution(tuple(task.alone() for task in tasks), None)
    starts = np.cumsum([0, *(len(task.program.slope) for task in tasks)])
    placed = list(zip(tasks, starts[:-1], strict=True))
    sold = np.array([first + np.arange(task.sold.start, task.sold.stop) for task, first in placed])
    community = stack([task.program for task in tasks], sold)
    balance = slice(len(community.right) - len(slots), len(community.right))
    if limits:
        net = sparse.hstack([_net_import(task) for task in tasks])
        price = EXCESS_FACTOR * dearest_kwh(tariff, slots.dt)
        community = _within(community, net, np.concatenate(limits) * slots.dt, price)
    flows = OpposedFlows.locate([(task.opposed, task.layout, first) for task, first in placed])
    solution = solve_one_way(flows, lambda stopped: solve(community.with_zeros(stopped)))
    parts = np.split(solution.x[: starts[-1]], starts[1:-1])
    plans = tuple(task.plan_of(x) for task, x in zip(tasks, parts, strict=True))
    return CentralSolution(plans, -solution.duals[balance])


def _net_import(task: LocalTask) -> sparse.csr_array:
    """The matrix that gives a home's dealings with the grid, slot by slot."""
    pick, layout = sparse.eye_array(len(task.program.slope), format="csr"), task.layout
    return pick[layout["grid_kwh"]] - pick[layout["cut_kwh"]] - pick[layout["feed_in_kwh"]]


def _within(program: Program, net: Any, most_kwh: Vector, excess_price: float) -> Program:
    """With `net` and then `-net` at most `most_kwh`, plus an excess for each."""
    limited = np.isfinite(most_kwh)
    both, count = sparse.vstack([net, -net], format="csr")[limited], int(limited.sum())
    both.resize(count, len(program.slope))
    added = {"curvature": 0.0, "slope": excess_price, "is_equation": False, "lower": 0.0, "upper": np.inf}
    return replace(
        program,
        rows=sparse.block_array([[program.rows, None], [both, -sparse.eye_array(count)]], format="csc"),
        right=np.concatenate([program.right, most_kwh[limited]]),
        **{name: np.append(getattr(program, name), np.full(count, value)) for name, value in added.items()},
    )


def stack(programs: Sequence[Program], sold: Indices) -> Program:
    """The homes side by side, then one row a slot that sums their sales. `sold[home, slot]` is a column.

    The sum is taken in groups, each with a subtotal as a further variable: a row that touches thousands of
    homes makes the solver's ordering take quadratic time.
    """
    homes, slots = sold.shape
    rows = sparse.block_diag([program.rows for program in programs], format="csc")
    groups = -(-homes // _GROUP)
    subtotals = groups * slots
    row_of = (np.arange(homes)[:, None] // _GROUP * slots + np.arange(slots)).ravel()
    by_group = sparse.csc_array(
        (np.ones(sold.size), (row_of, sold.ravel())), shape=(subtotals, rows.shape[1])
    )
    total = sparse.hstack([sparse.eye_array(slots)] * groups)
    blocks = [[rows, None], [by_group, -sparse.eye_array(subtotals)], [None, total]]

    def joined(name: str, value: float, count: int) -> Any:
        return np.concatenate([*(getattr(program, name) for program in programs), np.full(count, value)])

    return Program(
        curvature=joined("curvature", 0.0, subtotals),
        slope=joined("slope", 0.0, subtotals),
        rows=sparse.block_array(blocks, format="csc"),
        right=joined("right", 0.0, subtotals + slots),
        is_equation=joined("is_equation", True, subtotals + slots),
        lower=joined("lower", -np.inf, subtotals),
        upper=joined("upper", np.inf, subtotals),
    )
