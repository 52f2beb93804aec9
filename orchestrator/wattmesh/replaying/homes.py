"""The replayed homes of one process. Each is an agent's controller around simulated devices."""

import random
import secrets
from collections import deque
from collections.abc import Mapping, Sequence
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
from wattmesh_agent.devices.base import Step
from wattmesh_agent.forecast import Forecaster
from wattmesh_agent.live.control import Controller, Curve
from wattmesh_agent.live.estimate import Reading
from wattmesh_agent.live.outlook import Agreement, Outlook
from wattmesh_agent.live.physics import Orders
from wattmesh_agent.live.simulated import SimulatedHome, clocks_at
from wattmesh_agent.spec import HomeSpec
from wattmesh_core.account import Address
from wattmesh_core.billing.readings import Readings, report_call
from wattmesh_core.calendar import DAY
from wattmesh_core.day import Forecast, Vector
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
    """One home. Its controller is given forecasts, and readings when they are due, never the recording."""

    def __init__(
        self, spec: HomeSpec, address: Address, days: Mapping[date, Forecast], options: ReplayOptions
    ) -> None:
        self.spec, self.address, self._options = spec, address, options
        self._recording = Recording(spec.id, days, options)
        self._devices, self._controller = SimulatedHome(spec), Controller(spec)
        self._unsteered = SimulatedHome(spec)
        self._bidder = LiveBidder(address, random.Random(f"{options.seed} {spec.id}"))
        self._forecaster: Forecaster | None = None
        self.outlooks: dict[date, Outlook] = {}
        self._unread: deque[Reading] = deque()
        self._steps: list[list[Step]] = []
        self._moment: Moment | None = None
        self._bid: Curve | None = None

    def participant(self, tariff: ChainTariff, terms: LiveTerms, members: int) -> Participant:
        slots = tariff.slots()
        self._forecaster = self._forecaster or Forecaster(self._recording.measured, slots, CONNECTION_KW)
        series = {name: np.nan_to_num(values) for name, values in self._forecaster.predict(slots).items()}
        # The baseline is a constant of the bill, and changes no plan.
        forecast = Forecast(**series, dr_baseline_kwh=np.zeros(len(slots)))
        outlook = self.outlooks[slots.date] = Outlook(
            tariff, forecast, np.ones(len(slots), dtype=bool), None, terms.limits(len(slots)), members
        )
        state = self._controller.midnight
        return Participant(self.address, "pooled", lambda _: outlook.task(self.spec, state, sharing=True))

    def act(self, view: LiveView, moment: Moment, terms: LiveTerms) -> Call | None:
        if moment != self._moment:
            self._finish_step(view)
            self._begin_step(moment)
        tariff, curve = self.outlooks[moment.day].tariff, partial(self._curve, view, moment, terms)
        return self._bidder.act(view, day_number(moment.day), tariff, moment.time, curve)

    def end_day(self, view: LiveView, day: date) -> tuple[Call, DayTraces]:
        self._finish_step(view)
        slots, alone = self.outlooks.pop(day).slots, Trace(self.spec, len(self._steps))
        for slot, steps in enumerate(self._steps):
            self._unsteered.enter_slot(*clocks_at(slots, slot))
            for step in steps:
                alone.run(self._unsteered, Orders(), slot, step)
        readings = Readings.of(secrets.token_bytes(SALT_BYTES), self._trace.net_kwh).encode()
        return report_call(readings, view.sealing_key, day_number(day), self.address), DayTraces(
            alone, self._trace
        )

    def _begin_step(self, moment: Moment) -> None:
        self._moment, self._bid, today = moment, None, self.outlooks[moment.day]
        if moment.slot == moment.number == 0:
            self._steps, self._trace = self._recording.steps(today.slots), Trace(self.spec, len(today.slots))
        if moment.number == 0:
            self._devices.enter_slot(*clocks_at(today.slots, moment.slot))
        while self._unread and self._unread[0].time <= moment.time - 60 * (self._options.late_minutes or 0):
            self._controller.estimator.measure(self._unread.popleft(), today)
        if self._options.at_once:
            self._controller.estimator.measure(
                self._devices.preview(moment.time, self._steps[moment.slot][0]), today
            )

    def _curve(self, view: LiveView, moment: Moment, terms: LiveTerms) -> Vector:
        today, tomorrow = self.outlooks[moment.day], self.outlooks.get(moment.day + DAY)
        self._bid = self._controller.bid(moment.time, moment.time, today, tomorrow, terms, view.restriction)
        return self._bid.curve()

    def _finish_step(self, view: LiveView) -> None:
        if self._moment is None:
            return
        (_, slot, number, time), orders = self._moment, Orders()
        step = self._steps[slot][number]
        end = time + round(step.hours * 3600)
        if self._bid and view.clearing.time == time:
            orders, _ = self._controller.follow(self._bid, view.clearing.position, time, end)
        flow = self._trace.run(self._devices, orders, slot, step)
        self._unread.append(self._devices.reading(end, step, flow))
        self._moment = None


class ReplayGroup(HomeGroup):
    def enrol(
        self, homes: Sequence[tuple[HomeSpec, Address, Mapping[date, Forecast]]], options: ReplayOptions
    ) -> None:
        self._replayed = [ReplayedHome(*home, options) for home in homes]

    def begin_planning(self, tariff: ChainTariff, terms: LiveTerms, members: int) -> None:
        self._participants = [home.participant(tariff, terms, members) for home in self._replayed]

    def end_planning(self, day: date, price: Vector | None) -> list[str]:
        """Returns the limits that the homes expect to miss."""
        missed = []
        for home, participant in zip(self._replayed, self._participants, strict=True):
            assert participant.outcome is not None
            plan = participant.outcome.plan
            if price is not None and participant.outcome.trading:
                home.outlooks[day] = replace(home.outlooks[day], agreement=Agreement(price, plan.sold_kwh))
            missed += [each.message for each in plan.shortfalls if not each.limit.endswith("initial_kwh")]
        return missed

    def bid(self, view: LiveView, moment: Moment, terms: LiveTerms) -> list[tuple[Address, Call]]:
        return [(home.address, call) for home in self._replayed if (call := home.act(view, moment, terms))]

    def report(self, view: LiveView, day: date) -> dict[Address, tuple[Call, DayTraces]]:
        return {home.address: home.end_day(view, day) for home in self._replayed}
