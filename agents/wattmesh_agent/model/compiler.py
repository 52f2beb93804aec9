"""From devices to matrices. cvxpy compiles each combination of devices once; homes differ in parameters."""

import threading
from collections.abc import Mapping, Sequence

import cvxpy as cp
import numpy as np
from scipy import sparse  # type: ignore[import-untyped]

from wattmesh_agent.model.device import Device, Symbols
from wattmesh_agent.model.program import Program

Layout = Mapping[str, slice]
"""Where each variable lies in a program's vector."""


def formulate(devices: Sequence[Device], symbols: Symbols) -> tuple[cp.Expression, list[cp.Constraint]]:
    """A home's cost and constraints, apart from bounds on single variables."""
    rules = [device.rules(symbols) for device in devices]
    load: cp.Expression = cp.Constant(0.0)
    cost: cp.Expression = cp.Constant(0.0)
    for part in rules:
        load, cost = load + part.load, cost + part.cost
    return cost, [load == 0, *(constraint for part in rules for constraint in part.constraints)]


class _Template:
    """The parametrised problem of all homes with the same devices and number of slots."""

    def __init__(self, devices: Sequence[Device]) -> None:
        self._variables = {
            name: cp.Variable(len(bounds.lower))
            for device in devices
            for name, bounds in device.ranges.items()
        }
        self._parameters = {
            name: cp.Parameter(np.shape(number), nonneg=np.isscalar(number))
            for device in devices
            for name, number in device.numbers.items()
        }
        cost, constraints = formulate(devices, {**self._variables, **self._parameters})
        self._problem = cp.Problem(cp.Minimize(cost), constraints)

    def fill(self, devices: Sequence[Device]) -> tuple[Program, Layout]:
        for device in devices:
            for name, number in device.numbers.items():
                self._parameters[name].value = number
        data, _, _ = self._problem.get_problem_data(cp.CLARABEL, enforce_dpp=True)
        size, equations = len(data["c"]), data["dims"].zero
        first_column = data[cp.settings.PARAM_PROB].var_id_to_col
        layout = {
            name: slice(first_column[variable.id], first_column[variable.id] + variable.size)
            for name, variable in self._variables.items()
        }
        lower, upper = np.full(size, -np.inf), np.full(size, np.inf)
        for device in devices:
            for name, bounds in device.ranges.items():
                lower[layout[name]], upper[layout[name]] = bounds.lower, bounds.upper
        rows = sparse.csc_array(data["A"], copy=True)
        rows.eliminate_zeros()
        program = Program(
            curvature=data["P"].diagonal() if "P" in data else np.zeros(size),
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


def compile_devices(devices: Sequence[Device], slot_count: int) -> tuple[Program, Layout]:
    """The home's program within its physical ranges. The user's limits are not applied yet."""
    structure = (slot_count, *map(type, devices))
    with _lock:
        if structure not in _templates:
            _templates[structure] = _Template(devices)
        return _templates[structure].fill(devices)
