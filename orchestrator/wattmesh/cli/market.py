"""The options and the output that `run`, `demo` and `compare` share."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from wattmesh.cli.output import json_option, print_json, progress, warn
from wattmesh.simulation.options import MODES, PROTOCOLS, Options

if TYPE_CHECKING:
    from wattmesh.scenario import Scenario

Command = Callable[..., None]
_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)

_MARKET = (
    click.option(
        "--protocol", type=click.Choice(PROTOCOLS), help=f"How homes agree.  [default: {PROTOCOLS[0]}]"
    ),
    click.option(
        "--max-rounds", type=click.IntRange(1, 60_000), help="Rounds a day before homes plan alone."
    ),
    click.option("--rho", help="ADMM's penalty: a number, or 1/k for the paper's rule.  [default: derived]"),
    click.option(
        "--workers", type=click.IntRange(0, 256), help="Processes for the homes.  [default: one a core]"
    ),
    click.option(
        "--out", type=click.Path(file_okay=False, path_type=Path), help="Write results to this folder."
    ),
    json_option,
)
_CHAIN = (
    click.option(
        "--mode",
        type=click.Choice(tuple(MODES)),
        default="tem",
        show_default=True,
        help="; ".join(f"{name}: {mode.meaning}" for name, mode in MODES.items()) + ".",
    ),
    click.option(
        "--chain",
        type=click.Choice(("devnet", "none")),
        default="devnet",
        show_default=True,
        help="Start a devnet, or use the contracts' twin in memory.",
    ),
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


def market_options(command: Command) -> Command:
    for option in reversed(_MARKET):
        command = option(command)
    return command


def run_options(command: Command) -> Command:
    for option in reversed(_CHAIN + _MARKET):
        command = option(command)
    return command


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


def run_and_show(scenario: "Scenario", out: Path | None, as_json: bool, **given: Any) -> None:
    from wattmesh.cli.tables import print_run
    from wattmesh.simulation.export import prepare_folder, write_run
    from wattmesh.simulation.run import run_scenario

    options = options_from(**given)
    if out:
        prepare_folder(out)
    result = run_scenario(scenario, options, progress)
    for warning in result.warnings:
        warn(warning)
    if out:
        write_run(result, out)
        progress(f"Wrote the results to {out}")
    if as_json:
        print_json(result.to_json())
    else:
        print_run(result)
