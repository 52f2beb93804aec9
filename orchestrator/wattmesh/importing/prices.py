"""The tariff of an imported scenario."""

from collections.abc import Iterable

import numpy as np
from pydantic import ValidationError

from wattmesh.importing.options import Options
from wattmesh.importing.period import Period
from wattmesh.scenario.model import spans_of
from wattmesh_agent.day import DayTariff, Vector
from wattmesh_agent.errors import InputError
from wattmesh_agent.meter_files.notes import Notes
from wattmesh_agent.meter_files.source import Meter
from wattmesh_agent.series.local_time import Instants
from wattmesh_agent.tariff import Tariff

ENERGY_PRICE = 0.2
FEED_IN_PRICE = 0.05


def tariff_of(options: Options) -> Tariff:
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


def day_tariffs(meters: Iterable[Meter], period: Period, options: Options, notes: Notes) -> list[DayTariff]:
    columns = {}
    if options.energy_price is None:
        found = (value_at(meter, "energy_price", period.starts) for meter in meters)
        if (prices := next((each for each in found if each is not None), None)) is not None:
            columns["energy_price"] = prices
            notes.assumed.add("All homes pay the energy price that came with the files (--energy-price).")
        else:
            notes.assumed.add(f"A kWh from the grid costs {ENERGY_PRICE}, a placeholder (--energy-price).")
    if options.feed_in_price is None:
        notes.assumed.add(f"A kWh fed in earns {FEED_IN_PRICE}, a placeholder (--feed-in-price).")
    tariff = tariff_of(options)
    return [
        tariff.for_day(slots, {name: values[span] for name, values in columns.items()})
        for slots, span in zip(period.days, spans_of(period.days), strict=True)
    ]
