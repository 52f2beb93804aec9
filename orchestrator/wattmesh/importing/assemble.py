"""The whole import, from paths to a scenario in memory."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from wattmesh.importing.balance import columns_of
from wattmesh.importing.choices import tried
from wattmesh.importing.devices import attach, own_meters, proposed
from wattmesh.importing.files import FileAmbiguity, in_options, read_sources
from wattmesh.importing.homes import TOTALS, homes_of, totals_of
from wattmesh.importing.options import ImportSettings
from wattmesh.importing.outdoor import outdoor_temperatures
from wattmesh.importing.period import choose_period
from wattmesh.importing.prices import ENERGY_PRICE, day_tariffs, price_settings, tariff_of, value_at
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

    def run(options: ImportSettings, only: Path | None = None) -> Imported:
        try:
            return _import(paths, options, name, only)
        except InputError as error:
            error.args = (in_options(error.args[0]),)
            raise

    try:
        return run(options)
    except InputError as error:
        only = error.path if isinstance(error, FileAmbiguity) else None
        raise tried(error, options, lambda each: _summary(run(each, only))) from None


def _summary(imported: Imported) -> str:
    homes, days = imported.totals, imported.scenario.days
    sums = {
        role: [home[f"{role}_kwh"] for home in homes if home[f"{role}_kwh"] is not None] for role in TOTALS
    }
    load = sum(
        getattr(own, name).sum() for day in days for own in day.forecasts.values() for name in LOAD_COLUMNS
    )
    prices = [day.tariff.energy_price.mean() for day in days if ENERGY_PRICE not in day.tariff.energy_price]
    outdoor = [own.outdoor_c.mean() for day in days for own in day.forecasts.values() if own.outdoor_c.any()]
    return (
        f"{f'{len(homes):,} homes: ' * (len(homes) > 1)}"
        f"{', '.join(f'{role} {sum(kwh):,.3f} kWh' for role, kwh in sums.items() if kwh)}; "
        f"a load of {load / len(days):,.1f} kWh a day from {days[0].slots.date} to {days[-1].slots.date}"
        + (f", at a mean price of {np.mean(prices):.4g}" if prices else "")
        + (f", at {np.mean(outdoor):.1f} °C" if outdoor else "")
    )


def _check(options: ImportSettings) -> None:
    tariff_of(options)
    price_settings(options)
    if not 0 <= options.shiftable + options.curtailable <= 1 + 1e-9:
        raise InputError("--shiftable and --curtailable are shares of the load. Keep their sum within 1.")
    if options.first_day and options.last_day and options.first_day > options.last_day:
        raise InputError("--from is later than --to. Swap them.")


def _import(paths: Sequence[Path], options: ImportSettings, name: str, only: Path | None) -> Imported:
    """`only` is one of the files, which is then imported alone, as a trial of its options."""
    notes, devices = Notes(), own_meters(options)
    # The columns that are named for all files are the homes'.
    per_file = (*((str(path), {"columns": ()}) for path in devices), *options.per_file)
    sources, zone = read_sources([*paths, *devices], replace(options, per_file=per_file), notes, only)
    if only:
        options, devices = (
            ImportSettings(repeats="last", outdoor=options.outdoor, outdoor_column=options.outdoor_column),
            {},
        )
    if all(each.path in devices for each in sources):
        raise InputError("All files are given as devices' meters. Add the home's own.")
    meters = homes_of([each for each in sources if each.path not in devices], options, zone, notes)
    attach(meters, [each for each in sources if each.path in devices], options, notes)
    totals = [{"id": home, **totals_of(meter)} for home, meter in meters.items()]
    period = choose_period(meters, options, zone, notes)
    tariffs, currency = day_tariffs(meters.values(), period, options, notes)
    weather = outdoor_temperatures(options.outdoor, options, period, notes) if options.outdoor else None

    columns: dict[str, Vector] = {}
    homes, ids = [], list(meters)
    for row, home in enumerate(ids):
        # Each home's readings are let go as soon as they are on the slots.
        meter = meters.pop(home)
        slots = on_slots(home, meter, period, options.gaps, notes)
        own = columns_of(home, slots, options, notes)
        outdoor = value_at(meter, "outdoor_c", period.starts) if weather is None else weather
        meter.devices |= proposed(home, slots, outdoor, period, notes)
        homes.append(_spec(home, meter, own, period.days[0].dt, notes))
        if outdoor is not None:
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
    warnings = tuple(map(in_options, notes.warnings.lines()))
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
