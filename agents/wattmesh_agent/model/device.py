"""What every part of a home gives the model: variables, numbers, rules and cost.

`rules` sees only symbols, never a home's numbers, so homes with the same devices share one compiled
problem.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Literal

import cvxpy as cp
import numpy as np

from wattmesh_agent.day import Vector

Symbols = Mapping[str, cp.Expression]
"""A home's variables and numbers, by name."""
Values = Mapping[str, Vector]


@dataclass(frozen=True)
class Range:
    """The physical bounds of a variable, which always hold. Equal bounds fix it."""

    lower: Vector
    upper: Vector

    @classmethod
    def up_to(cls, upper: Vector) -> "Range":
        return cls(np.zeros(len(upper)), upper)

    @classmethod
    def free(cls, size: int) -> "Range":
        return cls(np.full(size, -np.inf), np.full(size, np.inf))


class Priority(IntEnum):
    """When limits conflict, the first ones are kept and the last ones give way."""

    GRID = 0
    ROOM = 1
    TRIP = 2
    FULL_CAR = 3
    END_OF_DAY = 4


@dataclass(frozen=True)
class Limit:
    """A bound that the user asks for and that may be out of reach."""

    key: str
    priority: Priority
    variable: str
    entries: Sequence[int]
    side: Literal["lower", "upper"]
    bound: float
    unit: str
    message: str
    """Says what is missed; `{amount}` stands for the worst miss with its unit."""
    per_unit: float = 1.0
    """How much of the variable makes one `unit`."""


@dataclass(frozen=True)
class Opposed:
    """Two flows that never run in one slot. One kWh of `backward` undoes `rate` kWh of `forward`."""

    forward: str
    backward: str
    rate: float
    backward_load: float
    """1 if `backward` draws energy, -1 if it supplies energy."""


@dataclass(frozen=True)
class Rules:
    load: cp.Expression | float
    """What the device adds to the home's balance; negative supplies energy."""
    cost: cp.Expression | float
    """Linear terms, and squares of whole variables: the solver takes no cross terms."""
    constraints: Sequence[cp.Constraint] = ()


class Device(ABC):
    """One part of one home on one day."""

    ranges: Mapping[str, Range]
    """The device's variables."""
    numbers: Mapping[str, float | Vector]
    """The device's parameters. A scalar is never negative."""
    limits: Sequence[Limit] = ()
    opposed: Sequence[Opposed] = ()

    @abstractmethod
    def rules(self, symbols: Symbols) -> Rules:
        """The device's equations and cost."""

    def columns(self, values: Values) -> Values:
        """The device's columns of the plan."""
        return {name: values[name] for name in self.ranges}
