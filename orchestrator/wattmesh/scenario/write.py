"""Writing a scenario as files that load to the same scenario."""

import os
from collections.abc import Sequence
from pathlib import Path

from wattmesh.scenario.model import ScenarioData
from wattmesh.scenario.settings import SCENARIO_FILE, SERIES_FILE
from wattmesh.scenario.write_series import series_bytes
from wattmesh.scenario.write_yaml import feeder_keys, scenario_text, tariff_keys
from wattmesh_core.errors import InputError, file_errors
from wattmesh_core.files import write_atomic
from wattmesh_core.tariff import PRICE_COLUMNS


def check_free(folder: str | os.PathLike[str]) -> None:
    """Raise `InputError` if `write_scenario` would refuse the folder."""
    for taken in filter(os.path.lexists, (Path(folder, SCENARIO_FILE), Path(folder, SERIES_FILE))):
        raise InputError(f"{taken}: already exists, and is never overwritten. Choose another folder.")


def write_scenario(scenario: ScenarioData, folder: str | os.PathLike[str], notes: Sequence[str] = ()) -> Path:
    """Write scenario.yaml and series.csv, never over existing files, and return the path of the first.

    `notes` become comments at the top.
    """
    check_free(folder)
    path, series = Path(folder, SCENARIO_FILE), Path(folder, SERIES_FILE)
    tariff = tariff_keys(scenario.days)
    first = scenario.days[0].tariff
    prices = [name for name in PRICE_COLUMNS if name not in tariff and getattr(first, name) is not None]
    feeder, limits = feeder_keys(scenario.days)
    text = scenario_text(scenario, tariff, notes, feeder)
    with file_errors(folder, "Choose another folder.", cannot_be="written"):
        write_atomic(series, series_bytes(scenario, prices, limits))
        try:
            write_atomic(path, text)
        except BaseException:
            # Half a scenario would only block the next attempt.
            series.unlink()
            raise
    return path
