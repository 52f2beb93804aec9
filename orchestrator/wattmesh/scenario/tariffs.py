"""Each day's prices, for the street and for homes with their own: from keys, price files and the series."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from wattmesh.prices.files import read_prices, whole_days
from wattmesh.prices.settings import PriceFile
from wattmesh.scenario.grid import SeriesGrid
from wattmesh.scenario.model import spans_of
from wattmesh.scenario.settings import HomeEntry, Settings
from wattmesh_core.billing.charges import MOST_TARIFFS
from wattmesh_core.billing.config import KEYS_NEED_ONE_TARIFF
from wattmesh_core.day import DayTariff, Slots, Vector
from wattmesh_core.errors import InputError
from wattmesh_core.reading.schema import place_of
from wattmesh_core.reading.words import some
from wattmesh_core.reading.yaml_tree import Document
from wattmesh_core.tariff import SUPPLIER_COLUMNS, OwnTariff, Tariff


class Tariffs(NamedTuple):
    by_name: Mapping[str, Sequence[DayTariff]]
    """Each that some home has, day by day."""
    names: Mapping[str, str]
    """By home."""
    currency: str
    """If a price file names it."""


def read_tariffs(
    document: Document,
    settings: Settings,
    homes: Sequence[HomeEntry],
    days: Sequence[Slots],
    zone: ZoneInfo,
    grid: SeriesGrid,
    warnings: list[str],
) -> Tariffs:
    """What a home does not set is the street's."""
    currencies = []

    @cache
    def dated(source: PriceFile) -> dict[str, Vector]:
        path = document.path.parent / source.file
        exchange = read_prices(path, source, zone)
        currencies.append(exchange.currency)
        return source.columns(whole_days(exchange, days, str(path), "Add them, or shorten the series."))

    def columns(
        keys: tuple[str | int, ...],
        tariff: Tariff | OwnTariff,
        source: PriceFile | None,
        series: Mapping[str, Vector],
    ) -> dict[str, Vector]:
        for name in dated(source) if source else ():
            if name in series or name in tariff.model_fields_set:
                other = "a column of the series" if name in series else f"tariff.{name}"
                place = place_of(document, (*keys, "prices"))
                raise InputError(f"{place}: sets {name}, as {other} does. Keep one of them.")
        for name in sorted(tariff.model_fields_set.intersection(series)):
            place = place_of(document, (*keys, "tariff", name))
            raise InputError(f"{place}: is also a column of the series. Keep one of them.")
        return {**series, **(dated(source) if source else {})}

    # A column that only some homes fill is the street's, unless the street has a price of its own.
    taken = {*settings.tariff.model_fields_set, *(dated(settings.prices) if settings.prices else ())}
    common = {
        name: prices
        for name, prices in grid.prices.items()
        if name not in taken or len(grid.own_prices.get(name, ())) in (0, len(homes))
    }
    street = columns((), settings.tariff, settings.prices, common)
    plain = _by_day(settings.tariff, street, days)
    _warn_of_idle_events(document, settings.tariff, days, warnings)
    by_name: dict[str, Sequence[DayTariff]] = {}
    names, known, unpriced = {}, dict[object, str](), []
    for at, home in enumerate(homes):
        series = {name: rows[at] for name, rows in grid.own_prices.items() if at in rows}
        given = home.tariff or OwnTariff()
        own = columns(("homes", at), given, home.prices, series)
        if "energy_price" not in {*taken, *street, *own, *given.model_fields_set}:
            unpriced.append(home.id)
        tariffs = plain
        if home.tariff or any(
            not np.array_equal(prices, street.get(name, ())) for name, prices in own.items()
        ):
            kept = {name: prices for name, prices in street.items() if name not in given.model_fields_set}
            tariffs = _by_day(given.over(settings.tariff), kept | own, days)
        prices = (getattr(day, name).tobytes() for day in tariffs for name in SUPPLIER_COLUMNS)
        key = tariffs[0].peak_price, b"".join(prices)
        names[home.id] = known.setdefault(key, str(len(known) + 1))
        by_name.setdefault(names[home.id], tariffs)
    if unpriced:
        whose = "" if len(unpriced) == len(homes) else f" for {some(unpriced)}"
        cost = settings.tariff.energy_price[0]
        warnings.append(f"No `tariff.energy_price` is set{whose}, so a kWh costs {cost:g}.")
    if len(by_name) > MOST_TARIFFS:
        raise InputError(
            f"{document.path}: the homes have {len(by_name)} different tariffs; the limit is {MOST_TARIFFS}. "
            "Give homes with one supplier the same prices."
        )
    if len(by_name) > 1 and settings.billing.keys is not None:
        raise InputError(f"{place_of(document, ('billing', 'keys'))}: {KEYS_NEED_ONE_TARIFF}.")
    return Tariffs(by_name, names, next(filter(None, currencies), ""))


def _by_day(tariff: Tariff, columns: Mapping[str, Vector], days: Sequence[Slots]) -> list[DayTariff]:
    return [
        tariff.for_day(slots, {name: prices[span] for name, prices in columns.items()})
        for slots, span in zip(days, spans_of(days), strict=True)
    ]


def _warn_of_idle_events(
    document: Document, tariff: Tariff, days: Sequence[Slots], warnings: list[str]
) -> None:
    for number, event in enumerate(tariff.demand_response):
        held = (day for day in days if event.dates is None or day.date in event.dates)
        if not any(day.within(event.hours).any() for day in held):
            place = place_of(document, ("tariff", "demand_response", number))
            warnings.append(f"{place}: no slot of the series starts within this event's dates and hours.")
