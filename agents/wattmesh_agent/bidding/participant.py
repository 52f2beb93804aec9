"""One home through one market day: it is shown the public state, and says what it would send."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from wattmesh_agent.bidding.bidder import Bidder
from wattmesh_agent.bidding.memory import Memory
from wattmesh_agent.bidding.pairwise import PairwiseBidder
from wattmesh_agent.bidding.pooled import PooledBidder
from wattmesh_agent.model.plan import Plan
from wattmesh_agent.model.task import LocalTask
from wattmesh_core.account import Address
from wattmesh_core.billing.charges import Prices
from wattmesh_core.market.records import Call, Phase, View
from wattmesh_core.market.statement import Earnings, Statement, Usage
from wattmesh_core.market.tariff import ChainTariff
from wattmesh_core.service.state import File

BIDDERS: dict[str, type[Bidder]] = {"pooled": PooledBidder, "pairwise": PairwiseBidder}
"""A home's side of each protocol, by the name that its contract gives."""


@dataclass(frozen=True)
class Outcome:
    """A home's plan at the end of the rounds, and its bill if the plan comes true."""

    plan: Plan
    statement: Statement
    trading: bool
    """False for a stand-alone plan: there was no agreement, or the home was no part of it."""


class Participant:
    """A home in one day's rounds. `make_task` builds its local task from the published tariff.

    With a `journal`, a new Participant goes on where a killed one stopped. It must be given the same data.
    `prices` are its own supplier's, for the outcome's statement.
    """

    def __init__(
        self,
        address: Address,
        protocol: str,
        make_task: Callable[[ChainTariff], LocalTask],
        journal: File[Memory] | None = None,
        prices: Prices | None = None,
    ) -> None:
        self.address, self._prices = address, prices
        self.outcome: Outcome | None = None
        self._make_task = make_task
        self._task: LocalTask | None = None
        self._journal = journal
        self._memory = (journal.load() if journal else None) or Memory()
        self._bidder = BIDDERS[protocol](address, self._memory)

    def act(self, view: View) -> Call | None:
        """The home's answer to the view's step. Asked twice, it gives the same answer."""
        if view.status.step < self._memory.step:
            return None  # A node that lags shows a step that is already answered.
        if view.status.phase == Phase.JOINING:
            self._save()
            return Call("market", "join", (view.day, self._bidder.key()))
        if view.status.over:
            return self._conclude(view)
        return self._bid(view) if self._seated(view) else None

    def task(self, tariff: ChainTariff) -> LocalTask:
        if self._task is None:
            self._task = self._make_task(tariff)
        return self._task

    def _seated(self, view: View) -> bool:
        index = view.seats.get(self.address)
        return index is not None and view.roster[index].key == self._bidder.key()

    def _bid(self, view: View) -> Call:
        # A step is solved once, and saved before it is sent: a second value under the same mask would
        # give away the difference between the two.
        if view.status.step > self._memory.step:
            self._memory.payload = self._bidder.bid(view, self.task(view.tariff))
            self._memory.step = view.status.step
        self._save()
        return Call("market", "submit", (view.day, view.status.step, self._memory.payload))

    def _conclude(self, view: View) -> Call:
        task, query = self.task(view.tariff), self._memory.query
        in_last_round = self._seated(view) and self._memory.step == view.status.step - 1
        trading = in_last_round and view.status.phase == Phase.AGREED
        if trading and query:
            plan = task.plan(np.array(query.price), np.array(query.anchor), np.array(query.rho))
        else:
            plan = task.alone()
        earnings = self._bidder.earnings(view) if trading else Earnings()
        grid = plan.with_grid(view.tariff)
        own = self._prices.in_place_of(view.tariff) if self._prices else view.tariff
        self.outcome = Outcome(plan, Statement.of(own, grid, Usage.planned(grid, earnings)), trading)
        self._save()
        return self._bidder.closing(view, grid, in_last_round=in_last_round)

    def _save(self) -> None:
        if self._journal:
            self._journal.save(self._memory)
