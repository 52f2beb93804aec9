"""Turns a home's parts into the matrices of a `Program`, and refuses what those cannot represent.

cvxpy compiles each combination of parts once; homes differ only in its parameters.
"""

import threading
from collections.abc import Mapping, Sequence
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints.nonpos import Inequality
from cvxpy.constraints.zero import Equality
from scipy import sparse  # type: ignore[import-untyped]

from wattmesh_agent.devices.part import Part, Symbols
from wattmesh_agent.model.solver import Indices, Program
from wattmesh_core.day import Vector
from wattmesh_core.errors import WattmeshError

Layout = Mapping[str, slice]
"""Where each variable lies in a program's vector."""

_NOT_LINEAR = "is not a quadratic program. Use linear ==, <= and >=, and costs of linear terms and squares"


def _refusal(parts: Sequence[Part], fault: str) -> WattmeshError:
    return WattmeshError(f"the model of {' + '.join(type(part).__name__ for part in parts)} {fault}.")


def formulate(parts: Sequence[Part], symbols: Symbols) -> tuple[cp.Expression, list[cp.Constraint]]:
    """A home's cost and constraints, apart from bounds on single variables."""
    rules = [type(part).rules(part.own(symbols)) for part in parts]
    load: cp.Expression = cp.Constant(0.0)
    cost: cp.Expression = cp.Constant(0.0)
    for each in rules:
        load, cost = load + each.load, cost + each.cost
    return cost, [load == 0, *(constraint for each in rules for constraint in each.constraints)]


def _fault(part: Part, symbols: Symbols, slot_count: int) -> str | None:
    """What is wrong with a part's rules, as far as that shows before compiling."""
    rules = type(part).rules(part.own(symbols))
    load, cost = cp.Constant(0.0) + rules.load, cp.Constant(0.0) + rules.cost
    if not cost.is_scalar() or (load.variables() and load.shape != (slot_count,)):
        return "needs one cost for the day, and one load for each slot"
    problem = cp.Problem(cp.Minimize(cost), [load == 0, *rules.constraints])
    used, own = {each.id for each in problem.variables()}, {symbols[name].id for name in part.ranges}
    if problem.is_mixed_integer():
        return "has integer variables. Use continuous ones, and `opposed` for flows that exclude each other"
    if used - {symbol.id for symbol in symbols.values()} or own - used:
        return "must declare each variable in `ranges`, and use each in its rules"
    if {each.id for each in cost.variables()} - own:
        return "puts a cost on another part's variable. Give it a variable of its own"
    if not problem.is_qp() or not all(isinstance(each, Equality | Inequality) for each in rules.constraints):
        return _NOT_LINEAR
    if not all(each.is_dpp() for each in (cost, *problem.constraints)):
        return "multiplies or divides its numbers in its rules. Work out the result in `numbers`"
    return None


class _Maps:
    """cvxpy's linear maps from all parameters, in one vector, to the entries of a program.

    Applying them here takes a tenth of the time that cvxpy takes, and a live market does so all day.
    """

    def __init__(self, parts: Sequence[Part], data: Mapping[str, Any]) -> None:
        compiled, self.size, count = data[cp.settings.PARAM_PROB], len(data["c"]), len(data["b"])
        if data["dims"].zero + data["dims"].nonneg != count:
            raise _refusal(parts, _NOT_LINEAR)
        self._is_equation = np.arange(count) < data["dims"].zero
        self.first_number: Mapping[int, int] = compiled.param_id_to_col
        self.blank = np.ones(compiled.total_param_size + 1)
        linear = sparse.csr_array(compiled.q)
        if linear[[self.size]].count_nonzero():
            raise _refusal(parts, "has a constant in its cost, which no plan would count. Leave it out")
        self._slope = linear[: self.size]
        places, self._squares = _used_rows((1, len(self.blank)) if compiled.P is None else compiled.P)
        self._squared, others = np.divmod(places, self.size)
        if (self._squared != others).any():
            raise _refusal(parts, "has a cost that multiplies two variables. Write it as a sum of squares")
        places, self._entries = _used_rows(compiled.A)  # Column by column; the last is the right side.
        columns, self._rows = np.divmod(places, count)
        self._column_starts = np.searchsorted(columns, np.arange(self.size + 1))
        ours = self.program(self.blank, np.zeros(self.size), np.zeros(self.size))
        gaps = (ours.rows - data["A"]).data, ours.right - data["b"], ours.slope - data["c"]
        squared = data["P"].diagonal() if "P" in data else 0
        if not np.allclose(np.concatenate([*gaps, ours.curvature - squared]), 0):
            raise _refusal(parts, "cannot be read from this cvxpy. Install the one in constraints.txt")

    def program(self, numbers: Vector, lower: Vector, upper: Vector) -> Program:
        entries, split = self._entries @ numbers, self._column_starts[-1]
        curvature, right = np.zeros(self.size), np.zeros(len(self._is_equation))
        curvature[self._squared], right[self._rows[split:]] = self._squares @ numbers, entries[split:]
        matrix = -entries[:split], self._rows[:split].astype(np.int32), self._column_starts.astype(np.int32)
        rows = sparse.csc_array(matrix, shape=(len(right), self.size))
        rows.eliminate_zeros()
        return Program(curvature, self._slope @ numbers, rows, right, self._is_equation, lower, upper)


