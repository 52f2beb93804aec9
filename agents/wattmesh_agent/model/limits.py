"""Limits that may be out of reach: applying them, giving way on them, and reporting what is missed.

A limit gives way once, before the market opens, and is then a plain bound. So no penalty enters a cost or a
price, and the stand-alone plan stays open to the home in every round.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse  # type: ignore[import-untyped]

from wattmesh_agent.devices.part import Limit
from wattmesh_agent.model.compiler import Layout
from wattmesh_agent.model.plan import Shortfall
from wattmesh_agent.model.solver import Indices, Program, Sweep, solve
from wattmesh_core.day import Vector

# A bound set exactly at the best reachable value is infeasible by the solver's rounding.
_MARGIN = 1e-6
_ROUGH_MARGIN = 1e-3
_REPORTED = 1e-4


def impose(
    program: Program,
    layout: Layout,
    limits: Sequence[Limit],
    reach: Vector | None = None,
    margin: float = _MARGIN,
) -> Program:
    """Add limits as bounds, each no tighter than what `reach` attains."""
    lower, upper = program.lower.copy(), program.upper.copy()
    for limit in limits:
        at = _columns(limit, layout)
        if limit.side == "lower":
            floor = limit.bound if reach is None else np.minimum(limit.bound, reach[at] - margin)
            lower[at] = np.maximum(lower[at], floor)
        else:
            ceiling = limit.bound if reach is None else np.maximum(limit.bound, reach[at] + margin)
            upper[at] = np.minimum(upper[at], ceiling)
    # A limit never overrides physics: the level at which a day starts is what it is.
    return replace(program, lower=np.minimum(lower, program.upper), upper=np.maximum(upper, program.lower))


def impose_nearest(
    physical: Program, layout: Layout, limits: Sequence[Limit], *, rough: bool = False
) -> Program:
    """Add limits in order of priority, each as nearly as the home can meet it without peers.

    A `rough` answer gives way by a watt-hour more, and takes a third of the time.
    """
    program, margin = physical, _ROUGH_MARGIN if rough else _MARGIN
    for priority in sorted({limit.priority for limit in limits}):
        group = [limit for limit in limits if limit.priority == priority]
        elastic = _least_violation(program.with_zeros(layout["sold_kwh"]), layout, group)
        reach = Sweep(elastic).solve() if rough else solve(elastic).x
        # This solve may have used up the margins of earlier limits, so they get theirs anew.
        program = impose(
            physical, layout, [limit for limit in limits if limit.priority <= priority], reach, margin
        )
    return program


def shortfalls(home: str, x: Vector, layout: Layout, limits: Sequence[Limit]) -> Iterator[Shortfall]:
    for limit in limits:
        miss = float(np.max(_sign(limit) * (x[_columns(limit, layout)] - limit.bound)))
        if miss > _REPORTED:
            amount = miss / limit.per_unit
            sentence = limit.message.format(amount=f"{amount:.4g} {limit.unit}")
            yield Shortfall(home, limit.key, amount, limit.unit, f"{home}: {sentence} ({limit.key})")


def _least_violation(program: Program, layout: Layout, limits: Sequence[Limit]) -> Program:
    """The program that minimises `Σ miss + miss²/2`, with the misses as its last variables.

    The first term keeps reachable limits exactly; the second breaks ties.
    """
    columns = np.concatenate([_columns(limit, layout) for limit in limits])
    signs = np.concatenate([np.full(len(limit.entries), _sign(limit)) for limit in limits])
    bounds = np.concatenate([np.full(len(limit.entries), limit.bound) for limit in limits])
    size, count = len(program.slope), len(columns)
    picked = sparse.csc_array((signs, (np.arange(count), columns)), shape=(count, size))
    misses_only = np.concatenate([np.zeros(size), np.ones(count)])
    return Program(
        curvature=misses_only,
        slope=misses_only,
        rows=sparse.block_array([[program.rows, None], [picked, -sparse.eye_array(count)]], format="csc"),
        right=np.concatenate([program.right, signs * bounds]),
        is_equation=np.concatenate([program.is_equation, np.zeros(count, dtype=bool)]),
        lower=np.concatenate([program.lower, np.zeros(count)]),
        upper=np.concatenate([program.upper, np.full(count, np.inf)]),
    )


def _columns(limit: Limit, layout: Layout) -> Indices:
    return np.array([layout[limit.variable].start + entry for entry in limit.entries], dtype=np.intp)


def _sign(limit: Limit) -> float:
    return 1.0 if limit.side == "upper" else -1.0
