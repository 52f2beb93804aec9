"""An agent's `Home`, driven around simulated devices."""

from collections import deque
from datetime import date
from typing import NamedTuple

import numpy as np

from wattmesh.replaying.options import ReplayOptions
from wattmesh.replaying.recording import Recording, Trace
from wattmesh_agent.devices.records import Step
from wattmesh_agent.home import Home
from wattmesh_agent.live.estimate import Reading
from wattmesh_agent.live.outlook import Outlook
from wattmesh_agent.simulated import SimulatedHome
from wattmesh_agent.spec import HomeSpec
from wattmesh_core.billing.deal import Deal
from wattmesh_core.calendar import DAY
from wattmesh_core.day import Forecast, Slots
from wattmesh_core.feeder import Limits
from wattmesh_core.market.tariff import ChainTariff

CONNECTION_KW = 10_000
"""A recording has no faulty readings, so none is held to be too large."""


class Moment(NamedTuple):
    """The start of a step."""

    day: date
    slot: int
    number: int
    time: int


class Household:
    """Its `Home` is given the meter's past days, and readings when they are due, never the recording."""

    def __init__(self, spec: HomeSpec, recording: Recording, options: ReplayOptions, interval: int) -> None:
        self.home, self._devices = Home(spec, CONNECTION_KW, interval=interval), SimulatedHome(spec)
        self._recording, self._options = recording, options
        self._unread: deque[tuple[Reading, float]] = deque()
        """Each with what the meter showed."""
        self._named: set[object] = set()
        self._ended: tuple[Slots, Trace] | None = None
        for day in recording.days:
            if options.first and day < options.first:
                self.home.learn(day, recording.measured(day))

    def expect(
        self, tariff: ChainTariff, deal: Deal, limits: Limits | None = None, members: int = 1
    ) -> Outlook:
        home, slots = self.home, tariff.slots()
        if self._ended:  # By now its last readings have come.
            ended, trace = self._ended
            used = map(ended.spread, home.estimator.device_use(ended))
            home.learn(ended.date, self._recording.measured(ended.date, trace, *used))
        self._foresee(slots.date)
        # The baseline is a constant of the bill, and changes no plan.
        forecast, events = Forecast(**home.forecast(slots)), np.ones(len(slots), dtype=bool)
        home.expect(Outlook(tariff, forecast, events, None, limits, members, deal=deal))
        return home.days[tariff.start]

    def begin_day(self, slots: Slots) -> None:
        self._trace = Trace(self.home.spec, len(slots))
        self._foresee(slots.date + DAY)

    def begin_step(self, time: int, step: Step) -> None:
        while self._unread and self._unread[0][0].time <= time - 60 * (self._options.late_minutes or 0):
            reading, metered_kw = self._unread.popleft()
            self.home.measure(reading, time)
            self.home.watch.check_meter(reading.time - reading.seconds, reading.time, metered_kw)
        for key, message in self.home.watch.faults.items():
            if key not in self._named:
                self._named.add(key)
                self._trace.faults.append(f"{step.start:%Y-%m-%d %H:%M}: {self.home.spec.id}: {message}")
        if self._options.at_once:
            self.home.measure(self._devices.preview(time, step), time)

    def finish_step(self, moment: Moment, step: Step) -> None:
        seconds, orders = round(step.hours * 3600), self.home.orders(moment.time)
        if orders.expires < moment.time + seconds:  # They are the last step's: no clearing has come.
            orders = self.home.orders(orders.expires)
        flow = self._trace.run(self._devices, orders, moment.slot, step)
        self._unread.append((self._devices.reading(moment.time + seconds, seconds, step, flow), flow.net_kw))

    def end_day(self, slots: Slots) -> Trace:
        self._ended = slots, self._trace
        return self._trace

    def _foresee(self, day: date) -> None:
        if weather := self._recording.forecasts.get(day):
            self.home.foresee(day, weather)
