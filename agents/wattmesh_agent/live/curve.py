"""A home's answer to every rung of the ladder: what its meter would show, and the orders for that."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from wattmesh_agent.devices.base import DeviceSpec, Order, Situation, Step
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
    step: Step
    devices: Mapping[str, DeviceSpec]
    situations: Mapping[str, Situation]
    overrides: Mapping[str, Order | None]
    response: Response | None

    def kwh(self) -> Vector:
        """What the meter would show for the whole slot, in kWh, at each rung."""
        powers = [each.tolist() for each in self.response.powers.values()] if self.response else []
        cases = list(zip((price < 0 for price in self.prices), *powers, strict=True))
        net = {case: self.at(cases.index(case)).grid_kw for case in set(cases)}
        return self.slot_kwh + self.step.hours * np.array([net[case] for case in cases])

    def at(self, rung: float) -> Orders:
        """The orders for a place on the ladder, and what they bring about in the rest of the slot."""
        low, part = min(int(rung), RUNGS - 2), rung - min(int(rung), RUNGS - 2)
        powers = self.response.powers if self.response else {}
        planned = {key: float((1 - part) * kw[low] + part * kw[low + 1]) for key, kw in powers.items()}
        orders, rest = {}, fixed_kw(self.devices, self.step.rates)
        for key, device in self.devices.items():
            kw, order = planned.pop(key, None), self.overrides.get(key)
            # An inverter that is left to the meter would also answer the devices that come after it.
            now, step = self.situations[key], self.step._replace(rest_kw=rest + sum(planned.values()))
            if kw is not None:
                order = device.order(kw, float(powers[key][-1]), now, step)
            if order:
                orders[key] = order
            rest += device.run(order, now, step)[0]
        # Exporting at a price below zero costs money.
        curtailed = (1 - part) * (self.prices[low] < 0) + part * (self.prices[low + 1] < 0)
        wanted = Orders(orders, curtailed * max(-rest, 0))
        flow = run_home(self.devices, self.situations, wanted, self.step)
        return wanted._replace(spill_kw=flow.spill_kw, levels=flow.levels, grid_kw=flow.net_kw)


def rung_prices(today: Outlook, time: int, terms: LiveTerms, restriction: Restriction) -> list[float]:
    """The ladder. Without a limit the price stays between the grid's two, so other rungs are not solved."""
    slot = today.tariff.slot_at(time)
    rungs = ladder(*price_band(today.tariff, slot, terms.fee))
    imports, exports = limits_at(terms, restriction, slot, time)
    first, last = BOTTOM * (exports == NO_LIMIT), TOP if imports == NO_LIMIT else RUNGS - 1
    return [rungs[min(max(rung, first), last)] / ONE for rung in range(RUNGS)]
