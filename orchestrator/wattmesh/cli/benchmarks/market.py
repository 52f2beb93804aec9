"""`wattmesh bench market`"""

from pathlib import Path

import click

from wattmesh.cli.output import json_option, print_json, progress
from wattmesh.simulation.options import PROTOCOLS, cores

# Beyond this, `pairwise` takes minutes and is measured only when asked for by name.
PAIRWISE_HOMES = 20
COLUMNS = {
    "Homes": ("homes", ","),
    "Rounds": ("rounds", ""),
    "Gap": ("gap", ".0e"),
    "Total s": ("seconds", ".1f"),
    "Day s": ("market_seconds", ".2f"),
    "Bytes": ("bytes_per_home_round", ",.0f"),
    "Gas": ("gas_per_home_round", ".3g"),
    "MB": ("memory_mb", ",.0f"),
}


@click.command()
@click.argument("scenario", required=False, type=click.Path(path_type=Path))
@click.option(
    "--homes",
    multiple=True,
    type=click.IntRange(3),
    help="Generate a day for this many. Repeatable.  [default: 10]",
)
@click.option("--seed", default=1, show_default=True, help="Of the generated homes.")
@click.option(
    "--protocol",
    "protocols",
    multiple=True,
    type=click.Choice(PROTOCOLS),
    help=f"Only this one.  [default: all, and pairwise up to {PAIRWISE_HOMES} homes]",
)
@click.option("--chain", type=click.Choice(("devnet", "none")), default="devnet", show_default=True)
@click.option("--rpc", multiple=True, metavar="URL", help="Use a running network.")
@json_option
def command(
    scenario: Path | None,
    homes: tuple[int, ...],
    seed: int,
    protocols: tuple[str, ...],
    chain: str,
    rpc: tuple[str, ...],
    as_json: bool,
) -> None:
    """Rounds, time, bytes, gas and memory of the protocols, beside a central solve."""
    from wattmesh.bench.market import measure_all
    from wattmesh.bench.market_trial import CENTRAL, Trial
    from wattmesh.cli.tables import console, table
    from wattmesh.scenario import load_scenario

    if scenario and homes:
        raise click.UsageError("Give either SCENARIO or --homes.")
    rows = []
    for count in [len(load_scenario(scenario).homes)] if scenario else homes or [10]:
        chosen = protocols or [name for name in PROTOCOLS if name != "pairwise" or count <= PAIRWISE_HOMES]
        rows += measure_all(
            Trial(CENTRAL, str(scenario) if scenario else None, count, seed, chain, rpc), chosen, progress
        )
    if as_json:
        print_json({"cores": cores(), "chain": "rpc" if rpc else chain, "runs": rows})
        return
    shown = table("Method", *COLUMNS)
    for row in rows:
        method = row["method"] + ("" if row.get("converged", True) else " (failed)")
        shown.add_row(
            method, *(format(row[key], spec) if key in row else "" for key, spec in COLUMNS.values())
        )
    console().print(shown)
    click.echo(
        f"On {cores()} cores. Total includes start-up; Day runs from tariff to payment.\n"
        "Bytes and gas are one home's in one round. MB is the peak of all processes together."
    )
