"""One home, without I/O: its forecast, plans, estimate, bids and orders.

A driver tells it what meter and sensors show, and what the market says. It passes on the `Orders`. The
agent's service is one driver, and the replay is the other.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import date
from functools import partial

import numpy as np

from wattmesh_agent.devices.base import DeviceSpec
from wattmesh_agent.devices.records import Order, Step
from wattmesh_agent.forecast import (
    LAG_DAYS,
    TEST_DAYS,
    WINDOW_DAYS,
    Forecaster,
    ForecastError,
    Measured,
    when_empty,
)
from wattmesh_agent.live.curve import Curve
from wattmesh_agent.live.estimate import Estimator, Reading, corrected, rates_at
from wattmesh_agent.live.headroom import USABLE, Headroom
from wattmesh_agent.live.orders import GRACE_SECONDS, Orders, Overrides
from wattmesh_agent.live.outlook import Horizon, Outlook, export_premium
from wattmesh_agent.live.physics import live_devices
from wattmesh_agent.live.quotes import Quotes
from wattmesh_agent.live.response import Response
from wattmesh_agent.live.watch import RETRY_SECONDS, Watch
from wattmesh_agent.model.solver import UnsolvedError
from wattmesh_agent.spec import HomeSpec
from wattmesh_core.billing.deal import offered
from wattmesh_core.calendar import DAY
from wattmesh_core.day import FORECAST_COLUMNS, HomeState, Slots, Vector, overlaid
from wattmesh_core.market.clearing import INTERVAL, RUNGS, Clearing, LiveTerms, Restriction
from wattmesh_core.market.fixed import ONE

HISTORY = range(LAG_DAYS, LAG_DAYS + WINDOW_DAYS + LAG_DAYS + TEST_DAYS)
"""How many days back a forecast and its test look."""
_WARMING_SECONDS = 12 * 3600
"""Comfort returns so long before the owner. A judgement: a heavy house takes about that to warm."""
_LAST_SECONDS = 10
"""A late bid is for at least this much of its slot, so that no power is energy divided by nothing."""


class Home:
    """A home without sensors follows its plans. `interval` is the time from one clearing to the next."""

    def __init__(
        self, spec: HomeSpec, connection_kw: float, *, has_sensors: bool = True, interval: int = INTERVAL
    ) -> None:
        self.spec, self.devices = spec, live_devices(spec)
        self._connection_kw, self._has_sensors, self._interval = connection_kw, has_sensors, interval
        self._told = dict(self.devices)
        self.estimator = Estimator(spec, self.devices)
        self.watch = Watch(self.devices, self.estimator.orders_at)
        self.estimator.memory = self.watch.memory
        self.overrides = Overrides()
        self.lacking: dict[str, DeviceSpec] = {}
        """The series for which the last forecast had nothing, each with a device that needs it."""
        self.curve: Curve | None = None
        """The last bid, until its clearing."""
        self._rung_at: Callable[[float], float] = float
        self.is_misled = False
        """It then plans alone, and bids what that gives at any price."""
        self.history: dict[date, Measured] = {}
        self._weather: dict[date, Mapping[str, Vector]] = {}
        self.days: dict[int, Outlook] = {}
        self._steered = self._given = Orders()
        self._midnight: HomeState = {}
        self._held: dict[str, tuple[Order, float]] = {}

    def learn(self, day: date, measured: Measured) -> None:
        """Take in what the meter showed on a day."""
        kept = self.history.items()
        self.history = {each: read for each, read in kept if each > day - 2 * HISTORY.stop * DAY}
        self.history[day] = measured

    def foresee(self, day: date, weather: Mapping[str, Vector]) -> None:
        """Take in a forecast of a day's `renewable_kwh` or `outdoor_c`, with NaN where it has none."""
        self._weather = {each: known for each, known in self._weather.items() if each > day - 3 * DAY}
        self._weather[day] = weather
        self.days = {start: self._in_weather(each) for start, each in self.days.items()}

    def forecast(self, slots: Slots, given: Mapping[str, Vector] | None = None) -> dict[str, Vector]:
        """From the weather, else what a forecast file has `given` for a slot, else from history."""
        series = dict.fromkeys(FORECAST_COLUMNS, np.zeros(len(slots))) | self._forecaster(slots).predict(
            slots
        )
        if given:
            covered = np.isfinite(given["inflexible_kwh"])
            for name, values in given.items():
                series[name] = np.where(covered & np.isfinite(values), values, series[name])
        series = overlaid(series, self._weather_of(slots))
        self.lacking, series["inflexible_kwh"] = (
            {},
            when_empty(series["inflexible_kwh"], slots, self.overrides.away_until),
        )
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
        self.days = dict([*others.items(), (start, self._in_weather(day))][-3:])

    def day_at(self, time: float) -> Outlook:
        """The expected day that holds `time`, or else the nearest."""
        return min(
            self.days.values(), key=lambda day: max(day.tariff.start - time, time + 1 - day.tariff.end)
        )

    def measure(self, reading: Reading, now: float) -> None:
        today, middle = self.day_at(now), reading.time - reading.seconds / 2
        rates = rates_at(today, middle) | (
            {} if reading.outdoor_c is None else {"outdoor_c": reading.outdoor_c}
        )
        trusted = self.watch.check(reading, Step(today.clock_at(middle), reading.seconds / 3600, rates))
        self.estimator.measure(trusted, today, self.watch.failing("level"))

    def learnt_spec(self, time: float) -> HomeSpec:
        return self.spec.changed(partial(self._adapted, time=time))

    def bid(self, time: int, now: float, terms: LiveTerms, restriction: Restriction) -> Vector:
        """The kWh that it offers its neighbours for the slot at each rung, for the interval at `time`."""
        today = self.day_at(time)
        rungs, offers = today.own.rungs(today.tariff, time, terms, restriction)
        if self.is_misled:
            self.curve, rung = self._curve(time, now, None, Restriction()).alone()
            self._rung_at, so_far = (
                lambda _: rung,
                self.estimator.now(now, today, self.curve.headroom.step.rates)[1],
            )
            net = np.interp(rung, np.arange(RUNGS), self.curve.kwh()) + so_far.slot_kwh
            return offered(np.full(RUNGS, net), offers)
        quotes = Quotes.of(today, today.tariff.slot_at(time), rungs, offers, terms.fee / ONE)
        self.curve = self._curve(time, now, quotes, restriction)
        self._rung_at = partial(self.curve.rung_for, offers=offers)
        return offered(self.curve.kwh(), offers)

    def follow(self, clearing: Clearing, now: float) -> bool:
        """Take the price, if it answers the home's last bid and is still fresh."""
        if self.curve is None or self.curve.time != clearing.time:
            return False
        curve, self.curve = self.curve, None
        if not clearing.time - INTERVAL < now < clearing.time + self._interval + GRACE_SECONDS:
            return False
        rung, price = self._rung_at(clearing.position / ONE), clearing.price / ONE
        self._steer(curve, rung, None if self.is_misled else price)
        self.orders(now)
        return True

    def orders(self, now: float, *, steer: bool = True) -> Orders:
        """Those in force, within the home's limits. The home takes it that the devices get them now."""
        today, paused = self.day_at(now), self.overrides.is_paused(now)
        start = int(now - (now - today.tariff.start) % today.tariff.slot_seconds % self._interval)
        # An owner's order is renewed like any other, so it ends too if the agent does.
        expires = (start + self._interval if today.live else today.tariff.slot_end(now)) + GRACE_SECONDS
        idle = Headroom.of(self.estimator, today, now, blind=True).allowed({})
        orders = Orders(control="paused" if paused else "fallback", expires=expires)
        if paused or not steer:
            return self._give(orders._replace(devices=idle, idle=idle), now)
        if not (today.live and self._has_sensors):
            orders = today.planned_orders(self.devices, now)._replace(expires=expires)
        elif self.estimator.is_fresh(now):
            # A clearing is waited for, unless the last one did not come either.
            if now >= self._steered.expires - GRACE_SECONDS * (self._steered.control == "alone"):
                self._steer(*self._curve(start, now, None, Restriction()).alone(), None)
            orders = self._steered
        wanted = {**orders.devices, **(self.overrides.in_force(self.devices, now) if today.live else {})}
        room = Headroom.of(self.estimator, today, now, self.watch.failing("order"))
        allowed = room.allowed({key: order for key, order in wanted.items() if order})
        if changed := [key for key, order in allowed.items() if order != orders.devices.get(key)]:
            levels = {
                key: self.devices[key].run(allowed[key], room.situations[key], room.step)[1]
                for key in changed
            }
            orders = orders._replace(levels={**orders.levels, **levels})
        return self._give(orders._replace(devices=allowed, idle=idle), now)

    def _curve(self, time: int, now: float, street: Quotes | None, restriction: Restriction) -> Curve:
        """Without the `street`'s quotes it is for a home that deals only with the grid."""
        self.devices.update({key: self._adapted(device, now) for key, device in self._told.items()})
        today, known, overrides = self.day_at(time), self.estimator.known, self._overrides(time, now)
        now = min(max(now, time), min(time + INTERVAL, today.tariff.slot_end(time)) - _LAST_SECONDS)
        room = Headroom.of(self.estimator, today, now, self.watch.failing("order"))
        if not self.estimator.is_fresh(now):
            return Curve.forecast(time, room, today.slots.dt)
        horizon = self._horizon(today, now, room.step.rates, restriction)
        if street is None:
            horizon = horizon.changed(trades=np.zeros(len(horizon.slots)))
        storable_kw = sum(each.most_kw({}) for each in known.values() if each.follows_meter)
        premium = export_premium(horizon.prices, horizon.forecast, storable_kw * room.step.hours)
        quotes = street or Quotes.alone(today, today.tariff.slot_at(time))
        quotes = quotes.raised(premium[0] * horizon.vertical)
        levels, metering = self.estimator.now(now, today, room.step.rates)
        spare = USABLE * self.spec.grid_limit_kw - horizon.forecast.load_kwh.sum() / horizon.slots.hours.sum()
        targets = {key: target for key, target in self.overrides.targets.items() if target[1] > now}
        situations = {
            key: each._replace(level=levels.get(key, each.level), target=targets.get(key), most_kw=spare)
            for key, each in room.situations.items()
        }
        steered = {key: (device, situations[key]) for key, device in known.items() if key not in overrides}
        response, prices = None, np.where(quotes.buy < 0, quotes.buy, quotes.sell)
        if steered:
            with suppress(UnsolvedError):  # The devices are then left to themselves.
                response = Response(self.spec, steered, horizon.hedged(premium), metering, quotes)
                prices = response.prices
        room = room._replace(situations=situations)
        # A supplier's meter does not net a slot, so a home alone has nothing to make up for.
        return Curve(
            time, prices.tolist(), metering.slot_kwh * bool(street), room, known, overrides, response
        )

    def _horizon(
        self, today: Outlook, now: float, rates: Mapping[str, float], tighter: Restriction
    ) -> Horizon:
        horizon = Horizon.of(today, self.days.get(today.tariff.end), now, tighter)
        load = when_empty(horizon.columns["inflexible_kwh"], horizon.slots, self.overrides.away_until)
        horizon = corrected(horizon.changed(inflexible_kwh=load), rates)
        most = (self.spec.inverter_kw or np.inf) * horizon.slots.hours
        return horizon.changed(renewable_kwh=np.minimum(horizon.columns["renewable_kwh"], most))

    def _overrides(self, time: int, now: float) -> dict[str, Order | None]:
        """The devices that are not steered: they keep a recent order, have disobeyed, or have the owner's."""
        held = {key: order for key, (order, until) in self._held.items() if time < until}
        unruly = dict.fromkeys(self.watch.failing("order", since=now - RETRY_SECONDS))
        return held | unruly | self.overrides.in_force(self.devices, now)

    def _steer(self, curve: Curve, rung: float, price: float | None) -> None:
        expires = curve.time + self._interval + GRACE_SECONDS
        self._steered = curve.at(rung)._replace(
            control="alone" if price is None else "live", expires=expires, price=price
        )
        if curve.response:
            self._midnight = curve.response.state_at_midnight(curve.prices[int(rung)])

    def _give(self, orders: Orders, now: float) -> Orders:
        if orders.control not in ("live", "alone"):
            self._midnight = {}
        if orders != self._given:
            self._given = orders
            self.estimator.ordered(now, orders)
            for key, device in self.devices.items():
                order = orders.devices.get(key, device.idle_order())
                if device.hold_seconds and order != self._held.get(key, (device.idle_order(),))[0]:
                    self._held[key] = order, now + device.hold_seconds
        return orders

    def _adapted(self, device: DeviceSpec, time: float) -> DeviceSpec:
        device = device.learnt(self.watch.memory[device.name])
        device = device.under(self.day_at(time).own.batteries) if self.days else device
        return device.when_away() if time < (self.overrides.away_until or 0) - _WARMING_SECONDS else device

    def _weather_of(self, slots: Slots) -> Mapping[str, Vector]:
        return {
            name: each for name, each in self._weather.get(slots.date, {}).items() if len(each) == len(slots)
        }

    def _in_weather(self, day: Outlook) -> Outlook:
        if not self._weather:
            return day
        ahead = self._weather_of(day.next_day.slots)
        return replace(day.in_weather(self._weather_of(day.slots)), next_weather=ahead)

    def _forecaster(self, slots: Slots) -> Forecaster:
        return Forecaster(self.history, slots, self._connection_kw)
