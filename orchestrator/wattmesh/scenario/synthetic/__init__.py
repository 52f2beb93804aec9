"""A made-up community in a mild, sunny place. Its figures are typical ones, chosen for no result."""

from datetime import date, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from wattmesh.scenario.baseline import derive_baseline
from wattmesh.scenario.model import MarketDay, ScenarioData, forecasts_of, spans_of
from wattmesh.scenario.synthetic.profiles import draw_columns
from wattmesh_agent.devices.examples import draw_homes, thermostat_kwh
from wattmesh_agent.spec import HomeSpec
from wattmesh_core.calendar import slots_of
from wattmesh_core.day import Slots, Vector
from wattmesh_core.errors import InputError
from wattmesh_core.reading.columns import MAX_HOMES, MAX_ROWS
from wattmesh_core.tariff import DemandResponseEvent, Tariff

DEFAULT_SEED = 1
MAX_DAYS = 3660

_ZONE = ZoneInfo("Europe/Madrid")
_FIRST_DAY = date(2025, 5, 12)
_PAST_DAYS = 5
"""Simulated before the first day, to give the demand-response baseline a history."""
_TARIFF = Tariff(
    energy_price=(0.14,) * 7 + (0.22,) * 10 + (0.34,) * 5 + (0.14,) * 2,
    peak_price=0.12,
    feed_in_price=(0.06,),
    demand_response=(DemandResponseEvent(hours=(19, 21), price=(0.15,)),),
)


def generate(
    homes: int = 10, days: int = 7, seed: int = DEFAULT_SEED, slot_minutes: int = 60, history_days: int = 0
) -> ScenarioData:
    """A plausible community, labelled synthetic. The same arguments give the same scenario.

    `history_days` come before the first day, and leave the others as they are.
    """
    for name, count, most in (("homes", homes, MAX_HOMES), ("days", days, MAX_DAYS)):
        if not 1 <= count <= most:
            raise InputError(f"cannot generate {count:,} {name}. Ask for 1 to {most:,}.")
    if seed < 0:
        raise InputError(f"the seed {seed} is negative. Use 0 or more.")

    def dates_of(offsets: range) -> list[Slots]:
        return [slots_of(_FIRST_DAY + timedelta(n), _ZONE, slot_minutes) for n in offsets]

    calendar = dates_of(range(-_PAST_DAYS, days))
    if homes * sum(map(len, calendar[_PAST_DAYS:])) > MAX_ROWS:
        raise InputError(f"that is over the limit of {MAX_ROWS:,} rows. Ask for fewer homes or days.")

    random = np.random.default_rng(seed)
    keys, solar_kw = draw_homes(homes, random)
    specs = tuple(HomeSpec(**each) for each in keys)
    habits: dict[str, Vector] = {}

    def draw_days(dates: list[Slots]) -> list[MarketDay]:
        columns = draw_columns(solar_kw, dates, random, habits)
        heating = thermostat_kwh(keys, columns["outdoor_c"][0], dates[0].dt)
        metered = columns | {"inflexible_kwh": columns["inflexible_kwh"] + heating}
        columns["dr_baseline_kwh"] = derive_baseline(metered, dates).round(4)
        return [
            MarketDay(slots, _TARIFF.for_day(slots), forecasts_of([home.id for home in specs], columns, span))
            for slots, span in list(zip(dates, spans_of(dates), strict=True))[_PAST_DAYS:]
        ]

    drawn = draw_days(calendar)
    if history_days:
        drawn = draw_days(dates_of(range(-_PAST_DAYS - history_days, 0))) + drawn
    return ScenarioData(
        name=f"synthetic-{homes}",
        timezone=_ZONE,
        currency="EUR",
        synthetic=True,
        homes=specs,
        days=tuple(drawn),
        warnings=(),
    )
