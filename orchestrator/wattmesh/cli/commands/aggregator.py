"""`wattmesh aggregator`: the operator's service, and changes to its community."""

from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import TYPE_CHECKING

import click

from wattmesh.cli.output import json_option, print_json
from wattmesh.cli.services import address, config_argument
from wattmesh_agent.service.health import log_to_stderr

if TYPE_CHECKING:
    from wattmesh.aggregator.operator import Operator

_MOST_TOKENS = 10**15


def _operator(config: Path) -> "Operator":
    from wattmesh.aggregator.operator import Operator

    log_to_stderr()
    return Operator(config)


def _show(operator: "Operator", changed: bool, done: str, as_json: bool) -> None:
    if as_json:
        print_json({"changed": changed, "registry": operator.registry})
    else:
        click.echo(f"{done if changed else 'Nothing to change'}; the community is {operator.registry}.")


@click.group("aggregator")
def command() -> None:
    """Run a community, and admit, remove and fund its homes."""


@command.command()
@config_argument
def run(config: Path) -> None:
    """Open and settle each day, until stopped."""
    from wattmesh.aggregator.service import Aggregator

    Aggregator(_operator(config)).run()


@command.command()
@config_argument
@json_option
def found(config: Path, as_json: bool) -> None:
    """Deploy the community's contracts, or those still missing."""
    operator = _operator(config)
    _show(operator, operator.found(), "Founded", as_json)


@command.command()
@config_argument
@json_option
def upgrade(config: Path, as_json: bool) -> None:
    """Give a community of version 1 the live market and sharing, from the next day that opens."""
    operator = _operator(config)
    _show(operator, operator.upgrade(), "Upgraded", as_json)


@command.command()
@config_argument
@click.argument("addresses", nargs=-1, required=True, type=address)
@json_option
def admit(config: Path, addresses: tuple[str, ...], as_json: bool) -> None:
    """Admit homes. Each is billed from the next day that opens."""
    from wattmesh.aggregator.schedule import Schedule

    operator = _operator(config)
    Schedule(operator).open_missed()
    _show(operator, operator.admit(addresses), "Admitted", as_json)


@command.command()
@config_argument
@click.argument("addresses", nargs=-1, required=True, type=address)
@json_option
def remove(config: Path, addresses: tuple[str, ...], as_json: bool) -> None:
    """Remove homes. Their agreed trades stay firm."""
    operator = _operator(config)
    _show(operator, operator.remove(addresses), "Removed", as_json)


@command.command()
@config_argument
@click.argument(
    "accounts", nargs=-1, required=True, type=lambda text: text if text == "pool" else address(text)
)
@click.option("--total", required=True, metavar="AMOUNT", help="The sum ever issued to each account.")
@json_option
def fund(config: Path, accounts: tuple[str, ...], total: str, as_json: bool) -> None:
    """Issue tokens to homes' addresses, or to `pool`."""
    from wattmesh_agent.market.fixed import TOKEN

    try:
        valid = 0 <= Decimal(total) <= _MOST_TOKENS
    except InvalidOperation:
        valid = False
    if not valid:
        raise click.BadParameter(f"{total!r}. Give an amount such as 100 or 12.50.", param_hint="--total")
    operator = _operator(config)
    _show(operator, operator.fund(accounts, int(Decimal(total) * TOKEN)), "Funded", as_json)
