"""The running agent's driver of its `Home`: it feeds it stored days, readings and the owner's overrides."""

import math
from dataclasses import replace
from datetime import datetime

from wattmesh_agent.live.orders import Orders, Overrides
from wattmesh_agent.live.outlook import Agreement
from wattmesh_agent.service.config import HomeConfig
from wattmesh_agent.service.control.sensors import Sensors
from wattmesh_agent.service.control.simulator import Simulator
from wattmesh_agent.service.planner import Planner
from wattmesh_agent.service.store import Learnt, Levels
from wattmesh_core.calendar import DAY
from wattmesh_core.day import Slots, Vector
from wattmesh_core.market.clearing import INTERVAL, LiveTerms, Restriction
from wattmesh_core.market.tariff import ChainTariff
from wattmesh_core.service.health import Fault


class Steering:
    """Both of the agent's threads use it, under the planner's lock."""

    def __init__(self, config: HomeConfig, planner: Planner) -> None:
        self._planner, self._store, self._home = planner, planner.store, planner.home
        self.sensors = Sensors(config) if config.sensors else None
        self._simulator = Simulator(config.home, planner) if planner.meter.kind != "meter" else None
        if saved := self._store.levels.load():
            levels = self._home.estimator.levels
            levels |= {key: level for key, level in saved.levels.items() if key in levels}
        self._home.watch.memory.update((self._store.learnt.load() or Learnt(devices={})).devices)
        self.fault = Fault("The devices and their sensors work as they should.")
        self._checked_to = 0.0
        self._loaded: dict[int, tuple[object, Slots]] = {}
        self._recorded_to = 0

    def update(self, now: float, tariff: ChainTariff) -> None:
        """Take in all that has come up to now, in the day of `tariff`."""
        home, slots = self._home, self._load(tariff)
        self._planner.look_outside(now, slots)
        home.overrides = self._store.overrides.load() or Overrides()
        if not self._planner.is_live(now):
            return
        if self._simulator:
            readings = self._simulator.readings(now, slots, home.estimator.orders_at)
        else:
            readings = self.sensors.readings(now) if self.sensors else []
        for reading in readings:
            home.measure(reading, tariff.start)
        if self.sensors and readings:
            self._record(tariff.slot_end(readings[-1].time) - tariff.slot_seconds)
            self._check_meter(now - now % INTERVAL - INTERVAL, slots)
        if faults := home.watch.faults:
            self.fault.report(" ".join(faults.values()))
        else:
            self.fault.clear()

    def bid(
        self, time: int, now: float, tariff: ChainTariff, terms: LiveTerms, tighter: Restriction
    ) -> Vector:
        self.update(now, tariff)
        if tomorrow := self._store.day(self._load(tariff).date + DAY).plan.load():
            self._load(tomorrow.tariff)
        return self._home.bid(time, now, terms, tighter)

    def orders(self, now: float, tariff: ChainTariff, *, steer: bool = True) -> Orders:
        self.update(now, tariff)
        return self._home.orders(now, steer=steer)

    def _load(self, tariff: ChainTariff) -> Slots:
        """Give the home a day, and again when its plan changes."""
        loaded, slots = self._loaded.get(tariff.start) or (None, tariff.slots())
        files, live = self._store.day(slots.date), self._planner.is_live(tariff.start)
        version = tariff, live, files.plan.path.exists() and files.plan.path.stat().st_mtime_ns
        if loaded == version:
            return slots
        inputs, plan, slots = files.inputs.load(), files.plan.load(), tariff.slots()
        if inputs is None or len(inputs.has_baseline) != len(slots):
            inputs = self._planner.inputs(tariff, (None,) * len(slots))
        day = replace(inputs.outlook(tariff), live=live)
        if plan and plan.starts == [start.isoformat() for start in slots.starts]:
            day = replace(day, plan={name: plan.column(name) for name in plan.columns})
        if plan and plan.source == "market" and plan.tariff == tariff:
            day = replace(day, agreement=Agreement(plan.column("price"), plan.column("sold_kwh")))
        self._home.expect(day)
        self._loaded[tariff.start] = version, slots
        self._loaded = {start: each for start, each in self._loaded.items() if start in self._home.days}
        return slots

    def _check_meter(self, end: float, today: Slots) -> None:
        """Once an interval, and one behind, so that the meter's totals have come."""
        if end > self._checked_to:
            self._checked_to, start = end, datetime.fromtimestamp(end - INTERVAL, today.starts[0].tzinfo)
            read = self._planner.meter.series(Slots((start,), INTERVAL / 3600))
            kwh = float((read["import_kwh"] - read.get("export_kwh", 0))[0])
            if math.isfinite(kwh):
                self._home.watch.check_meter(end - INTERVAL, end, kwh * 3600 / INTERVAL)

    def _record(self, end: int) -> None:
        """Once a slot, save what the devices drew, which the forecast must take out of the readings."""
        if end <= self._recorded_to:
            return
        estimator, slots, self._recorded_to = self._home.estimator, self._planner.slots_at(end - 1), end
        added, spilled = estimator.device_use(slots)
        if added:
            self._store.record_use(slots, added, spilled)
        learnt = Learnt(devices={name: dict(each) for name, each in self._home.watch.memory.items() if each})
        if learnt.devices and learnt != self._store.learnt.load():
            self._store.learnt.save(learnt)
        hidden = {key: level for key, level in estimator.levels.items() if key not in estimator.latest.levels}
        if added and any(level is not None for level in hidden.values()):
            self._store.levels.save(Levels(time=end, levels=hidden))
