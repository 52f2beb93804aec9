"""The four modes side by side, each held against a central solve."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from wattmesh.central import solve_central
from wattmesh.scenario import ScenarioData
from wattmesh.simulation.export import write_result, write_run
from wattmesh.simulation.options import MODES, Options
from wattmesh.simulation.result import RunResult
from wattmesh.simulation.run import Progress, run_scenario, start_workers
from wattmesh.simulation.suitability import choose_protocol
from wattmesh_core.day import HomeState


@dataclass(frozen=True)
class ModeComparison:
    runs: Mapping[str, RunResult]
    """By mode."""
    central_costs: Mapping[str, float]

    def gap(self, mode: str) -> float:
        """How far the market's cost lies above the central optimum, as a share of it."""
        return _share(self.runs[mode].total_cost - self.central_costs[mode], self.central_costs[mode])

    def saving(self, mode: str) -> float:
        """As a share of the cost with no markets."""
        without = self.runs["bs1"].total_cost
        return _share(without - self.runs[mode].total_cost, without)

    @property
    def warnings(self) -> list[str]:
        """Each once, with its modes unless all have it."""
        modes: dict[str, list[str]] = {}
        for mode, run in self.runs.items():
            for warning in run.warnings:
                modes.setdefault(warning, []).append(mode)
        return [
            text if len(them) == len(self.runs) else f"{', '.join(them)}: {text}"
            for text, them in modes.items()
        ]

    def to_json(self) -> dict[str, Any]:
        return {
            mode: run.to_json() | {"central_cost": self.central_costs[mode], "gap": self.gap(mode)}
            for mode, run in self.runs.items()
        }

    def write(self, folder: Path) -> None:
        for mode, run in self.runs.items():
            write_run(run, folder / mode)
        write_result(folder / "comparison.json", json.dumps(self.to_json(), indent=2) + "\n")


def _share(part: float, whole: float) -> float:
    return part / abs(whole) if abs(whole) > 1e-6 else 0.0


def central_cost(scenario: ScenarioData, result: RunResult) -> float:
    """The optimum of each day from the storage levels and temperatures that the run began it with."""
    mode, total = MODES[result.mode], 0.0
    states = {home.id: HomeState() for home in scenario.homes}
    for day, ran in zip(scenario.days, result.days, strict=True):
        homes = [(home, day.forecasts[home.id], states[home.id]) for home in scenario.homes]
        total += solve_central(
            homes,
            day.slots,
            day.tariff,
            vertical=mode.vertical,
            trading=mode.trading,
            limits=day.limits,
            own={home: day.tariff_of(home) for home in day.tariff_names},
        ).total_cost
        states = {home: plan.end_state for home, plan in ran.plans.items()}
    return total


def compare_modes(
    scenario: ScenarioData, options: Options, progress: Progress = lambda _: None
) -> ModeComparison:
    options = replace(options, chain="none")
    choose_protocol(scenario, options)
    runs = {}
    with start_workers(scenario, options) as workers:
        for mode in MODES:
            progress(f"{mode}: {MODES[mode].meaning}")
            runs[mode] = run_scenario(scenario, replace(options, mode=mode), workers=workers)
    return ModeComparison(runs, {mode: central_cost(scenario, run) for mode, run in runs.items()})
