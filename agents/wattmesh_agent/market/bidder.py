"""What a protocol asks of a home."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, ClassVar, TypeAlias

import numpy as np

from wattmesh_agent.account import Address
from wattmesh_agent.day import Vector
from wattmesh_agent.errors import WattmeshError
from wattmesh_agent.market.fixed import Integers, to_fixed
from wattmesh_agent.market.memory import Memory, Query
from wattmesh_agent.market.records import Call, View
from wattmesh_agent.market.statement import Answer, Earnings

if TYPE_CHECKING:
    from wattmesh_agent.model.task import LocalTask

Task: TypeAlias = "LocalTask"  # By name, so that the aggregator need not load cvxpy.


class Bidder(ABC):
    """One home's side of a protocol for one day. All that it must keep goes into `memory`."""

    COMMON_SIGNAL: ClassVar[bool]
    """Whether every home gets the same signal, so that one reading serves them all."""

    def __init__(self, address: Address, memory: Memory) -> None:
        self.address = address
        self.memory = memory

    @abstractmethod
    def key(self) -> bytes:
        """The public key that the home joins with."""

    @abstractmethod
    def bid(self, view: View, task: Task) -> bytes:
        """The payload that answers the view's signal."""

    @abstractmethod
    def earnings(self, view: View) -> Earnings:
        """What the last bid earns under the agreement in `view`."""

    @abstractmethod
    def closing(self, view: View, answer: Answer, *, in_last_round: bool) -> Call:
        """The call that binds the home to its plan."""

    @staticmethod
    @abstractmethod
    def clearing_price(signal: bytes, slots: int) -> Vector:
        """The price in an agreed day's signal."""

    def _solve(self, task: Task, price: Vector, anchor: Vector, rho: Vector) -> Integers:
        try:
            sold = to_fixed(task.respond(price, anchor, rho))
            self.memory.query = Query(price=price.tolist(), anchor=anchor.tolist(), rho=rho.tolist())
        except (WattmeshError, OverflowError):
            # One home's trouble must not stop the others, and its stand-alone plan is always possible.
            sold, self.memory.query = np.zeros(len(price), np.int64), None
        return sold
