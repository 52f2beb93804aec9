"""`wattmesh demo`"""

from typing import Any

import click

from wattmesh.cli.market import run_and_show, run_options


@click.command()
@click.option("--homes", default=10, show_default=True, help="How many homes.")
@click.option("--days", default=7, show_default=True, help="How many days.")
@click.option("--seed", default=1, show_default=True, help="The same seed gives the same community.")
@run_options
def command(homes: int, days: int, seed: int, **given: Any) -> None:
    """Run a week of a synthetic community."""
    from wattmesh.scenario import generate

    run_and_show(generate(homes, days, seed), **given)
