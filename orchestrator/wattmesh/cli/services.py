"""What the services' commands share."""

from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import TYPE_CHECKING

import click

from wattmesh.cli.output import show
from wattmesh_core.service.health import log_to_stderr

if TYPE_CHECKING:
    from wattmesh.aggregator.operator import Operator

_MOST_TOKENS = 10**15

config_argument = click.argument("config", type=click.Path(path_type=Path))


def address(text: str) -> str:
    from wattmesh_core.service.config import check_address

    try:
        return check_address(text.strip())
    except ValueError as error:
        raise click.BadParameter(f"{error}.") from None


def amount(text: str, place: str) -> int:
    """Money in the token's smallest unit."""
    from wattmesh_core.market.fixed import TOKEN

    try:
        valid = 0 <= Decimal(text) <= _MOST_TOKENS
    except InvalidOperation:
        valid = False
    if not valid:
        raise click.BadParameter(f"{text!r}. Give an amount such as 100 or 12.50.", param_hint=place)
    return int(Decimal(text) * TOKEN)


def load_operator(config: Path) -> "Operator":
    from wattmesh.aggregator.operator import Operator

    log_to_stderr()
    return Operator(config)


def show_change(operator: "Operator", changed: bool, done: str, as_json: bool) -> None:
    text = f"{done if changed else 'Nothing to change'}; the community is {operator.registry}."
    show({"changed": changed, "registry": operator.registry}, text, as_json)
