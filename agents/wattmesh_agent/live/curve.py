"""A home's answer to every rung of the ladder: what its meter would show, and the orders for that."""

from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np

from wattmesh_agent.devices.base import DeviceSpec
from wattmesh_agent.devices.records import Order
from wattmesh_agent.live.headroom import USABLE, Headroom
from wattmesh_agent.live.orders import Orders
from wattmesh_agent.live.physics import fixed_kw, run_home
from wattmesh_agent.live.response import Response
from wattmesh_core.billing.deal import offered
from wattmesh_core.day import Mask, Vector
from wattmesh_core.market.clearing import BOTTOM, RUNGS, TOP


class Curve(NamedTuple):
    """For the interval at `time`."""

    time: int
    prices: list[float]
    slot_kwh: float
    """What the meter has shown in the slot so far."""
    headroom: Headroom
    known: Mapping[str, DeviceSpec]
    """The devices whose draw is not part of the load."""
    overrides: Mapping[str, Order | None]
    response: Response | None

    @classmethod
    def forecast(cls, time: int, room: Headroom, slot_hours: float) -> Self:
        """Of a home that steers nothing. An inverter that follows the meter holds it near zero."""
        rates = room.step.rates
        if any(device.follows_meter for device in room.devices.values()):
            rates = dict.fromkeys(rates, 0.0)
        so_far = fixed_kw({}, rates) * (slot_hours - room.step.hours)
        room = room._replace(devices={}, step=room.step._replace(rates=rates))
        return cls(time, [1.0] * RUNGS, so_far, room, {}, {}, None)

    def kwh(self) -> Vector:
        """What the meter would show for the whole slot, in kWh, at each rung."""
        powers = [each.tolist() for each in self.response.powers.values()] if self.response else []
        cases = list(zip((price < 0 for price in self.prices), *powers, strict=True))
        net = {case: self.at(cases.index(case)).grid_kw for case in set(cases)}
        return self.slot_kwh + self.headroom.step.hours * np.array([net[case] for case in cases])

    def rung_for(self, position: float, offers: tuple[Mask, Mask]) -> float:
        """Where the meter does what the bid says at `position`. They differ where a home changes sides."""
        low = min(int(position), RUNGS - 2)
        if offers[0][low] and offers[1][low + 1]:
            return position
        net = self.kwh()
        bid = np.interp(position, np.arange(RUNGS), offered(net, offers))
        if position > low and net[low] > 0 > net[low + 1]:
            return low + float((net[low] - bid) / (net[low] - net[low + 1]))
        return position

    def at(self, rung: float) -> Orders:
        """The orders for a place on the ladder, and what they bring about in the rest of the slot."""
        low, part = min(int(rung), RUNGS - 2), rung - min(int(rung), RUNGS - 2)
        powers = self.response.powers if self.response else {}
        planned = {key: float((1 - part) * kw[low] + part * kw[low + 1]) for key, kw in powers.items()}
        spec, _, situations, whole, *_ = self.headroom
        whole = whole._replace(scarce=rung > TOP and self.prices[-1] > self.prices[TOP])
        orders, rest = {}, fixed_kw(self.known, whole.rates)
        # Exporting at a price below zero costs money, and where even the grid's is, importing earns some.
        curtailed = (1 - part) * (self.prices[low] < 0) + part * (self.prices[low + 1] < 0)
        most = USABLE * spec.grid_limit_kw if self.prices[TOP] < 0 else 0.0
        unseen = whole.rates["renewable_kwh"] * bool(curtailed and most)  # No inverter finds that as surplus.
        for key, device in self.known.items():
            kw, order = planned.pop(key, None), self.overrides.get(key)
            # An inverter that is left to the meter would also answer the devices that come after it.
            now, step = situations[key], whole._replace(rest_kw=rest + sum(planned.values()))
            if kw is not None and key not in self.overrides:
                order = device.order(
                    kw, float(powers[key][-1]), now, step._replace(rest_kw=step.rest_kw + unseen)
                )
            if order:
                orders[key] = order
            rest += device.run(order, now, step)[0]
        wanted = Orders(self.headroom.allowed(orders))
        flow = run_home(spec, self.known, situations, wanted, whole)
        if curtailed:
            wanted = wanted._replace(
                spill_kw=flow.spill_kw + curtailed * max(most - flow.net_kw, 0), grid_kw=most
            )
            flow = run_home(spec, self.known, situations, wanted, whole)
        return wanted._replace(spill_kw=flow.spill_kw, levels=flow.levels, grid_kw=flow.net_kw)

    def alone(self) -> tuple[Self, float]:
        """For a home that deals only with the grid, with its rung: where the meter is at zero, if that pays.

        Inverters hold it there better by themselves.
        """
        rungs = np.arange(BOTTOM, TOP + 1)
        rung = float(np.interp(0, 1e-9 * rungs - np.minimum.accumulate(self.kwh()[rungs]), rungs))
        left = {
            key: each.idle_order()
            for key, each in self.known.items()
            if each.follows_meter and BOTTOM < rung < TOP
        }
        return self._replace(overrides={**left, **self.overrides}), rung
