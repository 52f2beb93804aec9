"""What `run` and `compare` return."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import pandas as pd

from wattmesh import scenario as internal
from wattmesh.api import display, frames
from wattmesh.api.scenarios import PathLike, as_path
from wattmesh.report.analysis import findings_of
from wattmesh.report.files import page_path, write_page, write_report
from wattmesh.report.findings import Findings
from wattmesh.report.study import four_modes
from wattmesh.simulation import compare, export
from wattmesh.simulation.options import MODES, Options
from wattmesh.simulation.result import RunResult
from wattmesh.simulation.run import start_workers


class Result:
    """One mode of a scenario, planned and paid. Money is in the scenario's currency."""

    def __init__(
        self, scenario: internal.ScenarioData, options: Options, runs: Mapping[str, RunResult]
    ) -> None:
        self._scenario, self._options, self._runs = scenario, options, runs
        self._run = runs[options.mode]

    @property
    def total_bill(self) -> float:
        return self._run.total_bill

    @property
    def total_cost(self) -> float:
        """The bills plus discomfort."""
        return self._run.total_cost

    @property
    def converged(self) -> bool:
        """Whether the homes agreed on every day."""
        return self._run.converged

    @property
    def warnings(self) -> list[str]:
        return list(self._run.warnings)

    @property
    def homes(self) -> pd.DataFrame:
        """Bills, costs and savings by `home`."""
        return frames.homes(self._run)

    @property
    def days(self) -> pd.DataFrame:
        """Cost and convergence by `date`."""
        return frames.days(self._run)

    @property
    def plans(self) -> pd.DataFrame:
        """Energy in kWh, storage levels and indoor temperature by `home` and `time`."""
        return frames.plans(self._run)

    @property
    def prices(self) -> pd.DataFrame:
        """The grid's prices and the clearing price by `time`."""
        return frames.prices(self._run)

    def write_report(self, path: PathLike = "report.html") -> Path:
        """Write the HTML page, and return its path. The first call runs the other modes, off the chain."""
        page = page_path(as_path(path))
        write_page(self._findings(), page)
        return page

    def save(self, folder: PathLike) -> None:
        """Write all that `wattmesh run --out` does."""
        export.write_run(self._run, as_path(folder))
        write_report(self._findings(), as_path(folder))

    def _findings(self) -> Findings:
        if len(self._runs) < len(MODES):
            with start_workers(self._scenario, self._options) as workers:
                self._runs = four_modes(self._scenario, self._options, workers, self._runs)
        return findings_of(self._runs, self._run.mode)

    def _title(self) -> str:
        mode, against = MODES[self._run.mode], MODES[self._run.baseline_mode]
        return f"{display.title(self._scenario)}; {mode.meaning} against {against.meaning}, with foresight"

    def __repr__(self) -> str:
        return f"<Result {self._title()}>"

    def _repr_html_(self) -> str:
        return display.as_html(self._title(), self.homes, self.warnings)


class Comparison:
    """The four modes of a scenario. `comparison["tem"]` is one mode's `Result`."""

    # Without this, Python would iterate by trying the modes 0, 1, 2 and so on.
    __iter__ = None

    def __init__(
        self, scenario: internal.ScenarioData, options: Options, comparison: compare.ModeComparison
    ) -> None:
        self._scenario, self._options, self._comparison = scenario, options, comparison

    def __getitem__(self, mode: str) -> Result:
        return Result(self._scenario, replace(self._options, mode=mode), self._comparison.runs)

    @property
    def warnings(self) -> list[str]:
        return self._comparison.warnings

    @property
    def modes(self) -> pd.DataFrame:
        """The community's figures by `mode`."""
        return frames.modes(self._comparison)

    @property
    def bills(self) -> pd.DataFrame:
        """By `home`, with a column for each mode."""
        return pd.DataFrame({mode: self[mode].homes["bill"] for mode in MODES})

    def write_report(self, path: PathLike = "report.html") -> Path:
        """Write the HTML page, and return its path."""
        return self["tem"].write_report(path)

    def save(self, folder: PathLike) -> None:
        """Write all that `wattmesh compare --out` does."""
        export.write_comparison(self._comparison, as_path(folder))
        write_report(findings_of(self._comparison.runs, "tem"), as_path(folder))

    def __repr__(self) -> str:
        return f"<Comparison {display.title(self._scenario)}>"

    def _repr_html_(self) -> str:
        return display.as_html(
            f"{display.title(self._scenario)}; with perfect forecasts", self.modes, self.warnings
        )
