"""`wattmesh report`"""

import os
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from wattmesh.cli.market import DayCounter, options_from, replay_and_warn, replay_option, report_options
from wattmesh.cli.output import given_flag, json_option, print_json, progress, warn
from wattmesh_core.errors import InputError

if TYPE_CHECKING:
    from wattmesh.report.findings import Findings

_DATE = click.DateTime(["%Y-%m-%d"])


@click.command()
@click.argument("scenario", type=click.Path(path_type=Path))
@click.option(
    "--out", type=click.Path(path_type=Path), help="The page (.html), or its folder.  [default: report.html]"
)
@click.option("--from", "first", type=_DATE, metavar="YYYY-MM-DD", help="The first day.")
@click.option("--to", "last", type=_DATE, metavar="YYYY-MM-DD", help="The last day.")
@click.option(
    "--every",
    type=click.IntRange(1),
    metavar="N",
    help="Run one day in N.  [default: 1, unless the series is very large]",
)
@replay_option
@report_options
@json_option
def command(scenario: Path, out: Path | None, as_json: bool, **given: Any) -> None:
    """Write one HTML page on who pays what.

    SCENARIO is a scenario.yaml or its folder, which is replayed if it has enough history, and studied in all
    four modes. It may also be a folder of results from --out, whose page is then drawn again.
    """
    from wattmesh.cli.tables import print_findings
    from wattmesh.report.files import PAGE_FILE, is_someone_elses, page_path, write_page
    from wattmesh.report.savings import savings_json

    if out is None and is_someone_elses(Path(PAGE_FILE)):
        raise InputError(f"{PAGE_FILE}: exists, and Wattmesh did not write it. Name another with --out.")
    path = page_path(out or Path(PAGE_FILE))
    findings = _stored(scenario, given) or _run(scenario, **given)
    warn(*findings.warnings)
    write_page(findings, path)
    if as_json:
        print_json({"report": str(path), **savings_json(findings)})
    else:
        print_findings(findings)
        click.echo(f"Open {path} in a browser.")


def _stored(source: Path, given: dict[str, Any]) -> "Findings | None":
    from wattmesh.report.files import FINDINGS_FILE, read_findings
    from wattmesh.scenario.settings import SCENARIO_FILE

    if os.path.exists(source / SCENARIO_FILE):
        return None
    path = source if source.name == FINDINGS_FILE else source / FINDINGS_FILE
    if not os.path.exists(path):
        return None
    if flag := given_flag(given):
        raise InputError(f"{source}: holds finished results. For {flag}, give their scenario.")
    return read_findings(path)


def _run(
    source: Path,
    first: datetime | None,
    last: datetime | None,
    every: int | None,
    chain: str | None,
    replay: bool,
    **given: Any,
) -> "Findings":
    from wattmesh.report import study
    from wattmesh.report.analysis import findings_of
    from wattmesh.report.replayed import replay_findings
    from wattmesh.scenario import load_scenario
    from wattmesh.simulation.run import start_workers

    loaded = load_scenario(source)
    whole = study.between(loaded, first.date() if first else None, last.date() if last else None)
    stride = every or study.default_stride(whole)
    scenario = replace(whole, days=whole.days[::stride])
    if stride > 1 and not every:
        progress(
            f"The series is large, so one day in {stride} is run: {len(scenario.days)} of {len(whole.days)}. "
            "Use --every 1 for all, or --from and --to for a part."
        )
    wants_chain = given["rpc"] or given["node_binary"]
    options = options_from(
        chain=chain or ("devnet" if wants_chain else study.default_chain(scenario)), **given
    )
    if options.chain == "none" and not chain:
        progress("Running off the chain, which is quicker and gives the same bills. See --chain.")
    with start_workers(scenario, options) as workers:
        runs = study.four_modes(scenario, options, workers, {}, DayCounter(len(scenario.days)))
    days = study.replay_options(loaded, whole, options.workers) if replay else None
    return findings_of(runs, options.mode, replay_findings(replay_and_warn(loaded, days)) if days else None)
