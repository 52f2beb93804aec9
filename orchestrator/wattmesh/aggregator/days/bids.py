"""Finding the home whose bids keep differing from its meter, or keep coming late.

The aggregator notes one clearing in each hour, chosen in secret. After the day it holds their sums against
the meters. Only if many differ does it have a few of them opened.
"""

import random
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from wattmesh_core.account import Address
from wattmesh_core.billing.charges import Charges
from wattmesh_core.billing.deal import Deal, offered
from wattmesh_core.billing.filings import filings
from wattmesh_core.billing.readings import Readings
from wattmesh_core.billing.review import KEPT_DAYS, MOST_OPENED, Cause, Review
from wattmesh_core.market.clearing import INTERVAL, RUNGS, Clearing, LivePhase
from wattmesh_core.market.contracts import Contracts
from wattmesh_core.market.fixed import ONE
from wattmesh_core.market.live_view import PROOF_BYTES, LiveView, proven_curve
from wattmesh_core.market.records import Call

STREET_KW, DOUBTFUL_HOURS = 0.6, 8
"""A sum is doubted if it is off by this power, times the root of the number of homes, in so many hours and in
one direction. Judgements: late and noisy readings stay below that, and 3 kW among ten homes is above it."""
HOME_KW = 1.5
"""Half of that false bid, for the median of a home's opened ones."""
MOST_MISSES = 36
"""So many in a day, and a quarter of its clearings, bar a home. A judgement: a restart costs one."""
_BLURRED_SECONDS = 4 * INTERVAL


class _Sample(NamedTuple):
    """A clearing to be opened. Energy is in Wh."""

    view: LiveView
    total: int
    metered: Mapping[Address, tuple[float, float]]
    """The least and the most that each home's meter bears out. They differ where its offer ends."""
    per_kw: float

    def error_kw(self, bid: float, homes: list[Address]) -> float:
        least, most = np.sum([self.metered[home] for home in homes], axis=0)
        return float(bid - np.clip(bid, least, most)) / self.per_kw


