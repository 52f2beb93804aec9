"""`wattmesh status`: the network, the day, the round and who is missing."""

from datetime import date
from pathlib import Path
from typing import Any

import click

from wattmesh.cli.output import json_option, print_json
from wattmesh.cli.services import address, load_operator
from wattmesh_core.errors import WattmeshError
from wattmesh_core.service.health import last_beat


@click.command("status")
@click.option("--rpc", multiple=True, metavar="URL", help="A node. Repeat it to name spares.")
@click.option("--registry", type=address, metavar="ADDRESS", help="The community, if the chain has several.")
@click.option(
    "--config",
    type=click.Path(path_type=Path),
    help="aggregator.yaml: shows its service's warnings, with names.",
)
@json_option
def command(rpc: tuple[str, ...], registry: str | None, config: Path | None, as_json: bool) -> None:
    """Show the network, the latest days, who is missing and what needs the operator."""
    from wattmesh.aggregator.status.overview import overview

    names, today = {}, date.today()
    if config:
        operator = load_operator(config)
        found = overview(rpc or operator.config.rpc, registry or operator.registry, operator)
        names = {home: each.label for each in operator.members.load() for home in each.addresses}
        today = operator.config.clock().today(operator.config.zone)
        found["warnings"] = _service_warnings(
            operator.config.path(operator.config.state_dir), found["warnings"]
        )
    elif rpc:
        found = overview(rpc, registry)
    else:
        raise click.UsageError("Missing option '--rpc' or '--config'.")
    if as_json:
        print_json(found)
        return
    click.echo("Chain {chain_id} at block {block}; {node} has {peers} peers.".format(**found))
    if found["registry"] is None:
        click.echo("No community has been founded here.")
    else:
        _show_community(found, names, today)
    for warning in found["warnings"]:
        click.echo("Warning: {problem} {advice}".format(**warning))


def _show_community(found: dict[str, Any], names: dict[str, str], today: date) -> None:
    click.echo(
        f"Community {found['registry']}: {len(found['members'])} homes, "
        f"{found['settled_days']} days settled, {found['pool']:,.2f} in the pool."
    )
    if found["live"] and found["live"]["time"]:
        click.echo("Live price {price:.4f} from {time}, among {homes} homes.".format(**found["live"]))
    for day in found["days"]:
        state = "settled" if day["settled"] else f"waiting for {day['waiting_for']}"
        click.echo(f"{day['date']}  {day['phase']}, round {day['round']}, {day['homes']} homes; {state}")
        is_due = day["waiting_for"] not in ("readings", "plans") or day["date"] < today.isoformat()
        for home in day["missing"] if is_due else ():
            click.echo(f"  missing {names.get(home, home)}")


def _service_warnings(state_dir: Path, public: list[dict[str, str]]) -> list[dict[str, str]]:
    from wattmesh.aggregator.status.notices import Notice

    try:
        return last_beat(state_dir).get("warnings") or public
    except WattmeshError as error:
        return [Notice("service", "", "The aggregator is down.", str(error))._asdict(), *public]
