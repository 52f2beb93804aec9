"""A home's side of the private protocol, in which it sends its net sale under a mask."""

import numpy as np

from wattmesh_agent.bidding.bidder import Bidder
from wattmesh_agent.bidding.memory import Memory
from wattmesh_agent.model.task import LocalTask
from wattmesh_core.account import Address
from wattmesh_core.day import Vector
from wattmesh_core.market import exchange, masks
from wattmesh_core.market.commitment import Bid, Opening
from wattmesh_core.market.exchange import DEPTH, Signal
from wattmesh_core.market.fixed import ONE, to_float
from wattmesh_core.market.records import Call, View
from wattmesh_core.market.sealing import label, seal
from wattmesh_core.market.statement import Earnings, GridPlan

NOISE_KW = 10.0
"""The spread of the secret anchors that a later attempt starts from. A judgement: several times a home's
usual sale. More hides a dropped home better, and takes more rounds."""


class PooledBidder(Bidder):
    def __init__(self, address: Address, memory: Memory) -> None:
        super().__init__(address, memory)
        self._key = masks.MaskKey(memory.derive("mask key"))

    def key(self) -> bytes:
        return self._key.public

    def bid(self, view: View, task: LocalTask) -> bytes:
        signal, memory, seat = Signal.read(view.signals[self.address]), self.memory, view.seats[self.address]
        homes, seeds = view.status.homes, self._key.seeds(view, seat, view.status.step)
        if any(signal.weights):
            anchors = [to_float(memory.sold) - to_float(signal.total) / homes, *memory.anchors]
            anchor = to_float(signal.weights[: len(anchors)]) @ np.array(anchors)
        else:
            anchors, anchor = [], self._first_anchor(view)
        sold = self._solve(task, to_float(signal.price), anchor, np.full(len(anchor), signal.rho / ONE))
        # Multiples of the number of homes make the total divide evenly, so no bill depends on a home's seat.
        sold = (sold + homes // 2) // homes * homes
        memory.sold = sold.tolist()
        moves = np.array([to_float(sold) - anchor, *memory.moves[: signal.depth]])
        products = [round(product * ONE * ONE) for product in (moves @ moves[0]).tolist()]
        memory.anchors = np.array(anchors[: signal.depth]).tolist()
        memory.moves = moves.tolist()
        memory.products = products + [0] * (DEPTH - len(products))
        return masks.masked(exchange.to_words(memory.sold, memory.products), seat, seeds)

    def earnings(self, view: View) -> Earnings:
        agreed = Signal.read(view.signals[self.address])
        return exchange.earnings(
            view.tariff, agreed, self.memory.sold, view.seats[self.address], view.status.homes
        )

    def closing(self, view: View, plan: GridPlan, *, in_last_round: bool) -> Call:
        memory, bid = self.memory, None
        if in_last_round:
            seeds = self._key.seeds(view, view.seats[self.address], memory.step)
            bid = Bid(tuple(memory.sold), tuple(memory.products), tuple(seed for _, seed in seeds))
        opening = Opening(memory.derive("salt"), plan, bid)
        sealed = seal(opening.encode(), view.sealing_key, label("plan", view.day, self.address))
        return Call("market", "commit", (view.day, opening.commitment(), sealed))

    def _first_anchor(self, view: View) -> Vector:
        """After a home is dropped, the rest must not answer as they did before: the difference between
        the two sums would be that home's curve. So each starts from an anchor that only it knows."""
        if view.status.attempt == 1:
            return np.zeros(view.status.slots)
        chance = np.random.default_rng(int.from_bytes(self.memory.derive(f"anchor {view.status.step}")))
        return chance.normal(0, NOISE_KW * view.tariff.slot_minutes / 60, view.status.slots)
