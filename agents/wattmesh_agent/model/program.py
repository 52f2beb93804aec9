"""A separable quadratic program as plain matrices."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse  # type: ignore[import-untyped]

from wattmesh_agent.day import Mask, Vector

Indices = NDArray[np.intp]

_ROUNDING = 1e-10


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
