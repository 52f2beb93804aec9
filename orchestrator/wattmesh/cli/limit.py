"""`wattmesh aggregator limit`: the operator tightens the feeder's limit for a period."""

import json
from pathlib import Path

import click

from wattmesh.cli.output import json_option, show
from wattmesh.cli.services import config_argument


@click.command()
@config_argument
@click.option("--import-kw", type=float, help="The most that the street draws in all.")
@click.option("--export-kw", type=float, help="The most that it feeds in.")
@click.option("--minutes", type=float, required=True, help="How long it holds. 0 lifts the last one.")
@click.option("--start", metavar="TIME", help="Such as 2025-07-01T17:00.  [default: now]")
@json_option
def limit(config: Path, as_json: bool, **given: object) -> None:
    """Tighten the feeder's limit for a period, in place of any earlier such order."""
    from wattmesh.aggregator.days.feeder import Tightening, describe, tighten
    from wattmesh.aggregator.operator import Operator

    wanted, operator = Tightening.parse(json.dumps(given).encode()), Operator(config)
    restriction = tighten(operator, wanted)
    limits = wanted.model_dump(include={"import_kw", "export_kw"})
    text = describe(wanted, restriction, operator.config)
    show({"start": restriction.start, "end": restriction.end, **limits}, text, as_json)
