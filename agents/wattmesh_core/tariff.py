"""The community's prices as a user writes them, and their expansion to the slots of one day."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from wattmesh_core.day import DayTariff, DemandResponseRule, Slots, Vector
from wattmesh_core.section import ConfigSection

PRICE_COLUMNS = ("energy_price", "feed_in_price", "peer_price")
"""The prices that a series may give slot by slot."""
SUPPLIER_COLUMNS = PRICE_COLUMNS[:2]
"""Those that may differ from home to home."""
MAX_PRICE = 1e6
"""Leaves room in 64 bits with 9 decimals for the penalty, which is a multiple of the price."""


def _as_many(value: object) -> object:
    return value if isinstance(value, list | tuple) else (value,)


def _one_or_hourly(prices: tuple[float, ...]) -> tuple[float, ...]:
    if len(prices) not in (1, 24):
        raise ValueError(f"has {len(prices)} numbers. Give one, or 24 by clock hour, with decimal points")
    return prices


def _not_empty(hours: tuple[float, float]) -> tuple[float, float]:
    if hours[0] == hours[1] or hours == (24, 0):
        raise ValueError("covers no time. Give [start, end], such as [17, 20]; the whole day is [0, 24]")
    return hours


_Hour = Annotated[float, Field(ge=0, le=24)]
Price = Annotated[
    tuple[Annotated[float, Field(ge=-MAX_PRICE, le=MAX_PRICE)], ...],
    BeforeValidator(_as_many),
    AfterValidator(_one_or_hourly),
]
"""One number for the whole day, or 24 by local clock hour."""


def _by_slot(price: Price, slots: Slots) -> Vector:
    return np.array([price[start.hour % len(price)] for start in slots.starts], dtype=np.float64)


class DemandResponseEvent(ConfigSection):
    """Hours in which the aggregator pays homes to draw less."""

    hours: Annotated[tuple[_Hour, _Hour], AfterValidator(_not_empty)] = Field(
        description="Local hours `[a, b]`, meaning `a <= h < b`. May wrap midnight."
    )
    price: Price = Field(description="Paid per kWh not drawn. Where events overlap, the higher price holds.")
    rule: DemandResponseRule = Field(
        default="baseline",
        description="`baseline` measures the cut against `dr_baseline_kwh`; `scheduled`, the paper's rule, "
        "against the home's own schedule. All events share one rule.",
    )
    dates: Annotated[tuple[date, ...], BeforeValidator(_as_many)] | None = Field(
        default=None,
        description="The calendar days on which it holds, such as `[2025-07-01]`. Omitted: every day.",
    )

    @model_validator(mode="after")
    def _pays(self) -> Self:
        if min(self.price) < 0:
            raise ValueError("price is negative. Give what a home is paid per kWh that it does not draw")
        return self


class Tariff(ConfigSection):
    """What the grid charges and pays."""

    energy_price: Price = Field(default=(0.2,), description="Charged per kWh from the grid.")
    peak_price: float = Field(
        default=0, ge=0, le=MAX_PRICE, description="Charged per kW of a home's highest draw of the day."
    )
    feed_in_price: Price = Field(
        default=(0.0,), description="Paid per kWh of renewable energy fed into the grid."
    )
    peer_price: Price | None = Field(
        default=None, description="Paid per kWh between homes. Omitted: the market's clearing price."
    )
    demand_response: Annotated[tuple[DemandResponseEvent, ...], BeforeValidator(_as_many)] = Field(
        default=(), description="One event, or a list of events."
    )

    @model_validator(mode="after")
    def _has_one_rule(self) -> Self:
        if len({event.rule for event in self.demand_response}) > 1:
            raise ValueError("the demand_response events differ in rule. Give them all the same rule")
        return self

    def for_day(self, slots: Slots, columns: Mapping[str, Vector] | None = None) -> DayTariff:
        """The prices of each slot. `columns` holds those of `PRICE_COLUMNS` that come from a series."""
        written = {name: getattr(self, name) for name in PRICE_COLUMNS}
        prices = {name: _by_slot(price, slots) for name, price in written.items() if price is not None}
        prices.update(columns or {})
        dr_slots = np.zeros(len(slots), dtype=np.bool_)
        dr_price = np.zeros(len(slots))
        for event in self.demand_response:
            if event.dates is None or slots.date in event.dates:
                within = slots.within(event.hours)
                dr_slots |= within
                dr_price = np.maximum(dr_price, within * _by_slot(event.price, slots))
        return DayTariff(
            energy_price=prices["energy_price"],
            peak_price=float(self.peak_price),
            feed_in_price=prices["feed_in_price"],
            dr_slots=dr_slots,
            dr_price=dr_price,
            dr_rule=self.demand_response[0].rule if self.demand_response else "baseline",
            peer_price=prices.get("peer_price"),
        )


class OwnTariff(ConfigSection):
    """A member's prices, where they differ from the street's."""

    energy_price: Price | None = None
    feed_in_price: Price | None = None
    peak_price: float | None = Field(default=None, ge=0, le=MAX_PRICE)

    def over(self, street: Tariff) -> Tariff:
        given = {name: getattr(self, name) for name in OwnTariff.model_fields}
        return street.model_copy(update={name: price for name, price in given.items() if price is not None})


def widest(tariffs: Sequence[DayTariff]) -> DayTariff:
    """The span of several, with which a day is opened: the street's price may lie anywhere in it."""
    return replace(
        tariffs[0],
        energy_price=np.max([each.energy_price for each in tariffs], axis=0),
        feed_in_price=np.min([each.feed_in_price for each in tariffs], axis=0),
        peak_price=max(each.peak_price for each in tariffs),
    )
