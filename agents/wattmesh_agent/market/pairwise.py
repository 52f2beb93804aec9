"""A home's side of the paper's protocol, in which it offers each peer a trade, in clear.

The paper's local task minimises, over the offers e[m] to the peers m,

    cost(sum e) + sum (rho/2 (trade[m] - e[m])^2 - price[m] e[m]).

For a given net sale s the best offers are e[m] = trade[m] + price[m]/rho plus an equal share of what
remains. That leaves a problem in s alone, with the mean price and a penalty of rho/peers, so the
solver's work does not grow with the community.
"""

import numpy as np

from wattmesh_agent.day import Vector
from wattmesh_agent.market.bidder import Bidder, Task
from wattmesh_agent.market.fixed import ONE, Integers, pack, to_fixed, to_float, unpack, worth
from wattmesh_agent.market.records import Call, View
from wattmesh_agent.market.statement import Answer, Earnings


def _read(signal: bytes, slots: int) -> tuple[float, Integers, Integers]:
    """rho, and the trades and prices by peer and slot."""
    values = unpack(signal)
    pairs = values[1:].reshape(-1, slots, 2)
    return int(values[0]) / ONE, pairs[:, :, 0], pairs[:, :, 1]


class PairwiseBidder(Bidder):
    COMMON_SIGNAL = False

    def key(self) -> bytes:
        return bytes(32)

    def bid(self, view: View, task: Task) -> bytes:
        slots = view.status.slots
        rho, trades, prices = _read(view.signals[self.address], slots)
        peers = len(trades)
        # Sums are taken over integers, so that the order in which homes joined cannot change a digit.
        mean_price = to_float(prices.sum(axis=0)) / peers
        anchor = to_float(trades.sum(axis=0))
        sold = self._solve(task, mean_price, anchor, np.full(slots, rho / peers))
        share = (to_float(sold) - anchor) / peers
        return pack(trades + to_fixed((to_float(prices) - mean_price) / rho + share))

    def earnings(self, view: View) -> Earnings:
        _, trades, prices = _read(view.signals[self.address], view.status.slots)
        agreed, clearing = trades.ravel().tolist(), prices.ravel().tolist()
        rest = unpack(self.memory.payload) - trades.ravel()
        return Earnings(
            peer=worth(view.offer.peer_price * len(trades) or clearing, agreed),
            balancing=worth(clearing, rest.tolist()),
        )

    def closing(self, view: View, answer: Answer, *, in_last_round: bool) -> Call:
        return Call("vertical", "answer", (view.day, *answer))

    @staticmethod
    def clearing_price(signal: bytes, slots: int) -> Vector:
        prices = _read(signal, slots)[2]
        return to_float(prices.sum(axis=0)) / len(prices)
