"""What `run` and `compare` return."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from wattmesh import scenario as internal
from wattmesh.api import display, frames
from wattmesh.api.scenarios import PathLike, as_path
from wattmesh.report.analysis import findings_of, peak_kw, prices_of
from wattmesh.report.files import page_path, write_page, write_report
from wattmesh.report.findings import Findings
from wattmesh.report.study import four_modes
from wattmesh.simulation import compare, export
from wattmesh.simulation.options import MODES, Options
from wattmesh.simulation.result import RunResult
from wattmesh.simulation.run import start_workers
from wattmesh_agent.devices.kinds import KEYED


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
        return pd.DataFrame(
            {name: [getattr(home, name) for home in self._run.homes] for name in export.HOME_COLUMNS},
            index=pd.Index([home.id for home in self._run.homes], name="home"),
        )

    @property
    def days(self) -> pd.DataFrame:
        """Cost and convergence by `date`."""
        names = ("total_cost", "converged", "rounds", "max_imbalance_kwh")
        return pd.DataFrame(
            {name: [getattr(day, name) for day in self._run.days] for name in names},
            index=pd.DatetimeIndex([day.slots.date for day in self._run.days], name="date"),
        )

    @property
    def plans(self) -> pd.DataFrame:
        """Energy in kWh, storage levels and indoor temperature by `home` and `time`."""
        run, homes = self._run, [home.id for home in self._run.homes]
        pieces = [day.plans[home].columns() for home in homes for day in run.days]
        devices = [*KEYED, *(device for plan in run.days[0].plans.values() for device in plan.devices)]
        levels = sorted({level for device in devices if (level := device.outputs.level)})
        absent = {name: 0.0 for piece in pieces for name in piece if name not in levels}
        absent |= dict.fromkeys(levels, np.nan)
        columns = {
            name: [piece.get(name, np.full(len(piece["grid_kwh"]), blank)) for piece in pieces]
            for name, blank in absent.items()
        }
        return frames.by_home_and_time(homes, [day.slots for day in run.days], columns)

    @property
    def prices(self) -> pd.DataFrame:
        """The grid's prices and the clearing price by `time`."""
        return pd.DataFrame(prices_of(self._run), index=frames.times([day.slots for day in self._run.days]))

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
        rows = {
            mode: {
                "total_bill": run.total_bill,
                "total_cost": run.total_cost,
                "saving_share": self._comparison.saving(mode),
                "peak_kw": peak_kw(run),
                "converged": run.converged,
                "rounds": run.rounds,
                "central_cost": self._comparison.central_costs[mode],
                "gap": self._comparison.gap(mode),
            }
            for mode, run in self._comparison.runs.items()
        }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("mode")

    @property
    def bills(self) -> pd.DataFrame:
        """By `home`, with a column for each mode."""
        return pd.DataFrame({mode: self[mode].homes["bill"] for mode in MODES})

    def write_report(self, path: PathLike = "report.html") -> Path:
        """Write the HTML page, and return its path."""
        return self["tem"].write_report(path)

    def save(self, folder: PathLike) -> None:
        """Write all that `wattmesh compare --out` does."""
        self._comparison.write(as_path(folder))
        write_report(findings_of(self._comparison.runs, "tem"), as_path(folder))

    def __repr__(self) -> str:
        return f"<Comparison {display.title(self._scenario)}>"

    def _repr_html_(self) -> str:
        return display.as_html(
            f"{display.title(self._scenario)}; with perfect forecasts", self.modes, self.warnings
        )
