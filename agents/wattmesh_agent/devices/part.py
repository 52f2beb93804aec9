"""A part of a home's optimisation problem: the variables, numbers, rules and cost of one device or supply."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from enum import IntEnum
from typing import TYPE_CHECKING, Literal, NamedTuple, TypeVar

import numpy as np

from wattmesh_core.day import Vector

if TYPE_CHECKING:
    import cvxpy as cp

Symbols = Mapping[str, "cp.Expression"]
"""A home's variables and numbers, by name."""
Values = Mapping[str, Vector]
T = TypeVar("T")


class Range(NamedTuple):
    """The physical bounds of a variable, which always hold. Equal bounds fix it."""

    lower: Vector
    upper: Vector

    @classmethod
    def up_to(cls, upper: Vector) -> Range:
        return cls(np.zeros(len(upper)), upper)

    @classmethod
    def free(cls, size: int) -> Range:
        return cls(np.full(size, -np.inf), np.full(size, np.inf))


class Priority(IntEnum):
    """The rank of a limit. When limits conflict, the first ones are kept and the last ones give way."""

    GRID = 0
    ROOM = 1
    TRIP = 2
    FULL_CAR = 3
    MARGIN = 4
    END_OF_DAY = 5


class Limit(NamedTuple):
    """A bound that the user asks for and that may be out of reach."""

    key: str
    priority: Priority
    variable: str
    entries: Sequence[int]
    side: Literal["lower", "upper"]
    bound: float | Vector
    unit: str
    message: str
    """Says what is missed; `{amount}` stands for the worst miss with its unit."""
    per_unit: float = 1.0
    """How much of the variable makes one `unit`."""


class Opposed(NamedTuple):
    """Two flows that never run in one slot. One kWh of `backward` undoes `rate` kWh of `forward`."""

    forward: str
    backward: str
    rate: float
    backward_load: float
    """1 if `backward` draws energy, -1 if it supplies energy."""


class Rules(NamedTuple):
    """A part's share of the problem, as cvxpy expressions."""

    load: cp.Expression | float
    """The kWh that the part draws in each slot; negative supplies energy."""
    cost: cp.Expression | float
    """Linear terms and `squares` of the part's own variables."""
    constraints: Sequence[cp.Constraint] = ()
    """Linear equations and inequalities."""


class Part(ABC):
    """One part of one home on one day. A device's part sees only its own variables and numbers."""

    prefix = ""
    """What sets its names apart from those of the home's other devices, once it is `fitted`."""
    ranges: Mapping[str, Range]
    """The variables. A level may have one more entry in front, for the start of the day."""
    numbers: Mapping[str, float | Vector]
    """The parameters. A scalar is never negative."""
    limits: Sequence[Limit] = ()
    opposed: Sequence[Opposed] = ()
    stored: str | None = None
    """A level whose last entry is energy that the home can still use after rolling slots end."""
    rates: Sequence[str] = ()
    """The variables whose cost is the square of a power. It is steeper in a slot that is partly over."""
    prompt: Sequence[str] = ()
    """The flows that should not wait in the live market, unless waiting gains something."""
    feeds_grid = draws_from_grid = True
    """Whether its `discharge_kwh` may reach the grid, and its `charge_kwh` come from there."""

    @property
    def is_ruled(self) -> bool:
        return not (self.feeds_grid and self.draws_from_grid)

    @classmethod
    @abstractmethod
    def rules(cls, symbols: Symbols) -> Rules:
        """The equations and cost. They see only symbols, since homes with the same parts share them."""

    def columns(self, values: Values) -> Values:
        """The plan columns that are worked out from variables. Each variable is a column already."""
        return {}

    def settle(self, cost: Callable[[Vector], float]) -> Vector | float:
        """Make a choice that no convex problem can, by the `cost` of a further load. Returns that load."""
        return 0.0

    def fitted(self, device: str, prefix: str) -> Part:
        """The part under the names that it has in the whole home."""
        self.prefix, self.stored = prefix, self.stored and prefix + self.stored
        self.ranges = {prefix + name: bounds for name, bounds in self.ranges.items()}
        self.numbers = {prefix + name: number for name, number in self.numbers.items()}
        self.rates = [prefix + name for name in self.rates]
        self.prompt = [prefix + name for name in self.prompt]
        self.opposed = [Opposed(prefix + one, prefix + other, *rest) for one, other, *rest in self.opposed]
        self.limits = [
            limit._replace(key=f"{device}.{limit.key}", variable=prefix + limit.variable)
            for limit in self.limits
        ]
        return self

    def own(self, named: Mapping[str, T]) -> dict[str, T]:
        """What it sees of the whole home's symbols or values, by its own names."""
        return {
            name[len(self.prefix) :]: each for name, each in named.items() if name.startswith(self.prefix)
        }


def squares(vector: cp.Expression) -> cp.Expression:
    """The sum of the squared entries."""
    from cvxpy.atoms.sum_squares import sum_squares

    total: cp.Expression = sum_squares(vector)
    return total


def times(numbers: cp.Expression, vector: cp.Expression) -> cp.Expression:
    """The product, entry by entry."""
    from cvxpy.atoms.affine.binary_operators import multiply

    return multiply(numbers, vector)
