"""`wattmesh check`"""

from pathlib import Path

import click

from wattmesh.cli.output import json_option, show, warn


@click.command()
@click.argument("path", metavar="SCENARIO", type=click.Path(path_type=Path))
@json_option
def command(path: Path, as_json: bool) -> None:
    """Validate a scenario and say what it holds.

    SCENARIO is a YAML file, or a folder with a scenario.yaml. A fault exits 2 with its place and its fix.
    """
    from wattmesh.scenario import load_scenario
    from wattmesh.scenario.summary import describe, summarise

    scenario = load_scenario(path)
    warn(*scenario.warnings)
    show(summarise(scenario), describe(scenario), as_json)
