"""`wattmesh status`: the network, the day, the round and who is missing."""

import click

from wattmesh.cli.output import json_option, print_json
from wattmesh.cli.services import address


@click.command("status")
@click.option("--rpc", multiple=True, required=True, metavar="URL", help="A node. Repeat it to name spares.")
@click.option("--registry", type=address, metavar="ADDRESS", help="The community, if the chain has several.")
@json_option
def command(rpc: tuple[str, ...], registry: str | None, as_json: bool) -> None:
    """Show the network, the latest days and who is missing."""
    from wattmesh.aggregator.overview import overview

    found = overview(rpc, registry)
    if as_json:
        print_json(found)
        return
    click.echo("Chain {chain_id} at block {block}; {node} has {peers} peers.".format(**found))
    if found["registry"] is None:
        click.echo("No community has been founded here.")
        return
    click.echo(
        f"Community {found['registry']}: {len(found['members'])} homes, "
        f"{found['settled_days']} days settled, {found['pool']:,.2f} in the pool."
    )
    if found["live"] and found["live"]["time"]:
        click.echo("Live price {price:.4f} from {time}, among {homes} homes.".format(**found["live"]))
    for day in found["days"]:
        state = "settled" if day["settled"] else f"waiting for {day['waiting_for']}"
        click.echo(f"{day['date']}  {day['phase']}, round {day['round']}, {day['homes']} homes; {state}")
        for home in day["missing"]:
            click.echo(f"  missing {home}")
    for home, owed in found["arrears"].items():
        click.echo(f"{home} {'owes' if owed > 0 else 'is owed'} {abs(owed):,.2f}")
