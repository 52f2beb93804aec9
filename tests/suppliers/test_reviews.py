"""A home whose bids are false or late is found, named and kept out."""

import random

import numpy as np
import pytest
from tests.live.support import Live, line

from wattmesh.aggregator.days.bids import MOST_MISSES, BidWatch
from wattmesh.aggregator.days.disputes import exclusion_calls
from wattmesh.twin.context import RefusedError
from wattmesh_core.billing.filings import filings
from wattmesh_core.billing.readings import Readings
from wattmesh_core.billing.review import MOST_OPENED, Review
from wattmesh_core.market.clearing import LivePhase
from wattmesh_core.market.fixed import ONE

NETS = [-2, 1, 1, 1]


class Watched(Live):
    def __init__(self, **keys):
        super().__init__(**keys)
        self.watch = BidWatch(lambda: self.aggregator.sealing_secret, random.Random(1))
        self.curves = [line(kwh, kwh) for kwh in NETS]

    def publish(self, calls, deaf=()):
        for call in calls:
            self.send(self.aggregator, call)
        self.watch.review = Review().updated(self.chain or self.twin)
        for index, bidder in enumerate(self.bidders):
            if index not in deaf:
                bidder.review = self.watch.review
                if answer := bidder.answer(self.live_view().sealing_key):
                    self.send(self.signers[index], answer)
        return calls

    def turn(self, without=()):
        self.publish(self.watch.observe(self.live_view()))
        return super().turn(without)

    def live_through(self, offsets, hours=12):
        for hour in range(hours):
            self.time = self.tariff.start + 3600 * hour
            self.curves = [line(kwh, kwh) + offsets(hour, index) for index, kwh in enumerate(NETS)]
            self.clear()
        self.watch.observe(self.live_view())

    def review(self, deaf=()):
        """Returns the homes that are barred, or None if no clearing was opened."""
        reports = {
            home: Readings(b"", (kwh * ONE,) * 24) for home, kwh in zip(self.addresses, NETS, strict=True)
        }
        if not self.publish(self.watch.check(self.chain or self.twin, self.day, reports, {}), deaf):
            return None
        self.publish(self.watch.judge(self.chain or self.twin))
        return [self.addresses.index(home) for home in self.watch.review.barred]


@pytest.mark.parametrize("kw", [3, -3, 20, -990])
@pytest.mark.parametrize("deaf", [(), (2,)], ids=["answers", "keeps silent"])
def test_a_false_bidder_is_named_alone(kw, deaf):
    market = Watched()
    market.live_through(lambda _, index: kw * (index == 2))
    assert market.review(deaf) == [2]


def test_honest_errors_open_no_bid():
    market, chance = Watched(), np.random.default_rng(1)
    market.live_through(lambda hour, index: chance.normal(0, 0.5) + 9 * (hour < 6 and index == 1), hours=24)
    assert market.review() is None
    assert not filings(market.twin, 0)


def test_two_silent_homes_are_not_named_for_one_day():
    market = Watched()
    market.live_through(lambda _, index: 20 * (index == 2))
    assert market.review(deaf=(1, 2)) == []


def test_an_aggregator_gets_no_more_than_a_few_bids_of_a_day():
    market = Watched()
    market.live_through(lambda *_: 0)
    step = market.live_view().status.step
    for last in (step, step - MOST_OPENED):
        market.publish([Review(day=market.day, steps=tuple(range(last - MOST_OPENED, last))).call()])
    assert len([each for each in filings(market.twin, 0) if each.home == market.addresses[0]]) == 1
    with pytest.raises(ValueError, match="at most 6"):
        Review(steps=tuple(range(MOST_OPENED + 1)))


def test_a_home_that_keeps_bidding_late_is_barred_but_not_for_a_few_times():
    market = Watched()
    market.clear()
    for _ in range(MOST_MISSES - 1):
        market.clear(without=[3])
        market.send(market.signers[3], market.call_of(3))
        market.clear(without=[3])
        assert not market.watch.review.barred
    market.turn(without=[3])
    market.expire()
    market.publish(market.watch.observe(market.live_view()))
    assert market.watch.review.barred == {market.addresses[3]: "late"}


def test_a_barred_home_stays_out_and_one_that_will_not_is_shut_out(devnet):
    with Watched(urls=devnet.rpc) as market:
        market.clear()
        review = Review(barred={market.addresses[3]: "false"})
        market.publish([review.call()], deaf=[3])
        Live.turn(market)
        assert market.live_view().status.phase == LivePhase.SPOILT
        assert not Live.turn(market, without=[3])  # Nobody shows a bid for that.
        (call,) = exclusion_calls(market.chain, market.aggregator.sealing_secret, review)
        market.send(market.aggregator, call)
        with pytest.raises(RefusedError, match="StillBarred"):
            market.send(market.signers[3], market.call_of(3))
        assert [market.clear().homes for _ in range(2)] == [3, 3]
        assert market.call_of(3) is None
