"""The replayed homes of one process. Each lives three times: in the market, by itself, and unsteered."""

import random
import secrets
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from wattmesh.replaying.household import Household, Moment
from wattmesh.replaying.options import ReplayOptions
from wattmesh.replaying.recording import Recording, Trace
from wattmesh.simulation.homes import HomeGroup
from wattmesh_agent.bidding.live import LiveBidder
from wattmesh_agent.bidding.participant import Participant
from wattmesh_agent.devices.records import Step
from wattmesh_agent.live.orders import Orders
from wattmesh_agent.live.outlook import Agreement
from wattmesh_agent.simulated import SimulatedHome
from wattmesh_agent.spec import HomeSpec
from wattmesh_core.account import Address
from wattmesh_core.billing.deal import Deal
from wattmesh_core.billing.readings import Readings, report_call
from wattmesh_core.billing.review import Review
from wattmesh_core.day import Slots, Vector
from wattmesh_core.market.clearing import LiveTerms
from wattmesh_core.market.commitment import SALT_BYTES
from wattmesh_core.market.live_view import LiveView
from wattmesh_core.market.records import Call, day_number
from wattmesh_core.market.tariff import ChainTariff


class DayTraces(NamedTuple):
    alone: Trace
    live: Trace
    smart: Trace


class ReplayedHome:
    def __init__(
        self, spec: HomeSpec, address: Address, recording: Recording, options: ReplayOptions, interval: int
    ) -> None:
        self.address, self._recording, self._false_kw = address, recording, options.false_bids.get(spec.id, 0)
        self._live, self._smart = (Household(spec, recording, options, interval) for _ in range(2))
        self.home, self._unsteered = self._live.home, SimulatedHome(spec)
        self.bidder = LiveBidder(address, random.Random(f"{options.seed} {spec.id}"))
        self._steps: list[list[Step]] = []
        self._moment: Moment | None = None

    def participant(self, tariff: ChainTariff, terms: LiveTerms, members: int, deal: Deal) -> Participant:
        self._smart.expect(deal.tariff, deal)
        outlook = self._live.expect(tariff, deal, terms.limits(len(tariff.energy_price)), members)
        state = self.home.start_state(self._moment.time if self._moment else tariff.start)
        spec = self.home.learnt_spec(tariff.start)
        return Participant(self.address, "pooled", lambda _: outlook.task(spec, state, sharing=True))

    def act(self, view: LiveView, moment: Moment, terms: LiveTerms) -> Call | None:
        if moment != self._moment:
            self._finish_step(view)
            self._begin_step(moment)
        today, time = self.home.day_at(moment.time), moment.time

        def curve() -> Vector:
            return self.home.bid(time, time, terms, view.restriction) + self._false_kw * today.slots.dt

        return self.bidder.act(view, day_number(moment.day), today.tariff, time, curve)

    def end_day(self, view: LiveView, slots: Slots) -> tuple[Call, DayTraces]:
        self._finish_step(view)
        traces = DayTraces(
            Trace(self.home.spec, len(slots)), self._live.end_day(slots), self._smart.end_day(slots)
        )
        for slot, steps in enumerate(self._steps):
            for step in steps:
                traces.alone.run(self._unsteered, Orders(), slot, step)
        readings = Readings.of(secrets.token_bytes(SALT_BYTES), traces.live.net_kwh).encode()
        return report_call(readings, view.sealing_key, day_number(slots.date), self.address), traces

    def _begin_step(self, moment: Moment) -> None:
        self._moment, slots = moment, self.home.day_at(moment.time).slots
        if is_first := moment.slot == moment.number == 0:
            self._steps = self._recording.steps(slots)
        for household in (self._live, self._smart):
            if is_first:
                household.begin_day(slots)
            household.begin_step(moment.time, self._steps[moment.slot][moment.number])

    def _finish_step(self, view: LiveView) -> None:
        if moment := self._moment:
            self._moment = None
            self.home.follow(view.clearing, moment.time)
            for household in (self._live, self._smart):
                household.finish_step(moment, self._steps[moment.slot][moment.number])


class ReplayGroup(HomeGroup):
    def enrol(
        self, homes: Sequence[tuple[HomeSpec, Address, Recording]], options: ReplayOptions, interval: int
    ) -> None:
        self._replayed = [ReplayedHome(*home, options, interval) for home in homes]

    def begin_planning(self, tariff: ChainTariff, terms: LiveTerms, deals: Mapping[Address, Deal]) -> None:
        self._participants = [
            home.participant(tariff, terms, len(deals), deals[home.address]) for home in self._replayed
        ]

    def end_planning(self, start: int, price: Vector | None) -> list[str]:
        """Returns the limits that the homes expect to miss."""
        missed = []
        for home, participant in zip(self._replayed, self._participants, strict=True):
            assert participant.outcome is not None
            plan = participant.outcome.plan
            if price is not None and participant.outcome.trading:
                home.home.expect(replace(home.home.days[start], agreement=Agreement(price, plan.sold_kwh)))
            missed += [each.message for each in plan.shortfalls if not each.limit.endswith("initial_kwh")]
        return missed

    def bid(self, view: LiveView, moment: Moment, terms: LiveTerms) -> list[tuple[Address, Call]]:
        return [(home.address, call) for home in self._replayed if (call := home.act(view, moment, terms))]

    def report(self, view: LiveView, slots: Slots) -> dict[Address, tuple[Call, DayTraces]]:
        return {home.address: home.end_day(view, slots) for home in self._replayed}

    def take_bills(self, misled: Collection[Address]) -> None:
        for home in self._replayed:
            home.home.is_misled = home.address in misled

    def answer(self, review: Review, sealing_key: bytes) -> list[tuple[Address, Call]]:
        for home in self._replayed:
            home.bidder.review = review
        return [(home.address, call) for home in self._replayed if (call := home.bidder.answer(sealing_key))]
