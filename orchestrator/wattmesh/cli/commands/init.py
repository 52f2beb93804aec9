"""`wattmesh init`"""

import shlex
from pathlib import Path

import click

from wattmesh.cli.output import json_option, show


@click.command()
@click.argument("folder", metavar="DIR", type=click.Path(file_okay=False, path_type=Path))
@click.option("--homes", default=10, show_default=True, help="How many homes.")
@click.option("--days", default=1, show_default=True, help="How many days.")
@click.option("--seed", default=1, show_default=True, help="The same seed gives the same community.")
@json_option
def command(folder: Path, homes: int, days: int, seed: int, as_json: bool) -> None:
    """Write a synthetic scenario to edit.

    DIR gets a commented scenario.yaml and its series.csv. Existing files are never overwritten.
    """
    from wattmesh.scenario import generate, write_scenario
    from wattmesh.scenario.summary import describe, summarise

    scenario = generate(homes, days, seed)
    note = (
        f"Made-up homes from `wattmesh init --homes {homes} --days {days} --seed {seed}`. "
        "Remove `synthetic` once the series holds your own data."
    )
    path = write_scenario(scenario, folder, [note])
    text = f"{describe(scenario)}\n\nEdit {path}, then: wattmesh run {shlex.quote(str(folder))}"
    show({"scenario": str(path), **summarise(scenario)}, text, as_json)
