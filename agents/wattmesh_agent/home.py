"""One home, without I/O: its forecast, plans, estimate, bids and orders.

A driver tells it what meter and sensors show, and what the market says. It passes on the `Orders`. The
agent's service is one driver, and the replay is the other.
"""

import math
from collections.abc import Mapping
from contextlib import suppress
from datetime import date

import numpy as np

from wattmesh_agent.devices.base import SELF_CONSUMPTION, DeviceSpec, Order, Situation, Step, mode_of
from wattmesh_agent.forecast import LAG_DAYS, TEST_DAYS, WINDOW_DAYS, Forecaster, ForecastError, Measured
from wattmesh_agent.live.curve import Curve, rung_prices
from wattmesh_agent.live.estimate import Estimator, Reading, corrected, rates_at
from wattmesh_agent.live.orders import GRACE_SECONDS, Orders, Overrides
from wattmesh_agent.live.outlook import Horizon, Outlook, export_premium
from wattmesh_agent.live.physics import fixed_kw, live_devices
from wattmesh_agent.live.response import Response
from wattmesh_agent.model.solver import UnsolvedError
from wattmesh_agent.spec import HomeSpec
from wattmesh_core.calendar import DAY
from wattmesh_core.day import FORECAST_COLUMNS, HomeState, Slots, Vector
from wattmesh_core.market.clearing import INTERVAL, RUNGS, Clearing, LiveTerms, Restriction
from wattmesh_core.market.fixed import ONE

HISTORY = range(LAG_DAYS, LAG_DAYS + WINDOW_DAYS + LAG_DAYS + TEST_DAYS)
"""How many days back a forecast and its test look."""
_LAST_SECONDS = 10
"""A late bid is for at least this much of its slot, so that no power is energy divided by nothing."""


