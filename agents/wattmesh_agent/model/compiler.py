"""Turns a home's parts into the matrices of a `Program`, and refuses what those cannot represent.

cvxpy compiles each combination of parts once; homes differ only in its parameters.
"""

import threading
from collections.abc import Mapping, Sequence

import cvxpy as cp
import numpy as np
from cvxpy.constraints.nonpos import Inequality
from cvxpy.constraints.zero import Equality
from scipy import sparse  # type: ignore[import-untyped]

from wattmesh_agent.devices.part import Part, Symbols
from wattmesh_agent.errors import WattmeshError
from wattmesh_agent.model.solver import Program

Layout = Mapping[str, slice]
"""Where each variable lies in a program's vector."""

_NOT_LINEAR = "is not a quadratic program. Use linear ==, <= and >=, and costs of linear terms and squares"


def _refusal(parts: Sequence[Part], fault: str) -> WattmeshError:
    return WattmeshError(f"the model of {' + '.join(type(part).__name__ for part in parts)} {fault}.")


def formulate(parts: Sequence[Part], symbols: Symbols) -> tuple[cp.Expression, list[cp.Constraint]]:
    """A home's cost and constraints, apart from bounds on single variables."""
    rules = [type(part).rules(symbols) for part in parts]
    load: cp.Expression = cp.Constant(0.0)
    cost: cp.Expression = cp.Constant(0.0)
    for each in rules:
        load, cost = load + each.load, cost + each.cost
    return cost, [load == 0, *(constraint for each in rules for constraint in each.constraints)]


def _fault(part: Part, symbols: Symbols, slot_count: int) -> str | None:
    """What is wrong with a part's rules, as far as that shows before compiling."""
    rules = type(part).rules(symbols)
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
        self._problem = cp.Problem(cp.Minimize(cost), constraints)

    def fill(self, parts: Sequence[Part]) -> tuple[Program, Layout]:
        for part in parts:
            for name, number in part.numbers.items():
                if not np.isfinite(number).all() or (np.ndim(number) == 0 and np.less(number, 0)):
                    raise _refusal([part], f"needs {name} to be finite, and a vector if it may be negative")
                self._parameters[name].value = number
        try:
            data, _, inverse = self._problem.get_problem_data(cp.CLARABEL, enforce_dpp=True)
        except cp.SolverError as error:
            raise _refusal(parts, _NOT_LINEAR) from error
        size, equations = len(data["c"]), data["dims"].zero
        squared = sparse.csc_array(data.get("P", (size, size)))
        if equations + data["dims"].nonneg != len(data["b"]):
            raise _refusal(parts, _NOT_LINEAR)
        if squared.count_nonzero() != np.count_nonzero(squared.diagonal()):
            raise _refusal(parts, "has a cost that multiplies two variables. Write it as a sum of squares")
        if inverse[-1][cp.settings.OFFSET]:
            raise _refusal(parts, "has a constant in its cost, which no plan would count. Leave it out")
        first_column = data[cp.settings.PARAM_PROB].var_id_to_col
        layout = {
            name: slice(first_column[variable.id], first_column[variable.id] + variable.size)
            for name, variable in self._variables.items()
        }
        lower, upper = np.full(size, -np.inf), np.full(size, np.inf)
        for part in parts:
            for name, bounds in part.ranges.items():
                if not (bounds.lower <= bounds.upper + 1e-9).all():
                    raise _refusal([part], f"leaves {name} no value: its lower bound is above its upper")
                lower[layout[name]], upper[layout[name]] = bounds.lower, bounds.upper
        rows = sparse.csc_array(data["A"], copy=True)
        rows.eliminate_zeros()
        program = Program(
            curvature=squared.diagonal(),
            slope=np.array(data["c"]),
            rows=rows,
            right=np.array(data["b"]),
            is_equation=np.arange(rows.shape[0]) < equations,
            lower=lower,
            upper=upper,
        )
        return program, layout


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
