"""What `replay` returns."""

from pathlib import Path

import pandas as pd

from wattmesh.api import display, frames
from wattmesh.api.scenarios import PathLike, as_path
from wattmesh.replaying.export import write_replay
from wattmesh.replaying.result import ReplayResult
from wattmesh.report.files import PAGE_FILE, page_path, write_page
from wattmesh.report.formatting import period
from wattmesh.report.replayed import replay_findings
from wattmesh.simulation.export import prepare_folder


class Replay:
    """Recorded days, lived through with forecasts from the past. Money is in the scenario's currency."""

    def __init__(self, result: ReplayResult) -> None:
        self._result = result

    @property
    def bills(self) -> dict[str, float]:
        """The street's: `alone`, `shared`, `live` and `foresight`."""
        return self._result.bills

    @property
    def gain(self) -> float | None:
        """The share of the way from `shared` to `foresight` that `live` goes. None if the two are equal."""
        return self._result.gain

    @property
    def measurement(self) -> str:
        """How power was taken to be measured, as a sentence."""
        return self._result.measurement

    @property
    def warnings(self) -> list[str]:
        return list(self._result.warnings)

    @property
    def homes(self) -> pd.DataFrame:
        """Bills and discomfort by `home`."""
        return frames.replayed_homes(self._result)

    @property
    def days(self) -> pd.DataFrame:
        """The street's bills by `date`."""
        return frames.replayed_days(self._result)

    @property
    def meters(self) -> pd.DataFrame:
        """What the meters showed with the live market, and the battery's charge, by `home` and `time`."""
        return frames.meters(self._result)

    @property
    def street(self) -> pd.DataFrame:
        """The street's load and the prices by `time`."""
        return frames.street(self._result)

    def write_report(self, path: PathLike = "report.html") -> Path:
        """Write the HTML page, and return its path."""
        page = page_path(as_path(path))
        write_page(replay_findings(self._result), page)
        return page

    def save(self, folder: PathLike) -> None:
        """Write all that `wattmesh replay --out` does."""
        prepare_folder(as_path(folder))
        write_replay(self._result, as_path(folder))
        self.write_report(as_path(folder) / PAGE_FILE)

    def _title(self) -> str:
        result = self._result
        label = " (synthetic data)" if result.synthetic else ""
        money = f", money in {result.currency}" if result.currency else ""
        dates = period(result.days[0].slots.date, result.days[-1].slots.date)
        return f"{result.scenario}{label}: {dates}{money}"

    def __repr__(self) -> str:
        return f"<Replay {self._title()}>"

    def _repr_html_(self) -> str:
        return display.as_html(f"{self._title()}. {self.measurement}", self.homes, self.warnings)
