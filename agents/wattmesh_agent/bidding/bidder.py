"""What a protocol asks of a home."""

from abc import ABC, abstractmethod

import numpy as np

from wattmesh_agent.bidding.memory import Memory, Query
from wattmesh_agent.model.task import LocalTask
from wattmesh_core.account import Address
from wattmesh_core.day import Vector
from wattmesh_core.errors import WattmeshError
from wattmesh_core.market.fixed import Integers, to_fixed
from wattmesh_core.market.records import Call, View
from wattmesh_core.market.statement import Earnings, GridPlan


class Bidder(ABC):
    """One home's side of a protocol for one day. All that it must keep goes into `memory`."""

    def __init__(self, address: Address, memory: Memory) -> None:
        self.address = address
        self.memory = memory

    @abstractmethod
    def key(self) -> bytes:
        """The public key that the home joins with."""

    @abstractmethod
    def bid(self, view: View, task: LocalTask) -> bytes:
        """The payload that answers the view's signal."""

    @abstractmethod
    def earnings(self, view: View) -> Earnings:
        """What the last bid earns under the agreement in `view`."""

    @abstractmethod
    def closing(self, view: View, plan: GridPlan, *, in_last_round: bool) -> Call:
        """The call that binds the home to its plan."""

    def _solve(self, task: LocalTask, price: Vector, anchor: Vector, rho: Vector) -> Integers:
        try:
            sold = to_fixed(task.respond(price, anchor, rho))
            self.memory.query = Query(price=price.tolist(), anchor=anchor.tolist(), rho=rho.tolist())
        except (WattmeshError, OverflowError):
            # One home's trouble must not stop the others, and its stand-alone plan is always possible.
            sold, self.memory.query = np.zeros(len(price), np.int64), None
        return sold
