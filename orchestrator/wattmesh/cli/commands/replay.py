"""`wattmesh replay`: what a street would really pay."""

from datetime import datetime
from pathlib import Path
from typing import Any

import click

from wattmesh.cli.market import out_option, replay_and_warn, workers_option
from wattmesh.cli.output import json_option, print_json, progress

_DATE = click.DateTime(["%Y-%m-%d"])


def _false_bids(
    _context: click.Context, _option: click.Parameter, given: tuple[str, ...]
) -> dict[str, float]:
    try:
        return {home: float(kw) for home, kw in (each.rsplit("=", 1) for each in given)}
    except ValueError:
        raise click.BadParameter("write HOME=KW, such as h03=-20.") from None


@click.command("replay")
@click.argument("scenario", type=click.Path(path_type=Path))
@click.option(
    "--from", "first", type=_DATE, metavar="DATE", help="The first day billed.  [default: the 15th]"
)
@click.option("--to", "last", type=_DATE, metavar="DATE", help="The last day billed.")
@click.option(
    "--chain", is_flag=True, help="Run on a devnet, not on the contracts' twin. The bills are the same."
)
@click.option(
    "--late",
    "late_minutes",
    type=click.IntRange(0, 15),
    metavar="MINUTES",
    help="Clear every five minutes, on readings this late.  [default: each slot is measured at once]",
)
@click.option(
    "--noise",
    type=click.FloatRange(0, 2),
    default=0.0,
    help="How load and sun vary within a slot, such as 0.4.",
)
@click.option("--seed", type=click.IntRange(0), default=1, show_default=True, help="Of the noise.")
@click.option(
    "--forecast",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="A CSV file of time, home and renewable_kwh or outdoor_c, as known the day before.",
)
@click.option(
    "--false-bid",
    "false_bids",
    multiple=True,
    metavar="HOME=KW",
    callback=_false_bids,
    help="Have a home add this power to each of its bids.",
)
@workers_option
@out_option("meters.csv")
@json_option
def command(
    scenario: Path,
    first: datetime | None,
    last: datetime | None,
    out: Path | None,
    as_json: bool,
    **given: Any,
) -> None:
    """Live through recorded days with no sight ahead, and compare the bills.

    SCENARIO is a scenario.yaml or its folder. The days before --from are history, for the forecasts.
    """
    from wattmesh.cli.tables import print_replay
    from wattmesh.replaying.export import write_replay
    from wattmesh.replaying.options import ReplayOptions
    from wattmesh.report.files import PAGE_FILE, write_page
    from wattmesh.report.replayed import replay_findings
    from wattmesh.scenario import load_scenario
    from wattmesh.simulation.export import prepare_folder

    options = ReplayOptions(
        first=first.date() if first else None, last=last.date() if last else None, **given
    )
    loaded = load_scenario(scenario)
    if out:
        prepare_folder(out)
    result = replay_and_warn(loaded, options)
    findings = replay_findings(result)
    if out:
        write_replay(result, out)
        write_page(findings, out / PAGE_FILE)
        progress(f"Wrote {out / PAGE_FILE}, with meters.csv and replay.json beside it.")
    if as_json:
        print_json(result.to_json())
    else:
        print_replay(findings)
