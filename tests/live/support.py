"""A live market driven call by call, against the twin and perhaps a chain at once."""

import random

import numpy as np
from tests.market.support import Market

from wattmesh.aggregator.days.disputes import exclusion_calls
from wattmesh_agent.bidding.live import LiveBidder
from wattmesh_core.market.clearing import BOTTOM, INTERVAL, RUNGS, TOP, LiveTerms
from wattmesh_core.market.live_view import LiveView


def line(at_bottom, at_top):
    """A curve that falls evenly between the grid's two prices."""
    return np.interp(np.arange(RUNGS), [BOTTOM, TOP], [at_bottom, at_top])


class Live(Market):
    """Energy costs 0.30 and feed-in pays 0.10. `curves` are the homes' bids, in kWh."""

    def __init__(self, homes=4, urls=None, seed=0, **terms):
        super().__init__("pooled", urls=urls, homes=homes, live=True)
        slots = len(self.tariff.energy_price)
        self.tariff = self.tariff._replace(
            energy_price=(300_000_000,) * slots,
            feed_in_price=(100_000_000,) * slots,
            event_slots=(False,) * slots,
            event_price=(0,) * slots,
            peak_price=0,
        )
        self.open(max_rounds=0)
        self.operate("live", "open", self.day, LiveTerms(1, True)._replace(**terms))
        self.bidders = [
            LiveBidder(home, random.Random(f"{seed} {i}")) for i, home in enumerate(self.addresses)
        ]
        # Together they want 2 kWh at the feed-in price, and offer 2 at the energy price.
        self.curves = [line(3 - homes, -1 - homes)] + [line(1, 1)] * (homes - 1)
        self.time = self.tariff.start

    def live_view(self):
        view = LiveView.read(self.twin, self.addresses)
        if self.chain:
            assert LiveView.read(self.chain, self.addresses) == view
        return view

    def call_of(self, index, view=None):
        view = view or self.live_view()
        return self.bidders[index].act(view, self.day, self.tariff, self.time, lambda: self.curves[index])

    def turn(self, without=()):
        """Every home but those in `without` says what it has to say. True if any did."""
        view = self.live_view()
        calls = [(i, self.call_of(i, view)) for i in range(len(self.bidders)) if i not in without]
        # A home that returns joins at once, and so before the next interval's bids.
        for index, call in sorted(calls, key=lambda each: not (each[1] and each[1].function == "join")):
            if call:
                self.send(self.signers[index], call)
        return any(call for _, call in calls)

    def expire(self):
        status = self.live_view().status
        self.wait_until(status.deadline + 1)
        self.operate("live", "expire", status.step)

    def clear(self, without=()):
        """One interval, in which deadlines pass where homes are silent. Returns its clearing."""
        for _ in range(4):
            if not self.turn(without):
                self.expire()
            if (clearing := self.live_view().clearing).time == self.time:
                self.time += INTERVAL
                return clearing
        raise AssertionError("the interval did not clear")

    def judge(self):
        """The aggregator's part after a spoilt step. Returns the homes that it bars."""
        (call,) = exclusion_calls(self.chain or self.twin, self.aggregator.sealing_secret)
        self.send(self.aggregator, call)
        return list(call.args[1])
