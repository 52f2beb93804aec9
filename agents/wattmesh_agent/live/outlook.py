"""What a home expects of a day, and of the next 24 hours."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from wattmesh_agent.spec import HomeSpec
from wattmesh_core.calendar import slots_of
from wattmesh_core.day import FORECAST_COLUMNS, DayTariff, Forecast, HomeState, Mask, Slots, Vector
from wattmesh_core.feeder import LADDER_REACH, Limits, Share, dearest_kwh
from wattmesh_core.market.clearing import NO_LIMIT, Restriction
from wattmesh_core.market.tariff import ChainTariff

if TYPE_CHECKING:
    from wattmesh_agent.model.task import LocalTask

HORIZON_HOURS = 24
STIFFNESS = 2.0
"""Straying 1 kW from a planned sale moves its price by this many times the tariff's price scale."""
HEDGE_PER_HOUR = 0.01
"""For each hour ahead, the grid's two prices move towards each other by this share of their gap."""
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

    @cached_property
    def slots(self) -> Slots:
        return self.tariff.slots()

    @cached_property
    def prices(self) -> DayTariff:
        prices = self.tariff.prices()
        events = prices.dr_slots & self.has_baseline
        return replace(prices, dr_slots=events, dr_price=prices.dr_price * events)

    @cached_property
    def columns(self) -> dict[str, Vector]:
        """Without an agreement, the home expects to trade little, halfway between the grid's prices."""
        halfway = (self.prices.energy_price + self.prices.feed_in_price) / 2
        price, sold = self.agreement or (halfway, np.zeros(len(halfway)))
        prices = {name: getattr(self.prices, name) for name in _PRICES}
        limits = self.limits or Limits(*np.full((2, len(price)), np.inf))
        return vars(self.forecast) | prices | limits._asdict() | {"price": price, "sold_kwh": sold}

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
        nearest = tariff.nearest(slots)
        return Outlook(
            tariff.repeated(slots),
            Forecast(*(values[nearest] for values in vars(self.forecast).values())),
            self.has_baseline[nearest],
            self.agreement and Agreement(*(values[nearest] for values in self.agreement)),
            self.limits and Limits(*(values[nearest] for values in self.limits)),
            self.members,
        )

    def task(self, spec: HomeSpec, state: HomeState, *, sharing: bool) -> "LocalTask":
        """The home's problem in the day-ahead rounds."""
        from wattmesh_agent.model.task import LocalTask  # Reading a stored day needs no cvxpy.

        vertical = self.tariff.vertical
        share = self.limits and self.limits.equal_share(self.members, self.slots.dt, self.excess_price)
        return LocalTask(
            spec,
            self.slots,
            self.prices,
            self.forecast,
            state,
            vertical=vertical,
            sharing=sharing,
            share=share,
        )


def export_premium(tariff: DayTariff, forecast: Forecast) -> Vector:
    """What a kWh is worth to a home beyond the energy price.

    Where feed-in pays more than energy costs, nothing is shared, and the cost is not convex. The home then
    goes by the price on its present side of the meter, which never overstates what a change would gain.
    """
    load = forecast.inflexible_kwh + forecast.shiftable_kwh + forecast.curtailable_kwh
    return np.maximum(tariff.feed_in_price - tariff.energy_price, 0) * (forecast.renewable_kwh > load)


class Horizon(NamedTuple):
    """Rolling slots, with the columns of `Outlook`. The first slot's energy is that of its remaining time."""

    slots: Slots
    columns: Mapping[str, Vector]
    peak_price: float
    vertical: bool
    rho: float
    share: Share | None = None
    """Of the feeder, in the later slots. In the present one the ladder holds the limit."""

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
        return cls(slots, columns, today.prices.peak_price, tariff.vertical, today.rho, share)

    def hedged(self) -> "Horizon":
        """With later prices drawn towards the middle, since a forecast surplus may turn out to be a deficit.

        Otherwise a battery would see no reason to store a surplus now rather than one that is only forecast.
        """
        high = self.columns["energy_price"] + export_premium(self.prices, self.forecast)
        low = np.minimum(self.columns["feed_in_price"], high)
        gap, price = high - low, self.columns["price"]
        shift = gap * HEDGE_PER_HOUR * self.slots.dt * np.arange(len(gap))
        place = np.clip((price - low) / np.maximum(gap, 1e-12), 0, 1)
        scarcity = np.zeros(len(price))
        if self.share:
            scarcity += np.maximum(price - high, 0) * np.isfinite(self.share.import_kwh)
            scarcity -= np.maximum(low - price, 0) * np.isfinite(self.share.export_kwh)
        price = low + shift + place * (gap - 2 * shift) + scarcity
        moved = {"energy_price": high - shift, "feed_in_price": low + shift, "price": price}
        return self._replace(columns={**self.columns, **moved})

    @property
    def forecast(self) -> Forecast:
        return Forecast(*(self.columns[name] for name in FORECAST_COLUMNS))

    @property
    def prices(self) -> DayTariff:
        energy, feed_in, event = (self.columns[name] for name in _PRICES)
        return DayTariff(energy, self.peak_price, feed_in, event > 0, event, "baseline", None)
