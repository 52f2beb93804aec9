"""A home's dealings with the live market's contract: it bids in each interval, and passes the price on."""

import threading
import time
from functools import partial

import numpy as np

from wattmesh_agent.bidding.live import LiveBidder
from wattmesh_agent.service.control.steering import Steering
from wattmesh_agent.service.planner import Planner
from wattmesh_core.account import Signer
from wattmesh_core.billing.review import CAUSES
from wattmesh_core.chain.community import Community
from wattmesh_core.day import Vector
from wattmesh_core.market.clearing import INTERVAL, RUNGS, LivePhase, LiveTerms, interval_at
from wattmesh_core.market.live_view import LiveView
from wattmesh_core.market.masks import SMALLEST_GROUP
from wattmesh_core.market.records import Call
from wattmesh_core.market.tariff import ChainTariff
from wattmesh_core.service.clock import Clock
from wattmesh_core.service.health import Fault, log

POLL_SECONDS = 1.0
_TURN_SECONDS = 0.5
"""Homes call `expire` one after another, so that most need not."""
_MOST_TURNS = 10
_REVIEW_SECONDS = 5
_REST_SECONDS = 3.0
"""On a clock so fast that an interval is shorter, homes skip intervals for this long after a clearing."""


class LiveTrader:
    """It runs in the trader's thread, within all its waits, since one account can have only one sender."""

    def __init__(self, signer: Signer, clock: Clock, planner: Planner, steering: Steering) -> None:
        self._signer, self._clock, self._planner, self._steering = signer, clock, planner, steering
        self._bidder = LiveBidder(signer.address)
        self._days: dict[int, tuple[ChainTariff, LiveTerms]] = {}
        self._cleared = self._polled_for = 0
        self._polled_at = self._rest_until = 0.0
        self._sent: tuple[Call | None, float] = None, 0.0
        self._waiting: tuple[object, float] = None, 0.0
        self._reviewed = 0.0, 0
        """The monotonic time, and the block."""
        self.fault = Fault("The home takes part in the live market.")
        self.news = threading.Event()
        """Set when there are new orders."""

    def learn(self, day: int, tariff: ChainTariff, terms: LiveTerms) -> None:
        """Note a day that has a live market."""
        self._days = dict(sorted((self._days | {day: (tariff, terms)}).items())[-3:])

    def hear_review(self, community: Community) -> None:
        """Learn who is barred, and show the aggregator any bids that it calls for."""
        now = time.monotonic()
        if not self._days or now < self._reviewed[0] + _REVIEW_SECONDS:
            return
        head, bidder = community.connection.block_number(), self._bidder
        bidder.review = bidder.review.updated(community, min(self._reviewed[1], head) or None)
        self._reviewed = now, head
        if cause := bidder.review.barred.get(self._signer.address):
            self.fault.report(
                f"This home is out of clearings: {CAUSES[cause]}. Mend that, and tell the operator."
            )
        if bidder.review.steps and (call := bidder.answer(community.read("registry", "sealingKey"))):
            log.info(
                "Showing the aggregator %d bids, as it has asked of all homes.", len(bidder.review.steps)
            )
            community.post([(self._signer, call)])

    def poll(self, community: Community, *, notified: bool) -> None:
        """Cheap to call often: it asks the node only after a notification, or while a clearing is due."""
        now = self._clock.now()
        day = next((day for day, (tariff, _) in self._days.items() if tariff.start <= now < tariff.end), None)
        if day is None:
            return
        (tariff, terms), home = self._days[day], self._signer.address
        due = interval_at(tariff, now)
        if time.monotonic() < self._rest_until:
            due = self._cleared
        overdue = due != self._polled_for or time.monotonic() - self._polled_at > POLL_SECONDS
        if not (notified or (due > self._cleared and overdue)):
            return
        self._polled_for, self._polled_at = due, time.monotonic()
        view = LiveView.read(community, [*{home, *self._bidder.review.barred}])
        if view.clearing.time > self._cleared and self._clock.speed() * _REST_SECONDS > INTERVAL:
            self._rest_until, due = time.monotonic() + _REST_SECONDS, view.clearing.time
        self._cleared = view.clearing.time
        with self._planner.lock:
            if self._planner.home.follow(view.clearing, now):
                self.fault.clear()
                self.news.set()
            named = (view.status.day, view.status.time) if view.status.heard else (day, due)
            call = self._bidder.act(view, day, tariff, due, partial(self._curve, view, *named, now))
        if home not in self._bidder.review.barred and time.time() < view.seats[home].barred_until:
            self.fault.report("This home proved no honest bid, and is out of the live market for an hour.")
            return
        self._send(community, self._expiry(view, terms, call) or call, terms)

    def _curve(self, view: LiveView, day: int, start: int, now: float) -> Vector:
        if day not in self._days:  # The others are on a day that this home has not read yet.
            return np.zeros(RUNGS)
        return self._steering.bid(start, now, *self._days[day], view.restriction)

    def _expiry(self, view: LiveView, terms: LiveTerms, own: Call | None) -> Call | None:
        """Timed from when the wait was first seen, since this device's clock may differ from the chain's."""
        status, seat = view.status, view.seats[self._signer.address]
        gathering = status.phase == LivePhase.GATHERING
        if self._waiting[0] != (status.step, status.deadline):
            self._waiting = (status.step, status.deadline), time.monotonic()
        if status.phase == LivePhase.SPOILT:
            allowed = 2 * terms.wait_seconds
        elif own or seat.step <= status.step or (gathering and status.next < SMALLEST_GROUP):
            return None
        else:
            allowed = terms.wait_seconds if status.heard or gathering else 2 * INTERVAL
        waited = time.monotonic() - self._waiting[1] - _TURN_SECONDS * min(seat.number, _MOST_TURNS)
        return Call("live", "expire", (status.step,)) if waited > allowed + 1 else None

    def _send(self, community: Community, call: Call | None, terms: LiveTerms) -> None:
        """A call that is still wanted after a whole wait was refused, and is tried again."""
        last, sent_at = self._sent
        if call and (call != last or time.monotonic() - sent_at > terms.wait_seconds):
            if call == last and call.function == "bid":
                self.fault.report("The live market takes no bid. Check this device's clock, and the nodes.")
            self._sent = call, time.monotonic()
            community.post([(self._signer, call)])
        community.outbox.resend()
