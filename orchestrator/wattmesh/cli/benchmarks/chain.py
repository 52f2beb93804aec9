"""`wattmesh bench chain`"""

import math
from pathlib import Path
from typing import Any

import click

from wattmesh.cli.output import given_flag, json_option, print_json, progress, warn
from wattmesh_core.errors import WattmeshError

LOADS = ("transfers", "market", "burst")
SECONDS = 32
MAX_RATE = 100_000
BUSY_PERCENT = 15
OWN_NETWORK = ("validators", "observers", "node_binary", "link_kbit")
COLUMNS = ("Rate", "TPS", "p50 ms", "p99 ms", "Msgs", "Bytes", "CPU %", "MB", "Disk kB")


def _rates(
    _context: click.Context, _option: click.Parameter, given: tuple[str, ...]
) -> tuple[float | None, ...]:
    try:
        rates = tuple(None if word == "max" else float(word) for word in given)
        if all(rate is None or 0.1 <= rate <= MAX_RATE for rate in rates):
            return rates
    except ValueError:
        pass
    raise click.BadParameter(f"give transactions a second, from 0.1 to {MAX_RATE}, or max.")


@click.command(context_settings={"show_default": True})
@click.option(
    "--seconds",
    type=click.IntRange(1),
    help=f"Of load, shared among all trials; setting up is extra.  [default: {SECONDS}; a soak has no limit]",
)
@click.option("--load", "loads", multiple=True, type=click.Choice(LOADS), default=LOADS, help="Repeatable.")
@click.option(
    "--rate",
    "rates",
    multiple=True,
    default=("100", "max"),
    callback=_rates,
    help="Transactions a second, or max to saturate. Repeatable.",
)
@click.option(
    "--window",
    type=click.IntRange(1, 30_000),
    help="At max, how many may await their receipt.  [default: 2048; on slow links, --link-kbit if less]",
)
@click.option("--homes", type=click.IntRange(3, 2000), default=10, help="In the rounds of the market load.")
@click.option("--burst-homes", type=click.IntRange(3, 10_000), default=1000, help="That submit all at once.")
@click.option("--validators", multiple=True, type=click.IntRange(1, 40), default=(5,), help="Repeatable.")
@click.option("--observers", type=click.IntRange(0, 10), default=1, help="Nodes that only follow.")
@click.option("--baseline/--no-baseline", default=True, help="Measure classic IBFT as well.")
@click.option("--node-binary", type=click.Path(path_type=Path), help="Another wattmesh-node, or GoQuorum.")
@click.option(
    "--link-kbit",
    type=click.IntRange(32, 1_000_000),
    help="Put each node behind a link of this many kbit/s, in network namespaces. Needs root.",
)
@click.option(
    "--soak-blocks", type=click.IntRange(1, 10**7), help="Instead of the trials, follow memory over so many."
)
@click.option("--rpc", multiple=True, metavar="URL", help="Load a running network. What it adds stays there.")
@click.option("--ws", multiple=True, metavar="URL", help="The WebSocket of each --rpc, if on another port.")
@json_option
def command(as_json: bool, seconds: float | None, **options: Any) -> None:
    """Throughput, latency, memory and messages of the chain, beside classic IBFT."""
    _check(options)
    from wattmesh.bench.chain.plan import BenchPlan, run

    if options["soak_blocks"]:
        options["baseline"] = False
    report = run(BenchPlan(seconds or (math.inf if options["soak_blocks"] else SECONDS), **options), progress)
    trials = [trial for one in report["runs"] for trial in one["trials"]]
    for trial in trials:
        if trial["successful"] < trial["sent"]:
            lost = ", ".join(f"{trial[key]:,} {key}" for key in ("reverted", "refused", "unconfirmed"))
            reasons = "".join(f" The node said: {reason}." for reason in trial["refusals"])
            warn(f"{trial['load']}: of {trial['sent']:,} sent, {lost}. They are not counted.{reasons}")
    others = max(trial["cpu_percent"]["other_programs"] or 0 for trial in trials)
    if others > BUSY_PERCENT * report["cores"]:
        warn(f"other programs took up to {others:.0f} % of a core. An idle machine gives truer times.")
    if not any(trial["successful"] for trial in trials):
        raise WattmeshError("no transaction succeeded. The network must have free gas and take new accounts.")
    if as_json:
        print_json(report)
    else:
        _show(report)


def _check(options: dict[str, Any]) -> None:
    if options["rpc"] and (flag := given_flag(OWN_NETWORK)):
        raise click.UsageError(f"{flag} is for a network of our own. Drop it, or --rpc.")
    if options["ws"] and len(options["ws"]) != len(options["rpc"]):
        raise click.UsageError("Give one --ws for each --rpc, or none.")
    if not all(url.startswith(("ws://", "wss://")) for url in options["ws"]):
        raise click.UsageError("Write --ws as ws://HOST:PORT.")


def _show(report: dict[str, Any]) -> None:
    from wattmesh.cli.tables import console, table

    for one in report["runs"]:
        shown = table("Load", *COLUMNS)
        shown.collapse_padding = True
        for trial in one["trials"]:
            disk = trial["disk_growth_bytes"]
            figures = (
                trial["tps"],
                *(trial["latency_ms"][rank] for rank in ("p50", "p99")),
                trial["messages_per_block"],
                trial["bytes_per_block"],
                trial["cpu_percent"]["validator"],
                trial["validator_rss_mb"],
                disk and disk / 1000,
            )
            cells = ("-" if figure is None else f"{figure:,.0f}" for figure in figures)
            shown.add_row(trial["load"], f"{trial['rate']:g}" if trial["rate"] else "max", *cells)
        click.echo(
            f"{one['validators']} validators, {one['consensus']}" if one["validators"] else one["client"]
        )
        console().print(shown)
    driver = max(trial["cpu_percent"]["driver"] or 0 for one in report["runs"] for trial in one["trials"])
    click.echo(
        f"On {report['cores']} cores, of which the driver took up to {driver:.0f} % of one.\n"
        "Messages and bytes are those of consensus for one block, from all nodes.\n"
        "CPU, memory and disk growth are one validator's."
    )
