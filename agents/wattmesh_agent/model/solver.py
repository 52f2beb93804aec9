"""A quadratic program as plain matrices, solved with PIQP for speed, or Clarabel if PIQP gives no answer."""

from dataclasses import dataclass, replace
from typing import Any

import clarabel  # type: ignore[import-untyped]
import numpy as np
import piqp  # type: ignore[import-untyped]
from numpy.typing import NDArray
from scipy import sparse  # type: ignore[import-untyped]

from wattmesh_core.day import Mask, Vector
from wattmesh_core.errors import WattmeshError

Indices = NDArray[np.intp]

_ROUNDING = 1e-10
_RESIDUAL = 1e-9
# Where a bound is only just active, the error in x is the square root of the gap.
_GAP = 1e-12
_SWEEP_RESIDUAL = _SWEEP_GAP = 1e-5
_MAX_ITERATIONS = 80


@dataclass(frozen=True)
class Program:
    """Minimise `Σ curvature/2·x² + slope·x` with `rows @ x ≤ right` and `lower ≤ x ≤ upper`."""

    curvature: Vector
    slope: Vector
    rows: sparse.csc_array
    right: Vector
    is_equation: Mask
    """The rows that hold with equality."""
    lower: Vector
    upper: Vector

    def with_zeros(self, columns: Indices | slice) -> "Program":
        """The same program with these variables held at zero."""
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[columns] = upper[columns] = 0.0
        return replace(self, lower=lower, upper=upper)


class Reduced:
    """A program's constraints without fixed variables and rows that cannot bind.

    That is about a third of a home, and an interior-point method has no interior until they are gone.
    """

    def __init__(self, program: Program) -> None:
        self.free = program.lower < program.upper
        self.fixed_values = np.where(self.free, 0.0, program.lower)
        self.lower, self.upper = program.lower[self.free], program.upper[self.free]
        right = program.right - program.rows @ self.fixed_values
        rows = program.rows[:, self.free]
        columns = np.repeat(np.arange(rows.shape[1]), np.diff(rows.indptr))
        extremes = rows.data * np.where(rows.data > 0, self.upper[columns], self.lower[columns])
        highest = np.bincount(rows.indices, extremes, minlength=len(right))
        has_variables = np.bincount(rows.indices, minlength=len(right)) > 0
        # An empty equation that does not hold stays, so that the solver finds the program infeasible.
        self.kept_equations = program.is_equation & (has_variables | (np.abs(right) > _ROUNDING))
        kept_inequalities = ~program.is_equation & (highest > right + _ROUNDING)
        self.equations = sparse.csc_matrix(rows[self.kept_equations])
        self.equals = right[self.kept_equations]
        self.inequalities = sparse.csc_matrix(rows[kept_inequalities])
        self.at_most = right[kept_inequalities]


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
    hessian, slope, scale = _scaled(reduced, curvature, slope)
    found = _piqp(reduced, hessian, slope) or _clarabel(reduced, hessian, slope)
    x[reduced.free] = np.clip(found.x, reduced.lower, reduced.upper)
    duals[reduced.kept_equations] = found.duals * scale
    return Solution(x, duals)


class Sweep:
    """One program, solved to a hundredth of a watt-hour for many slopes of one variable, from one set-up."""

    def __init__(self, program: Program, column: int = 0) -> None:
        self._reduced = Reduced(program)
        self._hessian, self._slope, self._scale = _scaled(self._reduced, program.curvature, program.slope)
        self._place = int(self._reduced.free[:column].sum())
        self._solver = _set_up(self._reduced, self._hessian, self._slope, _SWEEP_RESIDUAL, _SWEEP_GAP)

    def solve(self, slope: float | None = None) -> Vector:
        if slope is not None:
            self._slope[self._place] = slope / self._scale
            self._solver.update(c=self._slope)
        if self._solver.solve() == piqp.PIQP_SOLVED:
            found = self._solver.result.x
        else:
            found = _clarabel(self._reduced, self._hessian, self._slope).x
        x = self._reduced.fixed_values.copy()
        x[self._reduced.free] = found
        return x


def _scaled(reduced: Reduced, curvature: Vector, slope: Vector) -> tuple[sparse.csc_matrix, Vector, float]:
    """Tolerances are absolute, so this takes the currency out of the objective."""
    curvature, slope = curvature[reduced.free], slope[reduced.free]
    scale = max(np.abs(slope).max(initial=0.0), 1e-6 * curvature.max(initial=0.0)) or 1.0
    diagonal = np.arange(len(slope) + 1, dtype=np.int32)
    hessian = sparse.csc_matrix((curvature / scale, diagonal[:-1], diagonal), shape=(len(slope),) * 2)
    return hessian, slope / scale, scale


def _set_up(reduced: Reduced, hessian: sparse.csc_matrix, slope: Vector, residual: float, gap: float) -> Any:
    solver = piqp.SparseSolver()
    settings = solver.settings
    settings.eps_abs, settings.eps_rel = residual, gap
    settings.eps_duality_gap_abs, settings.eps_duality_gap_rel = gap, gap / 10
    settings.max_iter = _MAX_ITERATIONS
    rows = (reduced.equations, reduced.equals, reduced.inequalities, None, reduced.at_most)
    solver.setup(hessian, slope, *rows, reduced.lower, reduced.upper)
    return solver


def _piqp(reduced: Reduced, hessian: sparse.csc_matrix, slope: Vector) -> Solution | None:
    solver = _set_up(reduced, hessian, slope, _RESIDUAL, _GAP)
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
