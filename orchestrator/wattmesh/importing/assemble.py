"""The whole import, from paths to a scenario in memory."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from wattmesh.importing.balance import columns_of
from wattmesh.importing.files import read_sources
from wattmesh.importing.homes import homes_of, totals_of
from wattmesh.importing.options import ImportSettings
from wattmesh.importing.period import choose_period
from wattmesh.importing.prices import day_tariffs, price_settings, tariff_of, value_at
from wattmesh.importing.slotting import on_slots
from wattmesh.scenario.baseline import BASELINE_DAYS, derive_baseline
from wattmesh.scenario.grid import MAX_SLOT_KWH, SeriesGrid
from wattmesh.scenario.model import LOAD_COLUMNS, MarketDay, ScenarioData, forecasts_of, spans_of
from wattmesh.scenario.plausibility import doubts
from wattmesh_agent.spec import HomeSpec
from wattmesh_core.day import Vector
from wattmesh_core.errors import InputError
from wattmesh_core.meter_files.notes import Notes, printable
from wattmesh_core.meter_files.source import Meter
from wattmesh_core.reading.words import quote

_HIGHEST_GRID_LIMIT_KW = 10_000


@dataclass(frozen=True)
class Imported:
    scenario: ScenarioData
    """Its `warnings` are those of the import."""
    totals: list[dict[str, Any]]
    """Each home's id and the kWh in its files."""
    assumptions: list[str]


def import_files(paths: Sequence[Path], options: ImportSettings, name: str) -> Imported:
    """Read meter files as a scenario. Raises `InputError` if one cannot be read, or can be in two ways."""
    _check(options)
    try:
        return _import(paths, options, name)
    except InputError as error:
        raise InputError(_in_options(str(error))) from None


def _check(options: ImportSettings) -> None:
    tariff_of(options)
    price_settings(options)
    if not 0 <= options.shiftable + options.curtailable <= 1 + 1e-9:
        raise InputError("--shiftable and --curtailable are shares of the load. Keep their sum within 1.")
    if options.first_day and options.last_day and options.first_day > options.last_day:
        raise InputError("--from is later than --to. Swap them.")


def _in_options(message: str) -> str:
    """A shared reader's message, with each scenario key that it names turned into the option."""
    message = re.sub(r"the key `(\w+)`", lambda key: "--" + key[1].replace("_", "-"), message)
    return message.replace("`encoding: cp1251`", "--encoding cp1251")


def _import(paths: Sequence[Path], options: ImportSettings, name: str) -> Imported:
    notes = Notes()
    sources, zone = read_sources(paths, options, notes)
    meters = homes_of(sources, options, zone, notes)
    totals = [{"id": home, **totals_of(meter)} for home, meter in meters.items()]
    period = choose_period(meters, options, zone, notes)
    tariffs, currency = day_tariffs(meters.values(), period, options, notes)

    columns: dict[str, Vector] = {}
    homes, ids = [], list(meters)
    for row, home in enumerate(ids):
        # Each home's readings are let go as soon as they are on the slots.
        meter = meters.pop(home)
        own = columns_of(home, on_slots(home, meter, period, options.gaps, notes), options, notes)
        homes.append(_spec(home, meter, own, period.days[0].dt, notes))
        if (outdoor := value_at(meter, "outdoor_c", period.starts)) is not None:
            own["outdoor_c"] = outdoor
        for column, values in own.items():
            if column not in columns:
                columns[column] = np.zeros((len(ids), len(values)))
            columns[column][row] = values

    measured = SeriesGrid(dict(columns), {}, {})
    if options.demand_response:
        columns["dr_baseline_kwh"] = derive_baseline(columns, period.days).round(6)
        notes.assumed.add(
            f"The demand-response baseline is load less renewables, averaged over up to {BASELINE_DAYS} "
            "earlier days of the scenario."
        )
    days = tuple(
        MarketDay(slots, tariff, forecasts_of(ids, columns, span))
        for slots, tariff, span in zip(period.days, tariffs, spans_of(period.days), strict=True)
    )
    for doubt in doubts(homes, measured, days):
        notes.warnings.add(doubt + (" See --unit and --cumulative." if "kWh" in doubt else ""))
    currency = options.currency or currency or next((each.currency for each in sources if each.currency), "")
    if currency and not options.currency:
        notes.assumed.add(f"Money is labelled {currency} (--currency).")
    warnings = tuple(map(_in_options, notes.warnings.lines()))
    scenario = ScenarioData(printable(name), zone, printable(currency), False, tuple(homes), days, warnings)
    return Imported(scenario, totals, notes.assumed.lines())


def _spec(home: str, meter: Meter, columns: dict[str, Vector], hours: float, notes: Notes) -> HomeSpec:
    peak_kw = np.sum([columns[name] for name in LOAD_COLUMNS if name in columns], axis=0).max() / hours
    if not (highest := np.max([peak_kw, columns["renewable_kwh"].max() / hours])) <= MAX_SLOT_KWH:
        raise InputError(
            f"{meter.channels[0].path}: {quote(home)} reaches {highest:,.3g} kW, which no home does. "
            "Give the unit with --unit, give --cumulative, or correct the value."
        )
    keys: dict[str, object] = {"id": home}
    if peak_kw > HomeSpec.model_fields["grid_limit_kw"].default:
        keys["grid_limit_kw"] = min(math.ceil(peak_kw), _HIGHEST_GRID_LIMIT_KW)
        notes.assumed.add("grid_limit_kw is raised for the highest load.", home)
    keys |= {part: {} for part in ("shiftable", "curtailable") if np.any(columns.get(f"{part}_kwh", 0))}
    try:
        return HomeSpec.model_validate(keys | meter.devices)
    except ValidationError as error:
        fault = error.errors()[0]
        raise InputError(
            f"{meter.channels[0].path}: the {' '.join(map(str, fault['loc']))} given for {quote(home)} "
            f"cannot be used ({fault['msg']}). Correct the file that describes it."
        ) from None
