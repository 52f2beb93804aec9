"""The shortest `tariff` keys that expand to the prices of given days."""

from collections.abc import Iterator, Sequence
from datetime import date
from itertools import groupby

import numpy as np

from wattmesh.scenario.model import MarketDay
from wattmesh_agent.tariff import PRICE_COLUMNS


def tariff_keys(days: Sequence[MarketDay]) -> dict[str, object]:
    """A price that is not the same at each clock hour of every day is left out; it needs a column."""
    first = days[0].tariff
    shared = {(day.tariff.peak_price, day.tariff.dr_rule, day.tariff.peer_price is None) for day in days}
    if len(shared) > 1:
        raise ValueError("the days of a scenario must agree in peak price, rule and kind of peer price")
    keys: dict[str, object] = {}
    hours = np.array([start.hour for day in days for start in day.slots.starts])
    for name in PRICE_COLUMNS:
        if getattr(first, name) is not None:
            prices = np.concatenate([getattr(day.tariff, name) for day in days])
            hourly = np.full(24, prices[0])
            hourly[hours] = prices
            if (hourly[hours] == prices).all():
                keys[name] = hourly.tolist() if np.ptp(hourly) else float(hourly[0])
    keys["peak_price"] = first.peak_price

    dates: dict[tuple[float, float, float], list[date]] = {}
    for day in days:
        for event in _events(day):
            dates.setdefault(event, []).append(day.slots.date)
    if dates:
        keys["demand_response"] = [
            {"hours": [start, end], "price": price, "rule": first.dr_rule}
            | ({"dates": held} if len(held) < len(days) else {})
            for (start, end, price), held in dates.items()
        ]
    return keys


def _events(day: MarketDay) -> Iterator[tuple[float, float, float]]:
    """Start hour, end hour and price of each run of paid slots."""
    paid = {
        start.hour + start.minute / 60: float(price) if within else None
        for start, within, price in zip(
            day.slots.starts, day.tariff.dr_slots, day.tariff.dr_price, strict=True
        )
    }
    runs = [(next(hours), price) for price, hours in groupby(sorted(paid), paid.get)]
    for (start, price), (end, _) in zip(runs, [*runs[1:], (24.0, None)], strict=True):
        if price is not None:
            yield start, end, price
