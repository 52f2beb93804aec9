"""Simulated batteries and cars."""

import math
from datetime import datetime
from pathlib import Path
from typing import TypeVar

from wattmesh_agent.devices.battery import BatterySpec
from wattmesh_agent.devices.ev import EvSpec
from wattmesh_agent.devices.hardware.base import Hardware
from wattmesh_agent.devices.hardware.sessions import read_sessions, timed
from wattmesh_agent.devices.records import CHARGE, DISCHARGE, SELF_CONSUMPTION, Order, Step
from wattmesh_agent.devices.settings import Faults
from wattmesh_agent.devices.storage import StorageSpec
from wattmesh_core.day import is_within

_Settings = TypeVar("_Settings", bound=StorageSpec)
_TAPER_STEP_HOURS = 1 / 60
_NEARLY = 0.01
"""A charge within this share of the capacity of its target has met it: a dashboard shows whole per cent."""


class _Cells(Hardware[_Settings]):
    def flow(self, kw: float, hours: float) -> float:
        """The kWh that go in, or below zero out, at a wanted power."""
        cells, taper = self.spec, self.faults.taper_from
        if kw <= 0:
            kwh = min(
                min(-kw, cells.discharge_kw) * hours,
                max(self.level - cells.reserve_kwh, 0) * cells.discharge_efficiency,
            )
            self.level -= kwh / cells.discharge_efficiency
            if kwh:
                self.count(cycles=kwh / cells.discharge_efficiency / cells.capacity_kwh)
            return -kwh
        kwh, pieces = 0.0, 1 if taper == 1 else math.ceil(hours / _TAPER_STEP_HOURS)
        for _ in range(pieces):
            over = (
                max(self.level / cells.capacity_kwh - taper, 0) / (1 - taper)
                if taper < 1 and cells.capacity_kwh
                else 0
            )
            most = min(kw, cells.charge_kw * (1 - 0.9 * over)) * hours / pieces
            taken = min(most, max(cells.capacity_kwh - self.level, 0) / cells.charge_efficiency)
            self.level, kwh = self.level + taken * cells.charge_efficiency, kwh + taken
        return kwh


class Battery(_Cells[BatterySpec]):
    def draw(self, order: Order | None, step: Step) -> float:
        kw = -step.rest_kw if order is None or order.mode == SELF_CONSUMPTION else order.kw
        if order and not self.spec.takes_power:
            kw = {CHARGE: math.inf, DISCHARGE: -math.inf}.get(order.mode or "", kw)
        if self.spec.source == "surplus":
            kw = min(kw, max(-step.rest_kw, 0))
        self.count(cycles=0)
        return self.flow(max(kw, -step.inverter_kw), step.hours) / step.hours


class Car(_Cells[EvSpec]):
    """It comes and goes by the clock, or else by real sessions. Then its plug has a sensor."""

    def __init__(self, spec: EvSpec, faults: Faults) -> None:
        super().__init__(spec, faults)
        self._recorded = read_sessions(Path(faults.sessions), faults.driver) if faults.sessions else []
        self._sessions: list[tuple[float, float, float]] | None = None
        self._clock: float | None = None
        self.count(departures=0, under_least=0, under_target=0, late=0)

    def begin(self, step: Step) -> None:
        super().begin(step)
        (leaves, returns), now = self.spec.away, step.clock
        before, self._clock = now - 1 / 60 if self._clock is None else self._clock, now
        target, ready_by = self.spec.need_on(step.start.weekday())

        def passed(hour: float) -> bool:
            return (before - hour) % 24 - (now - hour) % 24 > 2

        if passed(ready_by) and self.plugged is not False and (self.spec.ready_by or leaves != returns):
            self.count(late=self._is_under(target))
        if self._recorded:
            self._sessions = timed(self._recorded, step.start) if self._sessions is None else self._sessions
            self._follow(None, step._replace(hours=0))
        elif passed(leaves) and (leaves % 24 != returns % 24 or (leaves, returns) == (0, 24)):
            self._leave(step.start)
            self.level = max(self.level - self.spec.trip_kwh, 0)

    def draw(self, order: Order | None, step: Step) -> float:
        if self._recorded:
            return self._follow(order, step) / step.hours
        return 0.0 if is_within(step.clock, self.spec.away) else self._charge(order, step.hours) / step.hours

    def _follow(self, order: Order | None, step: Step) -> float:
        """Through a step of real sessions. A car comes home lacking what it then took."""
        start, kwh = step.start.timestamp(), 0.0
        end, self.plugged = start + 3600 * step.hours, bool(self.plugged)
        while self._sessions and self._sessions[0][0] <= end:
            comes, goes, taken = self._sessions[0]
            if not self.plugged:
                self.plugged, self.level = True, max(self.level - taken * self.spec.charge_efficiency, 0)
            kwh += self._charge(order, max(min(goes, end) - max(comes, start), 0) / 3600)
            if goes > end:
                break
            self._leave(datetime.fromtimestamp(goes, step.start.tzinfo))
            self.plugged, self._sessions = False, self._sessions[1:]
        return kwh

    def _charge(self, order: Order | None, hours: float) -> float:
        kw = order.kw if order else math.inf
        if self.spec.phases and 0 < kw < math.inf:
            amperes = round(1000 * kw / self.spec.volts / self.spec.phases)
            kw = amperes * self.spec.volts * self.spec.phases / 1000 * (amperes >= 6)
        return self.flow(0.0 if 0 < kw < self.spec.min_charge_kw - 1e-6 else kw, hours) if hours else 0.0

    def _leave(self, time: datetime) -> None:
        target = self.spec.need_on(time.weekday())[0]
        self.count(
            departures=1,
            under_least=self._is_under(self.spec.reserve_kwh),
            under_target=self._is_under(target),
        )

    def _is_under(self, kwh: float) -> bool:
        return self.level < kwh - _NEARLY * self.spec.capacity_kwh
