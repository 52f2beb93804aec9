"""The options and the output that `replay`, `run`, `demo`, `compare` and `report` share."""

import math
import time
from collections.abc import Callable
from functools import reduce
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from wattmesh.cli.output import json_option, print_json, progress, warn
from wattmesh.simulation.options import MODES, PROTOCOLS, Options

if TYPE_CHECKING:
    from wattmesh.replaying.options import ReplayOptions
    from wattmesh.replaying.result import ReplayResult
    from wattmesh.scenario import ScenarioData
    from wattmesh.simulation.result import DayResult

QUIET_SECONDS = 5
Command = Callable[..., None]
Decorator = Callable[[Command], Command]
_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
_FOLDER = click.Path(file_okay=False, path_type=Path)


def out_option(files: str) -> Decorator:
    return click.option("--out", type=_FOLDER, help=f"Write {files} and report.html to this folder.")


workers_option = click.option(
    "--workers", type=click.IntRange(0, 256), help="Processes for the homes.  [default: one a core]"
)
_MARKET = (
    click.option(
        "--protocol", type=click.Choice(PROTOCOLS), help=f"How homes agree.  [default: {PROTOCOLS[0]}]"
    ),
    click.option(
        "--max-rounds", type=click.IntRange(1, 60_000), help="Rounds a day before homes plan alone."
    ),
    click.option("--rho", help="ADMM's penalty: a number, or 1/k for the paper's rule.  [default: derived]"),
    workers_option,
)
_OUTPUT = out_option("results"), json_option
_MODE = click.option(
    "--mode",
    type=click.Choice(tuple(MODES)),
    default="tem",
    show_default=True,
    help="; ".join(f"{name}: {mode.meaning}" for name, mode in MODES.items()) + ".",
)
_NETWORK = (
    click.option(
        "--rpc", multiple=True, metavar="URL", help="Use a running network. Repeat it to name spare nodes."
    ),
    click.option("--key-file", type=_FILE, help="The aggregator's key.  [default: a fresh one]"),
    click.option("--validators", type=int, default=4, show_default=True, help="Of the devnet."),
    click.option("--node-binary", type=_FILE, help="The devnet's node.  [default: wattmesh-node]"),
    click.option(
        "--round-seconds", type=click.IntRange(1, 86_400), help="How long a round waits for a home."
    ),
)


def _chain_option(default: str | None, shown: str) -> Decorator:
    return click.option(
        "--chain",
        type=click.Choice(("devnet", "none")),
        default=default,
        help=f"Start a devnet, or use the contracts' twin in memory.  [default: {shown}]",
    )


def _all_of(*options: Decorator) -> Decorator:
    return lambda command: reduce(lambda done, option: option(done), reversed(options), command)


replay_option = click.option(
    "--replay/--no-replay",
    default=True,
    help="Lead with a replay, which has no perfect forecasts.  [default: on]",
)
market_options = _all_of(*_MARKET, *_OUTPUT)
run_options = _all_of(_MODE, _chain_option("devnet", "devnet"), *_NETWORK, *_MARKET, *_OUTPUT)
report_options = _all_of(_MODE, _chain_option(None, "devnet for a short series"), *_NETWORK, *_MARKET)


def options_from(rho: str | None, **given: Any) -> Options:
    if rho is None:
        return Options(**given)
    try:
        value = float(rho.removesuffix("/k"))
    except ValueError:
        value = math.nan
    if not 1e-9 <= value <= 1e9:
        raise click.BadParameter(f"{rho!r}. Give a positive number such as 0.5, or 1/k.", param_hint="--rho")
    return Options(rho=value, fading_rho=rho.endswith("/k"), **given)


def replay_and_warn(scenario: "ScenarioData", options: "ReplayOptions") -> "ReplayResult":
    from wattmesh.replaying.run import replay_scenario

    shown = 0.0

    def day_done(done: int, days: int) -> None:
        nonlocal shown
        if done == days or time.monotonic() - shown > QUIET_SECONDS:
            progress(f"Replayed day {done} of {days}.")
            shown = time.monotonic()

    options = options.for_scenario(scenario)
    progress(f"Replaying {options.first} to {options.last}, with forecasts from the past.")
    result = replay_scenario(scenario, options, day_done)
    warn(*result.warnings)
    return result


def run_and_show(
    scenario: "ScenarioData",
    out: Path | None,
    as_json: bool,
    replay: "Callable[[], ReplayResult] | None" = None,
    **given: Any,
) -> None:
    """`replay` is run after the study, and shown before it."""
    from wattmesh.cli.tables import print_replay, print_run
    from wattmesh.report.analysis import findings_of
    from wattmesh.report.files import write_report
    from wattmesh.report.replayed import replay_findings
    from wattmesh.report.study import four_modes
    from wattmesh.simulation.export import prepare_folder, write_run
    from wattmesh.simulation.run import run_scenario, start_workers

    options = options_from(**given)
    if out:
        prepare_folder(out)
    with start_workers(scenario, options) as workers:
        result = run_scenario(scenario, options, progress, workers)
        warn(*result.warnings)
        if out:
            write_run(result, out)
            progress(f"Wrote the results to {out}. Running the other modes off the chain, for the report.")
            runs = four_modes(scenario, options, workers, {result.mode: result}, DayCounter(len(result.days)))
    replayed = replay() if replay else None
    lead = replay_findings(replayed) if replayed else None
    if out:
        progress(f"Wrote {write_report(findings_of(runs, result.mode, lead), out)}")
    if as_json:
        print_json(result.to_json() | ({"replay": replayed.to_json()} if replayed else {}))
        return
    if lead:
        print_replay(lead)
        click.echo()
    print_run(result, in_full=not lead)


class DayCounter:
    """Prints progress: a line when a mode ends, and one every few seconds until then."""

    def __init__(self, days: int) -> None:
        self._days = days
        self._done = 0
        self._began = self._shown = time.monotonic()

    def __call__(self, mode: str, _day: "DayResult") -> None:
        now = time.monotonic()
        self._done += 1
        line = f"{mode} ({MODES[mode].meaning}): day {self._done} of {self._days}"
        if self._done == self._days:
            progress(line)
            self._done = 0
        elif self._done == 1:
            # The first day also starts the workers, so it says nothing about the pace.
            self._began = self._shown = now
        elif now - self._shown > QUIET_SECONDS:
            left = (now - self._began) / (self._done - 1) * (self._days - self._done)
            progress(
                f"{line}, about {f'{left / 60:.0f} min' if left > 90 else f'{left:.0f} s'} left in this mode"
            )
            self._shown = now
