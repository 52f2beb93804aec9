"""The replayed homes of one process. Each is an agent's `Home`, driven around simulated devices."""

import random
import secrets
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from functools import partial
from typing import NamedTuple

import numpy as np

from wattmesh.replaying.options import ReplayOptions
from wattmesh.replaying.recording import Recording, Trace
from wattmesh.simulation.homes import HomeGroup
from wattmesh_agent.bidding.live import LiveBidder
from wattmesh_agent.bidding.participant import Participant
from wattmesh_agent.devices.records import Step
from wattmesh_agent.home import Home
from wattmesh_agent.live.estimate import Reading
from wattmesh_agent.live.orders import Orders
from wattmesh_agent.live.outlook import Agreement, Outlook
from wattmesh_agent.simulated import SimulatedHome
from wattmesh_agent.spec import HomeSpec
from wattmesh_core.account import Address
from wattmesh_core.billing.readings import Readings, report_call
from wattmesh_core.day import Forecast, Slots, Vector
from wattmesh_core.market.clearing import LiveTerms
from wattmesh_core.market.commitment import SALT_BYTES
from wattmesh_core.market.live_view import LiveView
from wattmesh_core.market.records import Call, day_number
from wattmesh_core.market.tariff import ChainTariff

CONNECTION_KW = 10_000
"""A recording has no faulty readings, so none is held to be too large."""


class Moment(NamedTuple):
    """The start of a step."""

    day: date
    slot: int
    number: int
    time: int


class DayTraces(NamedTuple):
    alone: Trace
    live: Trace


class ReplayedHome:
    """Its `Home` is given the meter's past days, and readings when they are due, never the recording."""

    def __init__(
        self, spec: HomeSpec, address: Address, recording: Recording, options: ReplayOptions, interval: int
    ) -> None:
        self.address, self._recording, self._options = address, recording, options
        self.home = Home(spec, CONNECTION_KW, interval=interval)
        self._devices, self._unsteered = SimulatedHome(spec), SimulatedHome(spec)
        self._bidder = LiveBidder(address, random.Random(f"{options.seed} {spec.id}"))
        self._unread: deque[tuple[Reading, float]] = deque()
        """Each with what the meter showed."""
        self._named: set[object] = set()
        self._steps: list[list[Step]] = []
        self._moment: Moment | None = None
        self._ended: tuple[Slots, Trace] | None = None
        for day in recording.days:
            if options.first and day < options.first:
                self.home.learn(day, recording.measured(day))

    def participant(self, tariff: ChainTariff, terms: LiveTerms, members: int) -> Participant:
        home, slots = self.home, tariff.slots()
        if self._ended:  # By now its last readings have come.
            ended, trace = self._ended
            used = map(ended.spread, home.estimator.device_use(ended))
            home.learn(ended.date, self._recording.measured(ended.date, trace, *used))
        # The baseline is a constant of the bill, and changes no plan.
        forecast, events = Forecast(**home.forecast(slots)), np.ones(len(slots), dtype=bool)
        outlook = Outlook(tariff, forecast, events, None, terms.limits(len(slots)), members)
        home.expect(outlook)
        state, spec = (
            home.start_state(self._moment.time if self._moment else tariff.start),
            home.learnt_spec(tariff.start),
        )
        return Participant(self.address, "pooled", lambda _: outlook.task(spec, state, sharing=True))

    def act(self, view: LiveView, moment: Moment, terms: LiveTerms) -> Call | None:
        if moment != self._moment:
            self._finish_step(view)
            self._begin_step(moment)
        curve = partial(self.home.bid, moment.time, moment.time, terms, view.restriction)
        return self._bidder.act(
            view, day_number(moment.day), self.home.day_at(moment.time).tariff, moment.time, curve
        )

    def end_day(self, view: LiveView, slots: Slots) -> tuple[Call, DayTraces]:
        self._finish_step(view)
        alone, self._ended = Trace(self.home.spec, len(slots)), (slots, self._trace)
        for slot, steps in enumerate(self._steps):
            for step in steps:
                alone.run(self._unsteered, Orders(), slot, step)
        readings = Readings.of(secrets.token_bytes(SALT_BYTES), self._trace.net_kwh).encode()
        report = report_call(readings, view.sealing_key, day_number(slots.date), self.address)
        return report, DayTraces(alone, self._trace)

    def _begin_step(self, moment: Moment) -> None:
        self._moment, slots = moment, self.home.day_at(moment.time).slots
        if moment.slot == moment.number == 0:
            self._steps, self._trace = self._recording.steps(slots), Trace(self.home.spec, len(slots))
        while self._unread and self._unread[0][0].time <= moment.time - 60 * (
            self._options.late_minutes or 0
        ):
            reading, metered_kw = self._unread.popleft()
            self.home.measure(reading, moment.time)
            self.home.watch.check_meter(reading.time - reading.seconds, reading.time, metered_kw)
        for key, message in self.home.watch.faults.items():
            if key not in self._named:
                self._named.add(key)
                start = self._steps[moment.slot][moment.number].start
                self._trace.faults.append(f"{start:%Y-%m-%d %H:%M}: {self.home.spec.id}: {message}")
        if self._options.at_once:
            self.home.measure(self._devices.preview(moment.time, self._steps[moment.slot][0]), moment.time)

    def _finish_step(self, view: LiveView) -> None:
        if self._moment is None:
            return
        (_, slot, number, time), self._moment = self._moment, None
        step = self._steps[slot][number]
        seconds = round(step.hours * 3600)
        self.home.follow(view.clearing, time)
        orders = self.home.orders(time)
        if orders.expires < time + seconds:  # They are the last step's: no clearing has come.
            orders = self.home.orders(orders.expires)
        flow = self._trace.run(self._devices, orders, slot, step)
        self._unread.append((self._devices.reading(time + seconds, seconds, step, flow), flow.net_kw))


class ReplayGroup(HomeGroup):
    def enrol(
        self, homes: Sequence[tuple[HomeSpec, Address, Recording]], options: ReplayOptions, interval: int
    ) -> None:
        self._replayed = [ReplayedHome(*home, options, interval) for home in homes]

    def begin_planning(self, tariff: ChainTariff, terms: LiveTerms, members: int) -> None:
        self._participants = [home.participant(tariff, terms, members) for home in self._replayed]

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
