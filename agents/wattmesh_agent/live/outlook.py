"""What a home expects of a day, and of the next 24 hours."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from wattmesh_agent.devices.base import DeviceSpec
from wattmesh_agent.devices.records import Order, mode_of
from wattmesh_agent.live.orders import Orders
from wattmesh_agent.spec import HomeSpec
from wattmesh_core.billing.deal import Deal, Wedge
from wattmesh_core.calendar import slots_of
from wattmesh_core.day import FORECAST_COLUMNS, DayTariff, Forecast, HomeState, Mask, Slots, Vector, overlaid
from wattmesh_core.feeder import LADDER_REACH, Limits, Share, dearest_kwh
from wattmesh_core.market.clearing import NO_LIMIT, Restriction
from wattmesh_core.market.tariff import ChainTariff

if TYPE_CHECKING:
    from wattmesh_agent.model.task import LocalTask

HORIZON_HOURS = 24
STIFFNESS = 2.0
"""Straying 1 kW from a planned sale moves its price by this many times the tariff's price scale. A judgement:
less trusts neighbours to follow any change, and more holds a home to a forecast that has failed."""
HEDGE_PER_HOUR = 0.01
"""For each hour ahead, the grid's two prices move towards each other by this share of their gap. A
judgement: enough to break ties between now and later, and too little to hide a cheap night."""
_TIE_BREAK = 1e-3
"""Of the price, for each hour that a need waits: above the solver's tolerance, and below any real gain."""
_PRICES = ("energy_price", "feed_in_price", "dr_price")


class Agreement(NamedTuple):
    """A home's part in the day-ahead market's result. It is an expectation, which nobody owes."""

    price: Vector
    sold_kwh: Vector


@dataclass(frozen=True, eq=False)
class Outlook:
    """One day as a home expects it. Demand response pays only in the slots for which it `has_baseline`."""

    tariff: ChainTariff
    forecast: Forecast
    has_baseline: Mask
    agreement: Agreement | None = None
    limits: Limits | None = None
    members: int = 1
    """The homes that share the feeder."""
    plan: Mapping[str, Vector] | None = None
    """The columns of the home's plan for the day."""
    live: bool = True
    """Whether the day has a live market."""
    deal: Deal | None = None
    """None where only `tariff` is known. Rounds that began so must keep their problem."""
    next_weather: Mapping[str, Vector] | None = None

    @cached_property
    def own(self) -> Deal:
        return self.deal or Deal.of(self.tariff)

    @cached_property
    def wedge(self) -> Wedge | None:
        return self.own.wedge

    def in_weather(self, weather: Mapping[str, Vector]) -> "Outlook":
        return replace(self, forecast=Forecast(**overlaid(vars(self.forecast), weather)))

    @cached_property
    def slots(self) -> Slots:
        return self.tariff.slots()

    def clock_at(self, time: float) -> float:
        return float(self.slots.clock[self.tariff.slot_at(time) % len(self.slots)])

    @cached_property
    def prices(self) -> DayTariff:
        """The home's own, with VAT."""
        prices, taxed = self.own.tariff.prices(), 1 + self.own.vat
        events = prices.dr_slots & self.has_baseline
        prices = replace(
            prices, energy_price=prices.energy_price * taxed, peak_price=prices.peak_price * taxed
        )
        return replace(prices, dr_slots=events, dr_price=prices.dr_price * events)

    @cached_property
    def columns(self) -> dict[str, Vector]:
        """Without an agreement, the home expects no trades. Its price is halfway between the grid's."""
        halfway = (self.prices.energy_price + self.prices.feed_in_price) / 2
        price, sold = self.agreement or (halfway, np.zeros(len(halfway)))
        prices, street = {name: getattr(self.prices, name) for name in _PRICES}, self.tariff.prices()
        limits = self.limits or Limits(*np.full((2, len(price)), np.inf))
        return (
            vars(self.forecast)
            | prices
            | limits._asdict()
            | {"floor": np.array(self.own.floor), "ceiling": np.array(self.own.ceiling)}
            | {"lowest": street.feed_in_price, "highest": street.energy_price}
            | {"price": price, "sold_kwh": sold, "trades": np.full(len(price), float(bool(self.agreement)))}
        )

    @cached_property
    def excess_price(self) -> float:
        """A plan counts on no higher price than the live market can set."""
        return LADDER_REACH * dearest_kwh(self.prices, self.slots.dt)

    @cached_property
    def rho(self) -> float:
        return STIFFNESS * self.tariff.price_scale() / self.slots.dt

    @cached_property
    def next_day(self) -> "Outlook":
        """The same by clock time, for as long as nothing is known of the next day."""
        tariff = self.tariff
        slots = slots_of(self.slots.date + timedelta(1), ZoneInfo(tariff.timezone), tariff.slot_minutes)
        nearest, repeated = tariff.nearest(slots), tariff.repeated(slots)
        return Outlook(
            repeated,
            Forecast(*(values[nearest] for values in vars(self.forecast).values())),
            self.has_baseline[nearest],
            self.agreement and Agreement(*(values[nearest] for values in self.agreement)),
            self.limits and Limits(*(values[nearest] for values in self.limits)),
            self.members,
            deal=self.own.repeated(repeated),
        ).in_weather(self.next_weather or {})

    def planned_orders(self, devices: Mapping[str, DeviceSpec], now: float) -> Orders:
        """With a live market, an inverter is left to itself: a plan from a forecast does no better."""
        plan, slot, dt, orders, levels = self.plan or {}, self.tariff.slot_at(now), self.slots.dt, {}, {}
        for key, device in devices.items():
            if device.outputs.flows.keys() <= plan.keys() and not (self.live and device.follows_meter):
                kw, level = device.outputs.power.at(plan, slot, dt), plan.get(device.outputs.level or "")
                orders[key] = Order(kw, mode_of(kw) if device.modes else None)
                levels[key] = None if level is None else float(level[slot])
        return Orders(orders, float(plan["spilled_kwh"][slot]) / dt if plan else 0.0, "plan", levels=levels)

    def task(self, spec: HomeSpec, state: HomeState, *, sharing: bool) -> "LocalTask":
        """The home's problem in the day-ahead rounds."""
        from wattmesh_agent.model.task import LocalTask  # Reading a stored day needs no cvxpy.

        vertical = self.tariff.vertical
        share = self.limits and self.limits.equal_share(self.members, self.slots.dt, self.excess_price)
        return LocalTask(
            spec.changed(lambda device: device.under(self.own.batteries)),
            self.slots,
            self.prices,
            self.forecast,
            state,
            vertical=vertical,
            sharing=sharing,
            share=share,
            wedge=self.deal.wedge if self.deal else None,
            stores_feed_in=bool(self.deal),
        )


