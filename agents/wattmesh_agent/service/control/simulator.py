"""The devices of a home whose meter is a replay or made up. They obey orders, and give live readings."""

from collections.abc import Callable
from datetime import datetime

import numpy as np

from wattmesh_agent.devices.records import Step
from wattmesh_agent.live.estimate import Reading
from wattmesh_agent.live.orders import Orders
from wattmesh_agent.live.physics import fixed_kw
from wattmesh_agent.service.planner import Planner
from wattmesh_agent.service.store import Levels
from wattmesh_agent.simulated import SimulatedHome
from wattmesh_agent.spec import HomeSpec
from wattmesh_core.calendar import DAY
from wattmesh_core.day import FORECAST_COLUMNS, Slots
from wattmesh_core.market.clearing import INTERVAL

_LONGEST_CATCH_UP = 15 * DAY.total_seconds()


class Simulator:
    """It follows the clock an interval at a time. After a restart it goes on from the last whole slot."""

    def __init__(self, spec: HomeSpec, planner: Planner) -> None:
        self._planner, self._home, self._added_kwh = planner, SimulatedHome(spec), 0.0
        saved = planner.store.levels.load() or Levels(time=0, levels={})
        self._time = saved.time
        for name, device in self._home.devices.items():
            device.level = device.level if (level := saved.levels.get(name)) is None else level

    def readings(self, now: float, today: Slots, orders_at: Callable[[float], Orders]) -> list[Reading]:
        """One for each interval that has ended since the last call."""
        midnight = today.starts[0].timestamp()
        if not now - _LONGEST_CATCH_UP < self._time <= now + INTERVAL:
            live_from = self._planner.live_from() or 0
            self._time = live_from if now - _LONGEST_CATCH_UP < live_from < midnight else midnight
        found: list[Reading] = []
        while self._time + INTERVAL <= now or self._time < midnight:
            if not (more := self._run_day(self._planner.slots_at(self._time), now, orders_at)):
                break
            found += more
        return found

    def _run_day(self, slots: Slots, now: float, orders_at: Callable[[float], Orders]) -> list[Reading]:
        start, length = slots.starts[0].timestamp(), round(3600 * slots.dt)
        series = dict.fromkeys(FORECAST_COLUMNS, np.zeros(len(slots))) | self._planner.meter.series(slots)
        rates = {
            name: np.nan_to_num(values) / (slots.dt if name.endswith("_kwh") else 1)
            for name, values in series.items()
        }
        found, used, saved = [], {}, None
        while (slot := int(self._time - start) // length) < len(slots):
            time, slot_end = self._time, start + (slot + 1) * length
            if (end := min(time + INTERVAL, slot_end)) > now:
                break
            step = Step(slots.clock[slot], (end - time) / 3600, {name: rates[name][slot] for name in rates})
            step = step._replace(start=datetime.fromtimestamp(time, slots.starts[0].tzinfo))
            # The order for an interval comes a moment after its start.
            flow = self._home.run(orders_at(end - 1), step)
            found.append(self._home.reading(end, end - time, step, flow))
            self._added_kwh += (flow.net_kw - fixed_kw({}, step.rates)) * step.hours
            self._time = end
            if end == slot_end:
                used[slot], self._added_kwh = self._added_kwh, 0.0
                saved = Levels(time=end, levels=self._home.levels)
        if saved:
            self._planner.store.record_use(slots, used, {})
            self._planner.store.levels.save(saved)
        return found
