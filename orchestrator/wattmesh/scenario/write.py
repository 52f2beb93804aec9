"""Writing a scenario as files that load to the same scenario."""

import csv
import io
import os
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np

from wattmesh.scenario.model import FORECAST_COLUMNS, Scenario
from wattmesh.scenario.settings import SCENARIO_FILE, SERIES_FILE
from wattmesh.scenario.write_tariff import tariff_keys
from wattmesh.scenario.write_yaml import scenario_text
from wattmesh_agent.errors import InputError
from wattmesh_agent.files import write_atomic
from wattmesh_agent.tariff import PRICE_COLUMNS


def write_scenario(scenario: Scenario, folder: str | os.PathLike[str], notes: Sequence[str] = ()) -> Path:
    """Write scenario.yaml and series.csv, never over existing files, and return the path of the first.

    `notes` become comments at the top.
    """
    path, series = Path(folder, SCENARIO_FILE), Path(folder, SERIES_FILE)
    for taken in filter(os.path.lexists, (path, series)):
        raise InputError(f"{taken}: already exists, and is never overwritten. Choose another folder.")
    tariff = tariff_keys(scenario.days)
    first = scenario.days[0].tariff
    prices = [name for name in PRICE_COLUMNS if name not in tariff and getattr(first, name) is not None]
    text = scenario_text(scenario, tariff, notes)
    try:
        write_atomic(series, _series_bytes(scenario, prices))
        try:
            write_atomic(path, text)
        except BaseException:
            # Half a scenario would only block the next attempt.
            series.unlink()
            raise
    except OSError as error:
        raise InputError(f"{folder}: cannot be written ({error.strerror}). Choose another folder.") from None
    return path


def _series_bytes(scenario: Scenario, prices: list[str]) -> bytes:
    ids = [home.id for home in scenario.homes]
    names = [name for name in FORECAST_COLUMNS if _is_needed(scenario, name)]
    labels = [_quoted(home) for home in ids]
    # Meter values repeat, and looking one up is several times quicker than formatting it.
    spell = lru_cache(maxsize=1 << 17)(float.__repr__)
    content = io.BytesIO()
    content.write((",".join(["time", "home", *names, *prices]) + "\n").encode())
    for day in scenario.days:
        stamps = [start.isoformat(timespec="minutes") for start in day.slots.starts]
        arrays = [np.concatenate([getattr(day.forecasts[home], name) for home in ids]) for name in names]
        arrays += [np.tile(getattr(day.tariff, name), len(ids)) for name in prices]
        rows = zip(
            stamps * len(ids),
            (label for label in labels for _ in stamps),
            *(map(spell, array.astype(np.float64).tolist()) for array in arrays),
            strict=True,
        )
        content.write(("\n".join(map(",".join, rows)) + "\n").encode())
    return content.getvalue()


def _is_needed(scenario: Scenario, column: str) -> bool:
    """A column of zeros is left out, unless its absence would mean something else."""
    tariffs = [day.tariff for day in scenario.days]
    return (
        column == "inflexible_kwh"
        or (column == "outdoor_c" and any(home.hvac for home in scenario.homes))
        or (
            column == "dr_baseline_kwh" and any(t.dr_rule == "baseline" and t.dr_slots.any() for t in tariffs)
        )
        or any(getattr(each, column).any() for day in scenario.days for each in day.forecasts.values())
    )


def _quoted(label: str) -> str:
    cell = io.StringIO()
    csv.writer(cell, lineterminator="").writerow([label])
    return cell.getvalue()