def _used_rows(tensor: Any) -> tuple[Indices, sparse.csr_array]:
    """The numbers of a very tall matrix's rows that hold anything, and those rows."""
    entries = sparse.coo_array(tensor)
    entries.eliminate_zeros()
    places, rows = np.unique(entries.row, return_inverse=True)
    return places, sparse.csr_array(
        (entries.data, (rows, entries.col)), shape=(len(places), entries.shape[1])
    )


class _Template:
    """The parametrised problem of all homes with the same parts and number of slots."""

    def __init__(self, parts: Sequence[Part], slot_count: int) -> None:
        names = [name for part in parts for name in (*part.ranges, *part.numbers)]
        if twice := sorted({name for name in names if names.count(name) > 1}):
            raise _refusal(parts, f"uses the name {twice[0]} twice. Give one of them another")
        self._variables = {
            name: cp.Variable(len(bounds.lower)) for part in parts for name, bounds in part.ranges.items()
        }
        self._parameters = {
            name: cp.Parameter(np.shape(number), nonneg=np.isscalar(number))
            for part in parts
            for name, number in part.numbers.items()
        }
        symbols = {**self._variables, **self._parameters}
        for part in parts:
            if fault := _fault(part, symbols, slot_count):
                raise _refusal([part], fault)
        cost, constraints = formulate(parts, symbols)
        for parameter in self._parameters.values():
            parameter.value = np.ones(parameter.shape)
        try:
            data, _, _ = cp.Problem(cp.Minimize(cost), constraints).get_problem_data(
                cp.CLARABEL, enforce_dpp=True
            )
        except cp.SolverError as error:
            raise _refusal(parts, _NOT_LINEAR) from error
        self._maps = _Maps(parts, data)
        first_column = data[cp.settings.PARAM_PROB].var_id_to_col
        self._layout = {
            name: slice(first_column[variable.id], first_column[variable.id] + variable.size)
            for name, variable in self._variables.items()
        }

    def fill(self, parts: Sequence[Part]) -> tuple[Program, Layout]:
        maps, layout, size = self._maps, self._layout, self._maps.size
        numbers = maps.blank.copy()
        for part in parts:
            for name, number in part.numbers.items():
                if not np.isfinite(number).all() or (np.ndim(number) == 0 and np.less(number, 0)):
                    raise _refusal([part], f"needs {name} to be finite, and a vector if it may be negative")
                if (first := maps.first_number.get(self._parameters[name].id)) is not None:
                    numbers[first : first + np.size(number)] = np.ravel(number, order="F")
        lower, upper = np.full(size, -np.inf), np.full(size, np.inf)
        for part in parts:
            for name, bounds in part.ranges.items():
                if not (bounds.lower <= bounds.upper + 1e-9).all():
                    raise _refusal([part], f"leaves {name} no value: its lower bound is above its upper")
                lower[layout[name]], upper[layout[name]] = bounds.lower, bounds.upper
        return maps.program(numbers, lower, upper), layout


_templates: dict[tuple[object, ...], _Template] = {}
_lock = threading.Lock()


def compile_parts(parts: Sequence[Part], slot_count: int) -> tuple[Program, Layout]:
    """The home's program within its physical ranges. The user's limits are not applied yet."""
    sizes = [(name, len(bounds.lower)) for part in parts for name, bounds in part.ranges.items()]
    shapes = [(name, np.shape(number)) for part in parts for name, number in part.numbers.items()]
    structure = (slot_count, *map(type, parts), *sizes, *shapes)
    with _lock:
        if structure not in _templates:
            _templates[structure] = _Template(parts, slot_count)
        return _templates[structure].fill(parts)
