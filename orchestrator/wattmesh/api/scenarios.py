"""Getting a scenario."""

import os
from collections.abc import Sequence
from datetime import date, datetime
from pathlib import Path

import pandas as pd

from wattmesh import scenario as internal
from wattmesh.api import display, frames
from wattmesh.report.study import between
from wattmesh_core.day import FORECAST_COLUMNS
from wattmesh_core.errors import InputError

PathLike = str | os.PathLike[str]


class Scenario:
    """A community's homes, prices and series. Get one from `load`, `generate` or `import_meters`."""

    def __init__(self, scenario: internal.ScenarioData, assumptions: Sequence[str] = ()) -> None:
        self._scenario, self._assumptions = scenario, assumptions

    @property
    def name(self) -> str:
        return self._scenario.name

    @property
    def warnings(self) -> list[str]:
        return list(self._scenario.warnings)

    @property
    def assumptions(self) -> list[str]:
        """What `import_meters` assumed. Empty for any other scenario."""
        return list(self._assumptions)

    @property
    def series(self) -> pd.DataFrame:
        """Load, generation and weather by `home` and `time`. A copy: editing it changes no run."""
        homes, days = [home.id for home in self._scenario.homes], self._scenario.days
        forecasts = [day.forecasts[home] for home in homes for day in days]
        columns = {name: [getattr(forecast, name) for forecast in forecasts] for name in FORECAST_COLUMNS}
        return frames.by_home_and_time(homes, [day.slots for day in days], columns)

    def between(self, first: date | str | None = None, last: date | str | None = None) -> "Scenario":
        """Only the days from `first` to `last`, both included. Text is a date such as "2025-07-14"."""
        return Scenario(between(self._scenario, as_date(first), as_date(last)), self._assumptions)

    def save(self, folder: PathLike) -> Path:
        """Write scenario.yaml and series.csv, never over existing files. Returns the path of the first."""
        notes = [f"Assumed: {line}" for line in self._assumptions]
        return internal.write_scenario(self._scenario, as_path(folder), notes)

    def __repr__(self) -> str:
        return f"<Scenario {display.title(self._scenario)}>"

    def _repr_html_(self) -> str:
        totals = self.series.drop(columns=["outdoor_c", "dr_baseline_kwh"]).groupby("home", sort=False).sum()
        return display.as_html(display.title(self._scenario), totals, self.warnings)


def load(path: PathLike) -> Scenario:
    """Read a scenario.yaml, or the folder that holds one."""
    return Scenario(internal.load_scenario(as_path(path)))


def generate(homes: int = 10, days: int = 7, seed: int = 1) -> Scenario:
    """A made-up community, labelled synthetic. The same arguments give the same one."""
    return Scenario(internal.generate(homes, days, seed))


def as_path(path: PathLike) -> Path:
    """No shell has expanded a `~` in a notebook."""
    return Path(os.path.expanduser(path))


def as_date(day: date | str | None) -> date | None:
    if isinstance(day, str):
        try:
            return date.fromisoformat(day)
        except ValueError:
            raise InputError(f"{day!r} is not a date. Write it as 2025-07-14.") from None
    return day.date() if isinstance(day, datetime) else day