def export_premium(tariff: DayTariff, forecast: Forecast, storable_kwh: float = 0.0) -> Vector:
    """What a kWh is worth to a home beyond the energy price.

    Where feed-in pays more than energy costs, nothing is shared, and the cost is not convex. The home then
    goes by the price on its present side of the meter, which never overstates what a change would gain.
    Where it is paid to import, it changes sides if curtailing and storing earn more than its surplus.
    """
    taken = forecast.load_kwh + storable_kwh * (tariff.energy_price < 0)
    earned = np.maximum(-tariff.energy_price, 0) * taken
    exports = (forecast.renewable_kwh > taken) & (
        tariff.feed_in_price * (forecast.renewable_kwh - taken) >= earned
    )
    return np.maximum(tariff.feed_in_price - tariff.energy_price, 0) * exports


class Horizon(NamedTuple):
    """Rolling slots, with the columns of `Outlook`. The first slot's energy is that of its remaining time."""

    slots: Slots
    columns: Mapping[str, Vector]
    peak_price: float
    vertical: bool
    rho: float
    share: Share | None = None
    """Of the feeder, in the later slots. In the present one the ladder holds the limit."""
    wedge: Wedge | None = None

    @classmethod
    def of(
        cls, today: Outlook, tomorrow: Outlook | None, now: float, tighter: Restriction | None = None
    ) -> "Horizon":
        tariff, dt = today.tariff, today.slots.dt
        if tomorrow is None or (tomorrow.tariff.start, tomorrow.slots.dt) != (tariff.end, dt):
            tomorrow = today.next_day
        first = tariff.slot_at(now)
        span = slice(first, first + round(HORIZON_HOURS / dt))
        elapsed = (now - tariff.start) % tariff.slot_seconds / 3600
        columns = {
            name: np.concatenate([values, tomorrow.columns[name]])[span]
            for name, values in today.columns.items()
        }
        slots = Slots((today.slots.starts + tomorrow.slots.starts)[span], dt, elapsed)
        limits = np.array([columns.pop(name) for name in Limits._fields])
        if tighter:
            starts = tariff.start + tariff.slot_seconds * (first + np.arange(len(slots)))
            held = (tighter.start < starts + tariff.slot_seconds) & (starts < tighter.end)
            for kw, watts in zip(limits, (tighter.import_watts, tighter.export_watts), strict=True):
                np.minimum(kw, watts / 1000, out=kw, where=held & (watts != NO_LIMIT))
        limits[:, 0] = np.inf
        share = None
        if np.isfinite(limits).any():
            share = Limits(*limits).equal_share(today.members, dt, today.excess_price)
        wedge = today.wedge and today.wedge._replace(floor=columns["floor"], ceiling=columns["ceiling"])
        return cls(slots, columns, today.prices.peak_price, tariff.vertical, today.rho, share, wedge)

    def hedged(self, premium: Vector) -> "Horizon":
        """With later prices drawn towards the middle, since a forecast surplus may turn out to be a deficit.

        Otherwise a battery would see no reason to store a surplus now rather than one that is only forecast.
        """
        high = self.columns["energy_price"] + premium
        low = np.minimum(self.columns["feed_in_price"], high)
        ahead, price = HEDGE_PER_HOUR * self.slots.dt * np.arange(len(high)), self.columns["price"]
        # Neighbours on other tariffs may pay more than the home's own price, or take less.
        lowest, highest = np.minimum(self.columns["lowest"], low), np.maximum(self.columns["highest"], high)
        shift, scarcity = (high - low) * ahead, np.zeros(len(price))
        if self.share:
            scarcity += np.maximum(price - highest, 0) * np.isfinite(self.share.import_kwh)
            scarcity -= np.maximum(lowest - price, 0) * np.isfinite(self.share.export_kwh)
        price = np.clip(price, lowest, highest)
        price = price + ahead * (high + low - 2 * np.clip(price, low, high)) + scarcity
        # For a load that must run anyway, the shift would be a false reason to wait.
        delay = shift + _TIE_BREAK * np.abs(high).mean() * self.slots.dt * np.arange(len(high))
        moved = {"energy_price": high - shift, "feed_in_price": low + shift, "price": price, "delay": delay}
        return self.changed(**moved)

    def changed(self, **columns: Vector) -> "Horizon":
        return self._replace(columns={**self.columns, **columns})

    @property
    def forecast(self) -> Forecast:
        return Forecast(*(self.columns[name] for name in FORECAST_COLUMNS))

    @property
    def prices(self) -> DayTariff:
        energy, feed_in, event = (self.columns[name] for name in _PRICES)
        return DayTariff(energy, self.peak_price, feed_in, event > 0, event, "baseline", None)
