"""The home's hard limits, which every order keeps, whoever gave it."""

import math
from collections.abc import Collection, Mapping
from itertools import groupby
from typing import NamedTuple, Self

from wattmesh_agent.devices.base import DeviceSpec
from wattmesh_agent.devices.records import NEGLIGIBLE_KW, Order, Situation, Step
from wattmesh_agent.live.estimate import Estimator, SlotTally, rates_at
from wattmesh_agent.live.orders import Orders
from wattmesh_agent.live.outlook import Outlook
from wattmesh_agent.live.physics import fixed_kw
from wattmesh_agent.spec import HomeSpec

USABLE = 0.95
"""Of the import limit. A judgement: the rest is for a load that rises before the next reading."""


class Headroom(NamedTuple):
    """What the connection has left for the devices. Neither sun nor a battery is counted on to make more."""

    spec: HomeSpec
    devices: Mapping[str, DeviceSpec]
    situations: Mapping[str, Situation]
    step: Step
    import_kw: float
    """The limit less the load."""
    surplus_kw: float
    """The sun less the load."""
    drawn: Mapping[str, float] = {}
    """What sensors last showed."""
    unruly: Collection[str] = ()

    @classmethod
    def of(
        cls,
        estimator: Estimator,
        today: Outlook,
        now: float,
        unruly: Collection[str] = (),
        *,
        blind: bool = False,
    ) -> Self:
        """Without fresh readings, or if `blind`, it reckons with the day's highest forecast load."""
        spec, devices, slot_end = estimator.spec, estimator.devices, today.tariff.slot_end(now)
        rates, limit, hours = rates_at(today, now), USABLE * spec.grid_limit_kw, (slot_end - now) / 3600
        expected, drawn = fixed_kw(devices, rates) + rates["renewable_kwh"], estimator.latest.draws
        if blind or not estimator.is_fresh(now):
            peak = today.forecast.inflexible_kwh.max() / today.slots.dt
            loads, drawn, unruly = [0.0, expected - rates["inflexible_kwh"] + peak], {}, ()
        else:
            rates = estimator.present_rates(now, today)
            loads = [estimator.load_kw, *[expected] * bool(estimator.latest.seconds)]
            # What the slot has had too much of is made up for, since the meter counts energy.
            seen = estimator.tallies.get(slot_end - today.tariff.slot_seconds, SlotTally())
            limit -= max(seen.net_kwh - limit * seen.seconds / 3600, 0) / hours
        levels = {key: device.start_level for key, device in devices.items()} | estimator.levels
        situations = {key: estimator.situation(key, level) for key, level in levels.items()}
        step, surplus = Step(today.clock_at(now), hours, rates), rates["renewable_kwh"] - min(loads)
        return cls(spec, devices, situations, step, limit - max(loads), surplus, drawn, unruly)

    def allowed(self, wanted: Mapping[str, Order]) -> dict[str, Order]:
        """The orders, lowered where they must be. A device that is left to itself may get one."""
        orders, leaves = dict(wanted), Orders(wanted).leaves_to_meter
        forced = [each for each in self.devices.values() if not leaves(each) or each.name in self.unruly]
        peaks = {each.name: self._peak(each, wanted.get(each.name)) for each in forced}
        drawn = {name: max(self.drawn.get(name, 0.0), 0) for name in peaks}
        if sum(max(peaks[name], drawn[name]) for name in peaks) > self.import_kw:
            self._ration(orders, forced, peaks, drawn)
        exports = (
            math.inf if self.spec.export_limit_kw is None else self.spec.export_limit_kw - self.surplus_kw
        )
        inverter = (
            math.inf
            if self.spec.inverter_kw is None
            else self.spec.inverter_kw - self.step.rates["renewable_kwh"]
        )
        for device in (each for each in forced if peaks[each.name] < 0):
            most = max(min(exports, inverter if device.follows_meter else math.inf), 0)
            if -peaks[device.name] > most:
                orders[device.name] = self._capped(device, orders.get(device.name), -most)
            exports -= min(most, -peaks[device.name])
            inverter -= min(most, -peaks[device.name]) * device.follows_meter
        return orders

    def _ration(
        self,
        orders: dict[str, Order],
        devices: list[DeviceSpec],
        peaks: Mapping[str, float],
        drawn: Mapping[str, float],
    ) -> None:
        """By rank, and within one in proportion. None gets what another has not been seen to give up."""

        def rank(device: DeviceSpec) -> int:
            return -1 if device.name in self.unruly else device.rank

        room, free = self.import_kw, self.import_kw - sum(drawn.values())
        for _, peers in groupby(sorted(devices, key=rank), rank):
            waiting = list(peers)
            while waiting:
                asked = sum(max(peaks[each.name], 0) for each in waiting)
                device = waiting.pop(0)
                name, kw = device.name, peaks[device.name]
                most = max(min(room * max(kw, 0) / (asked or 1), drawn[name] + max(free, 0)), 0)
                if kw > most + 1e-9:
                    orders[name] = self._capped(device, orders.get(name), most)
                    kw = self._peak(device, orders[name])
                # A thermostat runs as it sees fit, and so does a device that disobeys.
                room -= max(kw, 0, drawn[name] if name in self.unruly or not device.modes else 0)
                free -= max(kw - drawn[name], 0)

    def _peak(self, device: DeviceSpec, order: Order | None) -> float:
        return device.peak_kw(order, self.situations[device.name], self.step)

    def _capped(self, device: DeviceSpec, order: Order | None, kw: float) -> Order:
        step = self.step._replace(rest_kw=-self.surplus_kw)
        return device.capped(order, kw * (abs(kw) >= NEGLIGIBLE_KW), self.situations[device.name], step)
