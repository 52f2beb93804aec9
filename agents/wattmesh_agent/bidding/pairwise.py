"""A home's side of the paper's protocol, in which it offers each peer a trade, in clear.

The paper's local task minimises, over the offers e[m] to the peers m,

    cost(sum e) + sum (rho/2 (trade[m] - e[m])^2 - price[m] e[m]).

For a given net sale s the best offers are e[m] = trade[m] + price[m]/rho plus an equal share of what
remains. That leaves a problem in s alone, with the mean price and a penalty of rho/peers, so the
solver's work does not grow with the community.
"""

import numpy as np

from wattmesh_agent.bidding.bidder import Bidder
from wattmesh_agent.model.task import LocalTask
from wattmesh_core.market.fixed import pack, to_fixed, to_float, unpack, worth
from wattmesh_core.market.records import Call, View
from wattmesh_core.market.signals import read_pairwise
from wattmesh_core.market.statement import Earnings, GridPlan


class PairwiseBidder(Bidder):
    def key(self) -> bytes:
        return bytes(32)

    def bid(self, view: View, task: LocalTask) -> bytes:
        slots = view.status.slots
        rho, trades, prices = read_pairwise(view.signals[self.address], slots)
        peers = len(trades)
        # Sums are taken over integers, so that the order in which homes joined cannot change a digit.
        mean_price = to_float(prices.sum(axis=0)) / peers
        anchor = to_float(trades.sum(axis=0))
        sold = self._solve(task, mean_price, anchor, np.full(slots, rho / peers))
        share = (to_float(sold) - anchor) / peers
        return pack(trades + to_fixed((to_float(prices) - mean_price) / rho + share))

    def earnings(self, view: View) -> Earnings:
        _, trades, prices = read_pairwise(view.signals[self.address], view.status.slots)
        agreed, clearing = trades.ravel().tolist(), prices.ravel().tolist()
        rest = unpack(self.memory.payload) - trades.ravel()
        return Earnings(
            peer=worth(view.tariff.peer_price * len(trades) or clearing, agreed),
            balancing=worth(clearing, rest.tolist()),
        )

    def closing(self, view: View, plan: GridPlan, *, in_last_round: bool) -> Call:
        return Call("vertical", "answer", (view.day, *plan))
