"""`wattmesh health`: whether a service lives."""

from pathlib import Path

import click

from wattmesh.cli.output import json_option, show
from wattmesh_core.errors import WattmeshError
from wattmesh_core.service.health import last_beat


@click.command("health")
@click.argument("state_dir", type=click.Path(path_type=Path))
@click.option("--chain", is_flag=True, help="Also fail while it has no contact with its community.")
@json_option
def command(state_dir: Path, chain: bool, as_json: bool) -> None:
    """Check the agent or aggregator that runs in STATE_DIR."""
    beat = last_beat(state_dir)
    contact = (
        "in contact with its community." if beat["chain"] else f"out of contact. {beat['problem'] or ''}"
    )
    summary = f"The {beat['service']} runs, and is {contact}".strip()
    if chain and not beat["chain"]:
        raise WattmeshError(summary)
    problem = beat["chain"] and beat.get("problem")
    show(beat, f"{summary}\n{problem}" if problem else summary, as_json)
