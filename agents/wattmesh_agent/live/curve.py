"""A home's answer to every rung of the ladder: what its meter would show, and the orders for that."""

from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np

from wattmesh_agent.devices.base import DeviceSpec
from wattmesh_agent.devices.records import Order
from wattmesh_agent.live.headroom import USABLE, Headroom
from wattmesh_agent.live.orders import Orders
from wattmesh_agent.live.outlook import Outlook
from wattmesh_agent.live.physics import fixed_kw, run_home
from wattmesh_agent.live.response import Response
from wattmesh_core.day import Vector
from wattmesh_core.market.clearing import (
    BOTTOM,
    NO_LIMIT,
    RUNGS,
    TOP,
    LiveTerms,
    Restriction,
    ladder,
    limits_at,
    price_band,
)
from wattmesh_core.market.fixed import ONE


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

    def at(self, rung: float) -> Orders:
        """The orders for a place on the ladder, and what they bring about in the rest of the slot."""
        low, part = min(int(rung), RUNGS - 2), rung - min(int(rung), RUNGS - 2)
        powers = self.response.powers if self.response else {}
        planned = {key: float((1 - part) * kw[low] + part * kw[low + 1]) for key, kw in powers.items()}
        spec, _, situations, whole, *_ = self.headroom
        whole = whole._replace(scarce=rung > TOP and self.prices[-1] > self.prices[TOP])
        orders, rest = {}, fixed_kw(self.known, whole.rates)
        for key, device in self.known.items():
            kw, order = planned.pop(key, None), self.overrides.get(key)
            # An inverter that is left to the meter would also answer the devices that come after it.
            now, step = situations[key], whole._replace(rest_kw=rest + sum(planned.values()))
            if kw is not None and key not in self.overrides:
                order = device.order(kw, float(powers[key][-1]), now, step)
            if order:
                orders[key] = order
            rest += device.run(order, now, step)[0]
        wanted = Orders(self.headroom.allowed(orders))
        flow = run_home(spec, self.known, situations, wanted, whole)
        # Exporting at a price below zero costs money, and where even the grid's is, importing earns some.
        if curtailed := (1 - part) * (self.prices[low] < 0) + part * (self.prices[low + 1] < 0):
            most = USABLE * spec.grid_limit_kw if self.prices[TOP] < 0 else 0.0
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


def rung_prices(today: Outlook, time: int, terms: LiveTerms | None, restriction: Restriction) -> list[float]:
    """The ladder. Without a limit the price stays between the grid's two, so other rungs are not solved."""
    slot = today.tariff.slot_at(time)
    if terms is None:  # Three prices serve a home alone, and take a third of the solves.
        low, high = price_band(today.tariff, slot, 0)
        return list(
            np.interp(
                np.sign(np.arange(RUNGS) - (BOTTOM + TOP) // 2), (-1, 1), (min(low, high) / ONE, high / ONE)
            )
        )
    rungs = ladder(*price_band(today.tariff, slot, terms.fee))
    imports, exports = limits_at(terms, restriction, slot, time)
    first, last = BOTTOM * (exports == NO_LIMIT), TOP if imports == NO_LIMIT else RUNGS - 1
    return [rungs[min(max(rung, first), last)] / ONE for rung in range(RUNGS)]