class BidWatch:
    """What it has noted is lost at a restart, and noted anew. Who is barred stands on the chain."""

    def __init__(self, secret: Callable[[], bytes], chance: random.Random | None = None) -> None:
        self.review, self._secret, self._chance = Review(), secret, chance or random.SystemRandom()
        self._last: LiveView | None = None
        self._noted: dict[int, tuple[float, LiveView]] = {}
        self._misses: Counter[Address] = Counter()
        self._clearings = 0
        self._called: list[_Sample] = []
        self._doubted: set[Address] = set()

    def observe(self, view: LiveView) -> list[Call]:
        """Show it each step once, early, with all members' seats. Returns what bars a late home."""
        before, self._last = self._last, view
        if (
            before is None
            or before.status.phase != LivePhase.BIDDING
            or before.status.step >= view.status.step
        ):
            return []
        step, homes = before.status.step, before.status.homes
        seats = {home: seat for home, seat in view.seats.items() if seat.bid_step == step}
        self._clearings += view.clearing.time > before.clearing.time
        if len(seats) == len(before.keys) == homes and view.clearing.time > before.clearing.time:
            self._note(
                view._replace(
                    status=before.status._replace(time=view.clearing.time), seats=seats, keys=before.keys
                )
            )
        seated = (home for home, seat in before.seats.items() if seat.step == step and home in view.seats)
        missed = [home for home in seated if view.seats[home].bid_step < step]
        if 2 * len(missed) < homes:  # Or else the fault is the chain's.
            self._misses.update(missed)
        return self._barring(
            [home for home in missed if self._misses[home] >= max(MOST_MISSES, self._clearings / 4)], "late"
        )

    def check(
        self,
        contracts: Contracts,
        day: int,
        reports: Mapping[Address, Readings],
        names: Mapping[Address, str],
    ) -> list[Call]:
        """After a day, with its readings and the names of the homes' tariffs. Returns any call for bids."""
        self._misses, self._clearings = Counter(), 0
        samples = self._samples(contracts, day, reports, names)
        errors = np.array(
            [each.error_kw(each.total, [*each.metered]) / len(each.metered) ** 0.5 for each in samples]
        )
        for sign in (1, -1):
            if (sign * errors > STREET_KW).sum() >= DOUBTFUL_HOURS:
                self._called = [samples[at] for at in np.argsort(-sign * errors)[:MOST_OPENED]]
                steps = tuple(each.view.status.step for each in self._called)
                return [self.review.model_copy(update={"day": day, "steps": steps}).call()]
        return []

    @property
    def awaited(self) -> set[Address]:
        """The homes whose bids it has called for."""
        return {home for sample in self._called for home in sample.metered}

    def judge(self, contracts: Contracts, since: int = 0) -> list[Call]:
        """Once the homes have answered, from block `since` on, or have had their time.

        The bids that nobody shows are known in sum. That names one silent home at once, and else those that
        are silent twice.
        """
        answers, secret = (
            {each.home: each.data for each in filings(contracts, 0, since=since)},
            self._secret(),
        )
        errors: defaultdict[tuple[Address, ...], list[float]] = defaultdict(list)
        for sample in self._called:
            rest, silent = float(sample.total), []
            for home in sorted(sample.metered):
                data = answers.get(home, b"")
                proofs = (data[at : at + PROOF_BYTES] for at in range(0, len(data), PROOF_BYTES))
                curves = (proven_curve(proof, secret, home, sample.view) for proof in proofs)
                if curve := next(filter(None, curves), None):
                    bid = float(np.interp(sample.view.clearing.position / ONE, np.arange(RUNGS), curve))
                    errors[home,].append(sample.error_kw(bid, [home]))
                    rest -= bid
                else:
                    silent.append(home)
            if silent:
                errors[tuple(silent)].append(sample.error_kw(rest, silent) / len(silent) ** 0.5)
        groups = [
            homes
            for homes, kw in errors.items()
            if 2 * len(kw) >= MOST_OPENED and abs(np.median(kw)) > HOME_KW
        ]
        named = [home for homes in groups for home in homes if len(homes) == 1 or home in self._doubted]
        self._called, self._doubted = [], {home for homes in groups for home in homes}
        return self._barring(named, "false")

    def _barring(self, homes: list[Address], cause: Cause) -> list[Call]:
        barred = dict.fromkeys(homes, cause) | self.review.barred
        for home in homes:
            del self._misses[home]
        return [Review(barred=barred).call()] if barred != self.review.barred else []

    def _note(self, view: LiveView) -> None:
        hour, lot = view.clearing.time // 3600, self._chance.random()
        if (
            view.clearing.time >= view.clearing.changed_at + _BLURRED_SECONDS
            and lot > self._noted.get(hour, (-1,))[0]
        ):
            self._noted[hour] = lot, view
            self._noted = {at: each for at, each in self._noted.items() if at > hour - 24 * KEPT_DAYS}

    def _samples(
        self,
        contracts: Contracts,
        day: int,
        reports: Mapping[Address, Readings],
        names: Mapping[Address, str],
    ) -> list[_Sample]:
        """Those for which every bidder's meter was read."""
        tariff, terms, samples = contracts.tariff(day), contracts.live_terms(day), []
        if terms is None:
            return []
        charges = Charges.filed(contracts, day)
        deals = {name: Deal.of(tariff, terms.fee, charges, name) for name in {"", *names.values()}}
        totals = {Clearing(*each).time: wh for each, wh in contracts.day_events("live", "Cleared", day)}
        nets = {home: each.only_measured(each.net) for home, each in reports.items()}
        for _, view in self._noted.values():
            time, rung = view.clearing.time, min(view.clearing.position // ONE, RUNGS - 2)
            if time not in totals:
                continue
            offers = {
                name: deal.rungs(tariff, time, terms, view.restriction)[1] for name, deal in deals.items()
            }
            metered = {}
            for home in view.seats.keys() & nets.keys():
                if (net := nets[home][tariff.slot_at(time)]) is not None:
                    wh = offered(np.full(RUNGS, 1000 * net / ONE), offers[names.get(home, "")])[
                        rung : rung + 2
                    ]
                    metered[home] = wh.min(), wh.max()
            if len(metered) == len(view.seats):
                samples.append(_Sample(view, totals[time], metered, 1000 * tariff.slot_minutes / 60))
        return samples
