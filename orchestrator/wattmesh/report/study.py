"""Choosing the days of a report, and running the modes that it still lacks."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import date, timedelta
from functools import partial

from wattmesh.replaying.options import LEAST_HISTORY_DAYS, ReplayOptions
from wattmesh.scenario import ScenarioData
from wattmesh.simulation.options import MODES, Options
from wattmesh.simulation.result import DayResult, RunResult
from wattmesh.simulation.run import run_scenario
from wattmesh.simulation.suitability import choose_protocol
from wattmesh.simulation.workers import Workers
from wattmesh_core.errors import InputError

# Ten homes for an hourly year fit, and take minutes.
MOST_HOME_SLOTS = 100_000
FEWEST_SAMPLED_DAYS = 24
# A chain changes no figure, so `report` waits for one only where that takes seconds.
MOST_HOME_DAYS_ON_CHAIN = 100
MOST_DAYS_ON_CHAIN = 14

DayDone = Callable[[str, DayResult], None]
"""A progress callback, which gets the mode and its latest day."""


def between(scenario: ScenarioData, first: date | None, last: date | None) -> ScenarioData:
    """The scenario from `first` to `last`, both included."""
    days = tuple(day for day in scenario.days if (first or date.min) <= day.slots.date <= (last or date.max))
    if not days:
        raise InputError(
            f"{scenario.name} has no day from {first or 'its start'} to {last or 'its end'}. "
            f"Choose days from {scenario.days[0].slots.date} to {scenario.days[-1].slots.date}, "
            "the earlier one first."
        )
    return replace(scenario, days=days)


def default_stride(scenario: ScenarioData) -> int:
    """N, where one day in N is run. Never a multiple of 7, which would meet only one day of the week."""
    home_slots = len(scenario.homes) * sum(len(day.slots) for day in scenario.days)
    stride = max(1, min(math.ceil(home_slots / MOST_HOME_SLOTS), len(scenario.days) // FEWEST_SAMPLED_DAYS))
    return stride - 1 if stride % 7 == 0 else stride


def replay_options(scenario: ScenarioData, shown: ScenarioData, workers: int | None) -> ReplayOptions | None:
    """A replay of the `shown` days that have enough history, up to `MOST_HOME_SLOTS`. None if none has."""
    if len(scenario.days) <= LEAST_HISTORY_DAYS:
        return None
    first, last = shown.days[0].slots.date, shown.days[-1].slots.date
    if first < scenario.days[LEAST_HISTORY_DAYS].slots.date:
        first = ReplayOptions().for_scenario(scenario).first or first
        first = max(min(first, last), scenario.days[LEAST_HISTORY_DAYS].slots.date)
    days = max(1, MOST_HOME_SLOTS // (len(scenario.homes) * len(scenario.days[0].slots)))
    last = min(last, first + timedelta(days - 1))
    return ReplayOptions(first=first, last=last, workers=workers) if first <= last else None


def default_chain(scenario: ScenarioData) -> str:
    days = len(scenario.days)
    quick = days <= MOST_DAYS_ON_CHAIN and days * len(scenario.homes) <= MOST_HOME_DAYS_ON_CHAIN
    return "devnet" if quick else "none"


def four_modes(
    scenario: ScenarioData,
    options: Options,
    workers: Workers,
    have: Mapping[str, RunResult],
    day_done: DayDone = lambda _mode, _day: None,
) -> dict[str, RunResult]:
    """A run of each mode, reusing those in `have`. Only `options.mode` may use a chain."""
    runs = dict(have)
    for mode in sorted(MODES.keys() - have, key=lambda mode: (mode != options.mode, mode)):
        chosen = options if mode == options.mode else _comparison_options(scenario, options, mode)
        runs[mode] = run_scenario(scenario, chosen, workers=workers, day_done=partial(day_done, mode))
    return runs


def _comparison_options(scenario: ScenarioData, options: Options, mode: str) -> Options:
    off_chain = replace(options, mode=mode, chain="none", rpc=(), key_file=None)
    try:
        choose_protocol(scenario, off_chain)
    except InputError:
        # The protocol was named for a mode without trades, and cannot carry these homes in one with them.
        return replace(off_chain, protocol=None, rho=None, fading_rho=False)
    return off_chain