class Home:
    """A home without sensors follows its plans. `interval` is the time from one clearing to the next."""

    def __init__(
        self, spec: HomeSpec, connection_kw: float, *, has_sensors: bool = True, interval: int = INTERVAL
    ) -> None:
        self.spec, self.devices = spec, live_devices(spec)
        self._connection_kw, self._has_sensors, self._interval = connection_kw, has_sensors, interval
        self.estimator = Estimator(self.devices)
        self.overrides = Overrides()
        self.lacking: dict[str, DeviceSpec] = {}
        """The series for which the last forecast had nothing, each with a device that needs it."""
        self.curve: Curve | None = None
        """The last bid, until its clearing."""
        self._history: dict[date, Measured] = {}
        self.days: dict[int, Outlook] = {}
        self._cleared = self._given = Orders()
        self._midnight: HomeState = {}
        self._modes: dict[str, tuple[str | None, float]] = {}

    def learn(self, day: date, measured: Measured) -> None:
        """Take in what the meter showed on a day."""
        kept = self._history.items()
        self._history = {each: read for each, read in kept if each > day - 2 * HISTORY.stop * DAY}
        self._history[day] = measured

    def forecast(self, slots: Slots, given: Mapping[str, Vector] | None = None) -> dict[str, Vector]:
        """What a forecast file has `given` for the slots that it covers, and history for the rest."""
        series = dict.fromkeys(FORECAST_COLUMNS, np.zeros(len(slots))) | self._forecaster(slots).predict(
            slots
        )
        if given:
            covered = np.isfinite(given["inflexible_kwh"])
            for name, values in given.items():
                series[name] = np.where(covered & np.isfinite(values), values, series[name])
        self.lacking = {}
        for device in self.devices.values():
            for name, fallback in device.needed_series().items():
                if np.isnan(series[name]).any():
                    self.lacking[name], series[name] = device, np.nan_to_num(series[name], nan=fallback)
        return {name: np.nan_to_num(values) for name, values in series.items()}

    def forecast_error(self, slots: Slots) -> ForecastError | None:
        return self._forecaster(slots).back_test(slots.date)

    def start_state(self, now: float) -> HomeState:
        """The levels that tomorrow will start from, as far as sensors tell."""
        known = self.estimator.known if self.estimator.is_fresh(now) else {}
        levels = {
            state: self.estimator.levels[key] for key, each in known.items() if (state := each.outputs.state)
        }
        return levels | self._midnight

    def expect(self, day: Outlook) -> None:
        """Take in a day's tariff, forecast and plan. It replaces what was expected of that time."""
        start, end = day.tariff.start, day.tariff.end
        others = {at: each for at, each in self.days.items() if at >= end or each.tariff.end <= start}
        self.days = dict([*others.items(), (start, day)][-3:])

    def day_at(self, time: float) -> Outlook:
        """The expected day that holds `time`, or else the nearest."""
        return min(
            self.days.values(), key=lambda day: max(day.tariff.start - time, time + 1 - day.tariff.end)
        )

    def measure(self, reading: Reading, now: float) -> None:
        self.estimator.measure(reading, self.day_at(now))

    def bid(self, time: int, now: float, terms: LiveTerms, restriction: Restriction) -> Vector:
        """The kWh that the meter would show in the slot at each rung, for the interval at `time`."""
        today, estimator = self.day_at(time), self.estimator
        overrides = self.overrides.in_force(self.devices, now)
        now = min(max(now, time), min(time + INTERVAL, today.tariff.slot_end(time)) - _LAST_SECONDS)
        horizon = Horizon.of(today, self.days.get(today.tariff.end), now, restriction)
        if not estimator.is_fresh(now):  # Nothing is steered, and the home bids its forecast.
            rates = rates_at(today, now)
            if any(device.follows_meter for device in self.devices.values()):  # It holds the meter near zero.
                rates = dict.fromkeys(rates, 0.0)
            so_far = fixed_kw({}, rates) * (horizon.slots.elapsed or 0)
            step = Step(horizon.slots.clock[0], horizon.slots.hours[0], rates)
            self.curve = Curve(time, [1.0] * RUNGS, so_far, step, {}, {}, {}, None)
            return self.curve.kwh()
        rates, devices = estimator.present_rates(now, today), estimator.known
        horizon, step = corrected(horizon, rates), Step(horizon.slots.clock[0], horizon.slots.hours[0], rates)
        premium = float(export_premium(horizon.prices, horizon.forecast)[0]) * horizon.vertical
        prices = [price + premium for price in rung_prices(today, time, terms, restriction)]
        levels, metering = estimator.now(now, today, rates)
        situations = {
            key: Situation(levels[key], estimator.latest.plugged.get(key), self._locked_mode(device, time))
            for key, device in devices.items()
        }
        overrides |= {
            key: None
            for key, each in situations.items()
            if each.mode == SELF_CONSUMPTION and key not in overrides
        }
        steered = {key: (device, situations[key]) for key, device in devices.items() if key not in overrides}
        response, metering = None, metering._replace(fee=terms.fee / ONE)
        with suppress(UnsolvedError):  # The devices are then left to themselves.
            response = Response(self.spec, steered, horizon.hedged(), metering, prices) if steered else None
        self.curve = Curve(time, prices, metering.slot_kwh, step, devices, situations, overrides, response)
        return self.curve.kwh()

    def follow(self, clearing: Clearing, now: float) -> bool:
        """Take the price, if it answers the home's last bid and is still fresh."""
        if self.curve is None or self.curve.time != clearing.time:
            return False
        curve, self.curve, expires = self.curve, None, clearing.time + self._interval + GRACE_SECONDS
        if not clearing.time - INTERVAL < now < expires:
            return False
        orders = curve.at(clearing.position / ONE)
        self._cleared = orders._replace(control="live", expires=expires, price=clearing.price / ONE)
        if curve.response:
            self._midnight = curve.response.state_at_midnight(curve.prices[clearing.position // ONE])
        self.orders(now)
        return True

    def orders(self, now: float) -> Orders:
        """Those in force. The home takes it that the devices get them now."""
        today = self.day_at(now)
        # An owner's order is renewed like any other, so it ends too if the agent does.
        end = now - now % INTERVAL + self._interval if today.live else today.tariff.slot_end(now)
        orders = Orders(expires=end + GRACE_SECONDS)
        if self.overrides.is_paused(now):
            orders = orders._replace(control="paused")
        elif not (today.live and self._has_sensors):
            orders = self._planned(today, now)._replace(expires=orders.expires)
        elif now < self._cleared.expires and self.estimator.is_fresh(now):
            orders = self._cleared
        if orders.control != "live":
            self._midnight = {}
        if today.live:
            wanted = {**orders.devices, **self.overrides.in_force(self.devices, now)}
            orders = orders._replace(devices={key: order for key, order in wanted.items() if order})
        if orders != self._given:
            self._give(orders, now)
        return orders

    def _planned(self, today: Outlook, now: float) -> Orders:
        """With a live market, an inverter is left to itself: a plan from a forecast does no better."""
        plan, slot, dt = today.plan or {}, today.tariff.slot_at(now), today.slots.dt
        orders, levels = {}, {}
        for key, device in self.devices.items():
            if device.outputs.flows.keys() <= plan.keys() and not (today.live and device.follows_meter):
                kw = device.outputs.power.at(plan, slot, dt)
                orders[key] = Order(kw, mode_of(kw) if device.modes else None)
                levels[key] = (
                    float(plan[level][slot]) if (level := device.outputs.level or "") in plan else None
                )
        return Orders(orders, float(plan["spilled_kwh"][slot]) / dt if plan else 0.0, "plan", levels=levels)

    def _give(self, orders: Orders, now: float) -> None:
        self._given = orders
        self.estimator.ordered(now, orders)
        for key in self.estimator.known:
            mode = orders.devices[key].mode if key in orders.devices else SELF_CONSUMPTION
            if mode != self._modes.get(key, (SELF_CONSUMPTION,))[0]:
                self._modes[key] = mode, now

    def _locked_mode(self, device: DeviceSpec, time: float) -> str | None:
        mode, since = self._modes.get(device.name, (None, -math.inf))
        return mode if time < since + device.mode_seconds else None

    def _forecaster(self, slots: Slots) -> Forecaster:
        return Forecaster(self._history, slots, self._connection_kw)
