"""A home's side of the live market's protocol: taking a seat, masking its curve, and proving a bid."""

import random
import secrets
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wattmesh_core.account import Address
from wattmesh_core.billing.review import KEPT_DAYS, Review
from wattmesh_core.day import Vector
from wattmesh_core.market import masks
from wattmesh_core.market.clearing import INTERVAL, MAX_HOME_WH, RUNGS, LivePhase
from wattmesh_core.market.live_view import LiveView, Proof
from wattmesh_core.market.records import Call
from wattmesh_core.market.tariff import ChainTariff

BLUR_KW = 3.0
"""The spread of the noise in the street's sum after the roster has changed. A judgement: about one home's
bid. More hides a leaver better, and puts the next prices further off."""


class _Bid(NamedTuple):
    step: int
    time: int
    proof: Proof | None
    """None for a bid that voids its step."""
    call: Call


class LiveBidder:
    """One home in the live market. It stores nothing: each key masks one bid, and a restart costs a seat.

    `chance` draws the noise. Only a replay, which must repeat itself, gives a seeded one.
    """

    def __init__(self, address: Address, chance: random.Random | None = None) -> None:
        self.address = address
        self._chance = chance or random.SystemRandom()
        self._keys: dict[bytes, tuple[bytes, masks.MaskKey]] = {}
        self._bid: _Bid | None = None
        self._join: tuple[int, Call | None] = 0, None
        self._noise = np.zeros(RUNGS)
        self._past: dict[int, dict[int, Proof]] = {}
        """By day and step, for a review."""
        self.review = Review()
        """The newest. A view must hold the seats of those whom it bars."""

    def act(
        self, view: LiveView, day: int, tariff: ChainTariff, time: int, curve: Callable[[], Vector]
    ) -> Call | None:
        """What the home sends for the interval at `time`. `curve` gives its kWh at each rung."""
        status, seat, last = view.status, view.seats[self.address], self._bid
        if status.phase == LivePhase.SPOILT:
            if last and last.proof and last.step == status.step == seat.bid_step and seat.step > status.step:
                if last.call.function != "prove":
                    call = Call(
                        "live",
                        "prove",
                        (status.step, last.proof.sealed(view.sealing_key, status.step, self.address)),
                    )
                    last = self._bid = last._replace(call=call)
                return last.call
            return None
        is_barred = self.address in self.review.barred
        if seat.step < status.step:
            if is_barred:
                return None
            if self._join[0] != status.step:
                self._join = status.step, Call("live", "join", (self._new_key(),))
            return self._join[1]
        if status.heard:  # The first home has named the interval. Clocks may differ by a little.
            day, time = status.day, status.time
        if seat.step > status.step or time <= view.clearing.time:
            return None
        if is_barred or view.keys[seat.number] not in self._keys:
            return Call("live", "abstain", (status.step, day, time))
        if last and status.step < last.step:
            return None  # A node that lags shows a step that is already answered.
        # A second curve under the same mask would give away the difference between the two.
        if last is None or (last.step, last.time) != (status.step, time):
            proof, masked = None, secrets.token_bytes(64)
            if not self.review.intruders(view):
                secret, key = self._keys[view.keys[seat.number]]
                proof = Proof(secret, seat.number, to_watt_hours(curve() + self._blur(view, tariff, time)))
                masked = proof.masked(status._replace(time=time), view.keys, key)
                self._past.setdefault(day, {})[status.step] = proof
                self._past = dict(sorted(self._past.items())[-KEPT_DAYS:])
            words = int.from_bytes(masked[:32]), int.from_bytes(masked[32:])
            call = Call("live", "bid", (status.step, day, time, self._new_key(), *words))
            last = self._bid = _Bid(status.step, time, proof, call)
        return last.call

    def answer(self, sealing_key: bytes) -> Call | None:
        """To the review. It then forgets that day's bids, so that no second review can open more of them."""
        if not self.review.steps or (proofs := self._past.pop(self.review.day, None)) is None:
            return None
        return self.review.answer(proofs, sealing_key, self.address)

    def _new_key(self) -> bytes:
        """The last few are kept, since it is not known yet which of them a roster will hold."""
        secret = secrets.token_bytes(32)
        key = masks.MaskKey(secret)
        self._keys = dict([*self._keys.items(), (key.public, (secret, key))][-4:])
        return key.public

    def _blur(self, view: LiveView, tariff: ChainTariff, time: int) -> Vector:
        """Sums with and without a home would differ by its curve. So when the roster changes, each home adds
        a secret falling curve to its own, and halves it from one interval to the next."""
        if view.status.changed:
            draws = sorted((self._chance.gauss(0, 1) for _ in range(3)), reverse=True)
            # A few steps at random rungs, since that is how a real curve falls.
            falls = np.searchsorted(sorted(self._chance.sample(range(RUNGS), 2)), np.arange(RUNGS))
            spread = BLUR_KW * tariff.slot_minutes / 60 / view.status.homes**0.5
            self._noise = spread * (np.take(draws, falls) / view.status.homes**0.5 + self._chance.gauss(0, 1))
            return self._noise
        return np.asarray(self._noise * 0.5 ** ((time - view.clearing.changed_at) / INTERVAL))


def to_watt_hours(curve_kwh: Vector) -> list[int]:
    """A curve as it is bid. A solver's noise may leave it rising a little, which would spoil the sum."""
    watt_hours = np.rint(1000 * curve_kwh).clip(-MAX_HOME_WH, MAX_HOME_WH)
    return list(np.minimum.accumulate(watt_hours).astype(np.int64).tolist())
