"""`wattmesh run`"""

from pathlib import Path
from typing import Any

import click

from wattmesh.cli.market import run_and_show, run_options


@click.command()
@click.argument("scenario", type=click.Path(path_type=Path))
@run_options
def command(scenario: Path, **given: Any) -> None:
    """Plan, agree and pay each day of a scenario, with perfect forecasts.

    SCENARIO is a scenario.yaml or its folder. Unless told otherwise, this starts its own devnet.
    """
    from wattmesh.scenario import load_scenario

    run_and_show(load_scenario(scenario), **given)
