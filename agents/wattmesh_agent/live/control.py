"""A home's controller: from readings to a bid curve, and from the cleared price to its devices' orders."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from wattmesh_agent.devices.base import DeviceSpec, Order, Situation, Step
from wattmesh_agent.devices.battery import SELF_CONSUMPTION
from wattmesh_agent.live.curve import Response
from wattmesh_agent.live.estimate import Estimator, corrected, rates_at
from wattmesh_agent.live.outlook import Horizon, Outlook, export_premium
from wattmesh_agent.live.physics import Flow, Orders, fixed_kw, live_devices, run_home
from wattmesh_agent.model.solver import UnsolvedError
from wattmesh_agent.spec import HomeSpec
from wattmesh_core.day import HomeState, Vector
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

Overrides = Mapping[str, Order | None]
"""Devices that the owner has taken over, each with their order. None leaves the device to itself."""


class Curve(NamedTuple):
    """A home's answer to every rung, for the interval at `time`."""

    time: int
    prices: list[float]
    slot_kwh: float
    """What the meter has shown in the slot so far."""
    step: Step
    devices: Mapping[str, DeviceSpec]
    situations: Mapping[str, Situation]
    overrides: Overrides
    response: Response | None

    def curve(self) -> Vector:
        """What the meter would show for the whole slot, in kWh, at each rung."""
        powers = [each.tolist() for each in self.response.powers.values()] if self.response else []
        cases = list(zip((price < 0 for price in self.prices), *powers, strict=True))
        net = {case: self.at(cases.index(case))[1].net_kw for case in set(cases)}
        return self.slot_kwh + self.step.hours * np.array([net[case] for case in cases])

    def at(self, rung: float) -> tuple[Orders, Flow]:
        """The orders for a place on the ladder, and what they bring about in the rest of the slot."""
        low, part = min(int(rung), RUNGS - 2), rung - min(int(rung), RUNGS - 2)
        powers = self.response.powers if self.response else {}
        orders, rest = {}, fixed_kw(self.devices, self.step.rates)
        for key, device in self.devices.items():
            now, step = self.situations[key], self.step._replace(rest_kw=rest)
            order = self.overrides.get(key)
            if key in powers:
                kw = (1 - part) * powers[key][low] + part * powers[key][low + 1]
                order = device.order(float(kw), float(powers[key][-1]), now, step)
            if order:
                orders[key] = order
            rest += device.run(order, now, step)[0]
        # Exporting at a price below zero costs money.
        curtailed = (1 - part) * (self.prices[low] < 0) + part * (self.prices[low + 1] < 0)
        wanted = Orders(orders, curtailed * max(-rest, 0))
        flow = run_home(self.devices, self.situations, wanted, self.step)
        return wanted._replace(spill_kw=flow.spill_kw), flow


class Controller:
    def __init__(self, spec: HomeSpec) -> None:
        self._spec = spec
        self.estimator = Estimator(live_devices(spec))
        self.midnight: HomeState = {}
        """The levels with which the home expects to end the day."""
        self._modes: dict[str, tuple[str | None, float]] = {}

    def bid(
        self,
        time: int,
        now: float,
        today: Outlook,
        tomorrow: Outlook | None,
        terms: LiveTerms,
        restriction: Restriction,
        overrides: Overrides | None = None,
    ) -> Curve:
        """Without a fresh reading nothing is steered, and the home bids its forecast."""
        estimator, horizon = self.estimator, Horizon.of(today, tomorrow, now, restriction)
        prices, overrides = _prices(today, time, terms, restriction), dict(overrides or {})
        rates, devices = estimator.present_rates(now, today), estimator.known
        if not estimator.is_fresh(now):
            rates = rates_at(today, now)
            step = Step(horizon.slots.clock[0], horizon.slots.hours[0], rates)
            if self._spec.battery:  # Left to itself, its inverter holds the meter near zero.
                step = step._replace(rates=dict.fromkeys(rates, 0.0))
            so_far = fixed_kw({}, step.rates) * (horizon.slots.elapsed or 0)
            return Curve(time, [1.0] * RUNGS, so_far, step, {}, {}, {}, None)
        horizon, step = (
            corrected(horizon, rates),
            Step(horizon.slots.clock[0], horizon.slots.hours[0], rates),
        )
        premium = float(export_premium(horizon.prices, horizon.forecast)[0]) * horizon.vertical
        horizon, prices = horizon.hedged(), [price + premium for price in prices]
        levels, metering = estimator.now(now, today, rates)
        metering = metering._replace(fee=terms.fee / ONE)
        situations = {
            key: Situation(levels[key], estimator.latest.plugged, self._locked_mode(key, device, time))
            for key, device in devices.items()
        }
        overrides = {
            key: None for key, each in situations.items() if each.mode == SELF_CONSUMPTION
        } | overrides
        steered = {key: (device, situations[key]) for key, device in devices.items() if key not in overrides}
        response = None
        with suppress(UnsolvedError):  # The devices are then left to themselves.
            response = Response(self._spec, steered, horizon, metering, prices) if steered else None
        return Curve(time, prices, metering.slot_kwh, step, devices, situations, overrides, response)

    def follow(self, bid: Curve, position: int, now: float, expiry: float) -> tuple[Orders, Flow]:
        """Take the orders for the cleared position."""
        orders, flow = bid.at(position / ONE)
        if bid.response:
            self.midnight = bid.response.state_at_midnight(bid.prices[position // ONE])
        self.give(orders, now, expiry)
        return orders, flow

    def give(self, orders: Orders, now: float, expiry: float) -> None:
        self.estimator.ordered(now, expiry, orders)
        for key in self.estimator.known:
            mode = orders.devices[key].mode if key in orders.devices else SELF_CONSUMPTION
            if mode != self._modes.get(key, (SELF_CONSUMPTION,))[0]:
                self._modes[key] = mode, now

    def _locked_mode(self, key: str, device: DeviceSpec, time: float) -> str | None:
        mode, since = self._modes.get(key, (None, -math.inf))
        return mode if time < since + 60 * getattr(device, "min_mode_minutes", 0) else None


def _prices(today: Outlook, time: int, terms: LiveTerms, restriction: Restriction) -> list[float]:
    """The ladder. Without a limit the price stays between the grid's two, so other rungs are not solved."""
    slot = today.tariff.slot_at(time)
    rungs = ladder(*price_band(today.tariff, slot, terms.fee))
    imports, exports = limits_at(terms, restriction, slot, time)
    first, last = BOTTOM * (exports == NO_LIMIT), TOP if imports == NO_LIMIT else RUNGS - 1
    return [rungs[min(max(rung, first), last)] / ONE for rung in range(RUNGS)]
