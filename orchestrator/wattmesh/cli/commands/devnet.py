"""`wattmesh devnet`: a local network that stays."""

from pathlib import Path
from typing import Any

import click

from wattmesh.cli.output import given_flag, json_option, print_json, progress, warn

_directory_option = click.option(
    "--dir",
    "directory",
    type=click.Path(file_okay=False, path_type=Path),
    default=Path(".wattmesh/devnet"),
    show_default=True,
    help="Where keys, chain and logs are kept.",
)
_docker_option = click.option(
    "--docker",
    is_flag=True,
    help="The compose devnet instead: validators, aggregator and homes in containers.",
)


@click.group("devnet")
def command() -> None:
    """Start, inspect or stop a local network that stays."""


@command.command()
@click.option("--validators", type=click.IntRange(min=1), help="Nodes that vote.  [default: 4, or as before]")
@click.option(
    "--observers", type=click.IntRange(min=0), help="Nodes that only follow.  [default: 0, or as before]"
)
@_directory_option
@click.option(
    "--node-binary",
    metavar="PATH",
    help="Another wattmesh-node, or a stock GoQuorum. GoQuorum listens for peers on every interface: "
    "run it only in a network namespace of its own (unshare -n).",
)
@click.option(
    "--aggregator",
    metavar="ADDRESS",
    help="Let only this account, and the homes that it admits, transact.  [default: everyone, or as before]",
)
@_docker_option
@json_option
def up(
    validators: int | None,
    observers: int | None,
    directory: Path,
    node_binary: str | None,
    aggregator: str | None,
    docker: bool,
    as_json: bool,
) -> None:
    """Start a new network, or the stopped nodes of the one in --dir."""
    if docker:
        _refuse_with_docker("directory", "node_binary", "aggregator")
        if validators != 4:
            _refuse_with_docker("validators")
        if observers:
            _refuse_with_docker("observers")
        from wattmesh.compose import commands

        _show_containers(commands.up(progress), as_json)
        return
    from wattmesh.devnet.binary import NodeBinary
    from wattmesh.devnet.layout import Layout
    from wattmesh.devnet.network import Devnet, describe
    from wattmesh.devnet.state import State

    before = State.load(directory) if Layout(directory).holds_devnet else None
    if validators is None:
        validators = before.validators if before else 4
    if observers is None:
        observers = before.observers if before else 0
    if node_binary is None and before:
        node_binary = before.node_binary
    if NodeBinary.find(node_binary).listens_beyond_loopback:
        warn(
            "GoQuorum listens for peers on every interface of this machine. "
            "Run it only in a network namespace of its own (unshare -n)."
        )
    devnet = Devnet.start(
        validators, observers=observers, directory=directory, node_binary=node_binary, aggregator=aggregator
    )
    progress(f"{'Resumed the' if before else 'Started a new'} chain. `wattmesh devnet down` stops it.")
    _show(describe(devnet), as_json)


@command.command()
@_directory_option
@_docker_option
@json_option
def status(directory: Path, docker: bool, as_json: bool) -> None:
    """Show each node's process, URL, block and peers."""
    if docker:
        _refuse_with_docker("directory")
        from wattmesh.compose import commands

        _show_containers(commands.status(), as_json)
        return
    from wattmesh.devnet.network import Devnet, describe

    _show(describe(Devnet.open(directory)), as_json)


@command.command()
@_directory_option
@click.option("--wipe", is_flag=True, help="Also delete the keys and the chain, for good.")
@_docker_option
@json_option
def down(directory: Path, wipe: bool, docker: bool, as_json: bool) -> None:
    """Stop all nodes. `up` resumes the same chain."""
    if docker:
        _refuse_with_docker("directory")
        from wattmesh.compose import commands

        description = commands.down(progress, wipe=wipe)
    else:
        from wattmesh.devnet.network import Devnet, describe

        devnet = Devnet.open(directory)
        devnet.stop(wipe=wipe)
        progress(f"Stopped. The chain in {directory} is {'deleted' if wipe else 'kept'}.")
        description = describe(devnet)
    if as_json:
        print_json(description)


def _refuse_with_docker(*names: str) -> None:
    if flag := given_flag(names):
        raise click.UsageError(
            f"{flag} does not apply to --docker, whose four validators keep their data in "
            "volumes. Leave it out; docker/.env has the settings."
        )


def _show_containers(description: dict[str, Any], as_json: bool) -> None:
    if as_json:
        print_json(description)
        return
    if not description["services"]:
        click.echo(f"The devnet {description['project']} is down. `wattmesh devnet up --docker` resumes it.")
        return
    click.echo(f"Chain {description['chain_id'] or 'not running'} in the project {description['project']}")
    nodes = {node["container"]: node for node in description["nodes"]}
    row = "{:<12} {:<11} {:<23} {:>7} {:>6}".format
    click.echo(row("Service", "State", "RPC", "Block", "Peers"))
    for service in description["services"]:
        figures = map(nodes.get(service["container"], {}).get, ("rpc", "block", "peers"))
        click.echo(
            row(service["name"], service["state"], *("" if x is None else x for x in figures)).rstrip()
        )


def _show(description: dict[str, Any], as_json: bool) -> None:
    if as_json:
        print_json(description)
        return
    click.echo(f"Chain {description['chain_id']} in {description['directory']}")
    row = "{:<5} {:<10} {:<23} {:>8} {:>7} {:>6}".format
    click.echo(row("Node", "Role", "RPC", "Process", "Block", "Peers"))
    for index, node in enumerate(description["nodes"]):
        figures = ("-" if node[key] is None else node[key] for key in ("block", "peers"))
        click.echo(row(index, node["role"], node["rpc"], node["pid"] or "stopped", *figures))
