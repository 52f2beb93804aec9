"""`wattmesh devnet`: a local network that stays."""

from pathlib import Path
from typing import Any

import click

from wattmesh.cli.output import json_option, print_json, progress, warn

_directory_option = click.option(
    "--dir",
    "directory",
    type=click.Path(file_okay=False, path_type=Path),
    default=Path(".wattmesh/devnet"),
    show_default=True,
    help="Where keys, chain and logs are kept.",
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
@json_option
def up(
    validators: int | None,
    observers: int | None,
    directory: Path,
    node_binary: str | None,
    aggregator: str | None,
    as_json: bool,
) -> None:
    """Start a new network, or the stopped nodes of the one in --dir."""
    from wattmesh.devnet import Devnet
    from wattmesh.devnet.binary import NodeBinary
    from wattmesh.devnet.layout import Layout
    from wattmesh.devnet.state import State
    from wattmesh.devnet.status import describe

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
    _show(describe(devnet, State.load(directory)), as_json)


@command.command()
@_directory_option
@json_option
def status(directory: Path, as_json: bool) -> None:
    """Show each node's process, URL, block and peers."""
    from wattmesh.devnet import Devnet
    from wattmesh.devnet.state import State
    from wattmesh.devnet.status import describe

    _show(describe(Devnet.open(directory), State.load(directory)), as_json)


@command.command()
@_directory_option
@click.option("--wipe", is_flag=True, help="Also delete the keys and the chain, for good.")
@json_option
def down(directory: Path, wipe: bool, as_json: bool) -> None:
    """Stop all nodes. `up` resumes the same chain."""
    from wattmesh.devnet import Devnet
    from wattmesh.devnet.state import State
    from wattmesh.devnet.status import describe

    devnet, state = Devnet.open(directory), State.load(directory)
    devnet.stop(wipe=wipe)
    progress(f"Stopped. The chain in {directory} is {'deleted' if wipe else 'kept'}.")
    if as_json:
        print_json(describe(devnet, state))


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
