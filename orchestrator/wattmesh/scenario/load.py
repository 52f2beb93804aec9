"""Reading a scenario from its files."""

import os
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from wattmesh.scenario.baseline import BASELINE_DAYS, derive_baseline
from wattmesh.scenario.document import read_settings
from wattmesh.scenario.grid import SeriesGrid, lay_out
from wattmesh.scenario.ids import HomeIndex
from wattmesh.scenario.model import MarketDay, ScenarioData, forecasts_of, spans_of
from wattmesh.scenario.plausibility import doubts
from wattmesh.scenario.rows import read_rows
from wattmesh.scenario.settings import SCENARIO_FILE
from wattmesh.scenario.tariffs import read_tariffs
from wattmesh.scenario.timeline import SeriesTimes, find_timeline, zone_from_offsets
from wattmesh_agent.spec import HomeSpec
from wattmesh_core.errors import InputError
from wattmesh_core.feeder import Feeder
from wattmesh_core.reading.schema import place_of
from wattmesh_core.reading.words import some, suggestion
from wattmesh_core.reading.yaml_tree import Document, read_yaml
from wattmesh_core.tariff import widest


def load_scenario(path: str | os.PathLike[str]) -> ScenarioData:
    """Read and check a scenario; a folder means its scenario.yaml. Raises `InputError` for a bad one."""
    document = read_yaml(_scenario_file(Path(path)))
    settings = read_settings(document)
    warnings = list(document.warnings)

    index = HomeIndex(home.id for home in settings.homes or ())
    rows = read_rows(document.path.parent, settings, index, warnings)
    entries = settings.homes or read_settings(document, index.ids).homes or ()
    filed = [entry.spec().as_filed(document.path.parent, old=settings.version < 2) for entry in entries]
    homes = tuple(home for home, _ in filed)
    for message in dict.fromkeys(message for _, messages in filed for message in messages):
        warnings.append(f"{some(home.id for home, messages in filed if message in messages)}: {message}")
    zone = ZoneInfo(settings.timezone) if settings.timezone else zone_from_offsets(rows, warnings)
    timeline = find_timeline(rows, zone, warnings)
    grid = lay_out(rows, timeline, index.ids, warnings)
    del rows

    _check_outdoor(document, homes, grid)
    by_name, names, currency = read_tariffs(document, settings, entries, timeline.days, zone, grid, warnings)
    own = [dict(zip(by_name, each, strict=True)) for each in zip(*by_name.values(), strict=True)]
    tariffs = [widest([*each.values()]) for each in own]
    for key in ("keys", "members"):
        for name in (name for name in getattr(settings.billing, key) or () if name not in names):
            place, hint = place_of(document, ("billing", key, name)), suggestion(name, names)
            raise InputError(f"{place}: is no home.{hint} Give the {key} by the homes' ids.")
    if any(tariff.dr_rule == "baseline" and tariff.dr_slots.any() for tariff in tariffs):
        _complete_baseline(index.ids, timeline, grid, warnings)
    feeder = settings.feeder or Feeder()
    for key in (key for key, limit in feeder if limit and f"feeder_{key}" in grid.limits):
        place = place_of(document, ("feeder", key))
        raise InputError(f"{place}: is also a column of the series. Keep one of them.")
    days = tuple(
        MarketDay(
            slots,
            tariff,
            forecasts_of(index.ids, grid.columns, span),
            feeder.for_day(slots, {name: limits[span] for name, limits in grid.limits.items()}),
            *((each, names) if len(each) > 1 else ()),
        )
        for slots, tariff, each, span in zip(
            timeline.days, tariffs, own, spans_of(timeline.days), strict=True
        )
    )
    return ScenarioData(
        name=settings.name or document.path.absolute().parent.name,
        timezone=zone,
        currency=settings.currency or currency,
        synthetic=settings.synthetic,
        homes=homes,
        days=days,
        warnings=(*warnings, *doubts(homes, grid, days)),
        billing=settings.billing,
    )


def _scenario_file(path: Path) -> Path:
    if path.suffix.lower() in (".csv", ".tsv"):
        raise InputError(f"{path}: is a series, not a scenario. Give the {SCENARIO_FILE} that names it.")
    return path / SCENARIO_FILE if os.path.isdir(path) else path


def _check_outdoor(document: Document, homes: tuple[HomeSpec, ...], grid: SeriesGrid) -> None:
    for position, home in enumerate(homes):
        for key, device in home.named().items():
            for name in device.needed_series():
                if not (name in grid.given and grid.given[name][position]):
                    under = (
                        ("devices", home.devices.index(device)) if device in home.devices else (device.kind,)
                    )
                    raise InputError(
                        f"{place_of(document, ('homes', position, *under))}: the home {home.id!r} has {key}, "
                        f"but its series has no {name}. Add that column, or remove {key}."
                    )


def _complete_baseline(ids: list[str], timeline: SeriesTimes, grid: SeriesGrid, warnings: list[str]) -> None:
    given = grid.given.get("dr_baseline_kwh", np.zeros(len(ids), np.bool_))
    if given.all():
        return
    baseline = derive_baseline(grid.columns, timeline.days)
    if given.any():
        baseline[given] = grid.columns["dr_baseline_kwh"][given]
    grid.columns["dr_baseline_kwh"] = baseline
    warnings.append(
        f"The series has no dr_baseline_kwh for {some(ids[at] for at in np.flatnonzero(~given))}. "
        f"It is taken as load less renewables, averaged over up to {BASELINE_DAYS} earlier days; the first "
        "day uses its own. That leaves out heating, cooling and cars: add the column to count them."
    )
