"""The tariff of an imported scenario."""

import re
from collections.abc import Iterable
from datetime import datetime
from pathlib import Path

import numpy as np
from pydantic import ValidationError

from wattmesh.importing.options import ImportSettings
from wattmesh.importing.period import ImportPeriod
from wattmesh.prices.files import read_prices, whole_days
from wattmesh.prices.settings import PriceRule, PriceSettings
from wattmesh.scenario.model import spans_of
from wattmesh_core.day import DayTariff, Vector
from wattmesh_core.errors import InputError
from wattmesh_core.meter_files.notes import Notes
from wattmesh_core.meter_files.source import Meter
from wattmesh_core.series.local_time import Instants
from wattmesh_core.tariff import Tariff

ENERGY_PRICE = 0.2
FEED_IN_PRICE = 0.05


def tariff_of(options: ImportSettings) -> Tariff:
    try:
        return Tariff.model_validate(
            {
                "energy_price": ENERGY_PRICE if options.energy_price is None else options.energy_price,
                "feed_in_price": FEED_IN_PRICE if options.feed_in_price is None else options.feed_in_price,
                "peak_price": options.peak_price,
                "demand_response": [
                    {"hours": (first, last), "price": price} for first, last, price in options.demand_response
                ],
            }
        )
    except ValidationError as error:
        fault = error.errors()[0]
        option = str(fault["loc"][0]).replace("_", "-")
        raise InputError(f"--{option}: {fault['msg'].removeprefix('Value error, ')}.") from None


def value_at(meter: Meter, name: str, starts: Instants) -> Vector | None:
    """The temperature or price that holds at each slot's start, if the home's files have it."""
    if name not in meter.conditions:
        return None
    instants, values = meter.conditions[name]
    return values[np.maximum(np.searchsorted(instants, starts, "right") - 1, 0)]


def price_settings(options: ImportSettings) -> PriceSettings | None:
    """How the options turn the exchange's prices into the homes', if they name a file of them."""
    rules = {
        key: {
            part: value
            for part in PriceRule.model_fields
            if (value := getattr(options, f"{prefix}_{part}")) is not None
        }
        for key, prefix in (("energy", "price"), ("feed_in", "feed_in"))
    }
    reading = {
        key: value for key in ("unit", "column", "sequence") if (value := getattr(options, f"price_{key}"))
    } | ({"timezone": options.price_timezone.key} if options.price_timezone else {})
    if options.prices is None:
        if reading or any(rules.values()):
            raise InputError("A factor, markup, tax or unit of prices needs the prices. Give --prices FILE.")
        return None
    if options.energy_price is not None:
        raise InputError(
            "--energy-price and --prices both set the energy price. For fees, give --price-markup."
        )
    if options.feed_in_price is not None and rules["feed_in"]:
        raise InputError(
            "--feed-in-price is fixed, but the other --feed-in options follow --prices. Give one kind."
        )
    keys = {"decimal": options.decimal, "date_order": options.date_order, **reading}
    try:
        return PriceSettings.model_validate(keys | {key: rule for key, rule in rules.items() if rule})
    except ValidationError as error:
        fault = error.errors()[0]
        option = "-".join(map(str, fault["loc"])).replace("energy", "price").replace("_", "-")
        raise InputError(f"--{option}: {fault['msg'].removeprefix('Value error, ')}.") from None


def _dated(
    path: Path, settings: PriceSettings, period: ImportPeriod, notes: Notes
) -> tuple[dict[str, Vector], str]:
    def in_options(text: str) -> str:
        return re.sub(r"the key `(unit|column|sequence|timezone)`", r"--price-\1", text)

    try:
        exchange = read_prices(path, settings, period.zone)
        priced = [slots.date for slots in period.days if not np.isnan(exchange.by_slot(slots)).any()]
        fix = "Download the prices of those days."
        if not priced and len(starts := exchange.per_mwh.starts):
            year = datetime.fromtimestamp(starts[len(starts) // 2], period.zone).year
            fix = (
                f"Download the prices of those days, or give --year {year}."
                if year != period.days[0].date.year
                else fix
            )
        if priced and (priced[-1] - priced[0]).days + 1 == len(priced):
            fix = f"Download the rest, or give --from {priced[0]} --to {priced[-1]}."
        columns = settings.columns(whole_days(exchange, period.days, str(path), fix))
    except InputError as error:
        error.args = (in_options(error.args[0]),)
        raise
    for fault in exchange.faults:
        notes.warnings.add(in_options(fault), path.name)
    if exchange.licence:
        (notes.warnings if exchange.is_private else notes.assumed).add(exchange.licence)
    for note in exchange.notes:
        notes.assumed.add(in_options(note), path.name)
    for name, prices in columns.items():
        what = "from the grid costs" if name == "energy_price" else "fed in earns"
        notes.assumed.add(
            f"A kWh {what} {prices.min():.4f} to {prices.max():.4f}, on average {prices.mean():.4f}, "
            f"by {path.name}."
        )
    if settings.energy and not settings.energy.model_fields_set:
        notes.warnings.add(
            "Homes pay the bare exchange price. Add grid fees and levies with --price-markup, "
            "and tax with --price-tax."
        )
    return columns, exchange.currency


def day_tariffs(
    meters: Iterable[Meter], period: ImportPeriod, options: ImportSettings, notes: Notes
) -> tuple[list[DayTariff], str]:
    """Each day's prices, and their currency if a file of prices names it."""
    columns: dict[str, Vector] = {}
    currency = ""
    if options.prices and (settings := price_settings(options)):
        columns, currency = _dated(options.prices, settings, period, notes)
    elif options.energy_price is None:
        found = (value_at(meter, "energy_price", period.starts) for meter in meters)
        if (prices := next((each for each in found if each is not None), None)) is not None:
            columns["energy_price"] = prices
            notes.assumed.add("All homes pay the energy price that came with the files (--energy-price).")
        else:
            notes.assumed.add(
                f"A kWh from the grid costs {ENERGY_PRICE}, a placeholder (--energy-price, --prices)."
            )
    if options.feed_in_price is None and "feed_in_price" not in columns:
        notes.assumed.add(f"A kWh fed in earns {FEED_IN_PRICE}, a placeholder (--feed-in-price).")
    tariff = tariff_of(options)
    return [
        tariff.for_day(slots, {name: values[span] for name, values in columns.items()})
        for slots, span in zip(period.days, spans_of(period.days), strict=True)
    ], currency
