"""Solves a reduced program: with PIQP for speed, and with Clarabel when PIQP gives no answer."""

from dataclasses import dataclass

import clarabel  # type: ignore[import-untyped]
import numpy as np
import piqp  # type: ignore[import-untyped]
from scipy import sparse  # type: ignore[import-untyped]

from wattmesh_agent.day import Vector
from wattmesh_agent.errors import WattmeshError
from wattmesh_agent.model.program import Program, Reduced

_RESIDUAL = 1e-9
# Where a bound is only just active, the error in x is the square root of the gap.
_GAP = 1e-12
_MAX_ITERATIONS = 80


class UnsolvedError(WattmeshError):
    """The program is infeasible, or its numbers are beyond the solvers."""


@dataclass(frozen=True)
class Solution:
    x: Vector
    duals: Vector
    """For each equation, how much the cost falls as its right side rises. Zero for other rows."""


def solve(program: Program) -> Solution:
    return minimise(Reduced(program), program.curvature, program.slope)


def minimise(reduced: Reduced, curvature: Vector, slope: Vector) -> Solution:
    """Solve with this objective. It starts from scratch, so the answer depends only on the arguments."""
    x, duals = reduced.fixed_values.copy(), np.zeros(len(reduced.kept_equations))
    curvature, slope = curvature[reduced.free], slope[reduced.free]
    # Tolerances are absolute, so take the currency out of the objective.
    scale = max(np.abs(slope).max(initial=0.0), 1e-6 * curvature.max(initial=0.0)) or 1.0
    diagonal = np.arange(len(slope) + 1, dtype=np.int32)
    hessian = sparse.csc_matrix((curvature / scale, diagonal[:-1], diagonal), shape=(len(slope),) * 2)
    found = _piqp(reduced, hessian, slope / scale) or _clarabel(reduced, hessian, slope / scale)
    x[reduced.free] = np.clip(found.x, reduced.lower, reduced.upper)
    duals[reduced.kept_equations] = found.duals * scale
    return Solution(x, duals)


def _piqp(reduced: Reduced, hessian: sparse.csc_matrix, slope: Vector) -> Solution | None:
    solver = piqp.SparseSolver()
    settings = solver.settings
    settings.eps_abs, settings.eps_rel = _RESIDUAL, _GAP
    settings.eps_duality_gap_abs, settings.eps_duality_gap_rel = _GAP, _GAP / 10
    settings.max_iter = _MAX_ITERATIONS
    solver.setup(
        hessian,
        slope,
        reduced.equations,
        reduced.equals,
        reduced.inequalities,
        None,
        reduced.at_most,
        reduced.lower,
        reduced.upper,
    )
    if solver.solve() != piqp.PIQP_SOLVED:
        return None
    return Solution(np.array(solver.result.x), np.array(solver.result.y))


def _clarabel(reduced: Reduced, hessian: sparse.csc_matrix, slope: Vector) -> Solution:
    identity = sparse.identity(len(slope), format="csr")
    capped, floored = np.isfinite(reduced.upper), np.isfinite(reduced.lower)
    rows = sparse.vstack([reduced.equations, reduced.inequalities, identity[capped], -identity[floored]])
    right = np.concatenate([reduced.equals, reduced.at_most, reduced.upper[capped], -reduced.lower[floored]])
    equations = len(reduced.equals)
    cones = [clarabel.ZeroConeT(equations), clarabel.NonnegativeConeT(len(right) - equations)]
    # Weights far above the prices can stall the solver; a smaller objective trades accuracy for an answer.
    for shrink in (1.0, 1e-3, 1e-6):
        problem = (hessian * shrink, slope * shrink, rows.tocsc(), right, cones)
        result = clarabel.DefaultSolver(*problem, _clarabel_settings()).solve()
        if result.status in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved):
            return Solution(np.array(result.x), np.array(result.z[:equations]) / shrink)
        if result.status == clarabel.SolverStatus.PrimalInfeasible:
            break
    raise UnsolvedError(
        f"the solver found no plan ({result.status}); look for a price, weight or load in the wrong unit"
    )


def _clarabel_settings() -> clarabel.DefaultSettings:
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = _GAP
    settings.reduced_tol_feas, settings.reduced_tol_gap_abs, settings.reduced_tol_gap_rel = 1e-8, 1e-6, 1e-6
    return settings
