"""What the services' commands share."""

import re
from datetime import date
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
    from wattmesh.aggregator.members.typed import typed_address

    try:
        return typed_address(text)
    except ValueError as error:
        raise click.BadParameter(f"{error}.") from None


def day(text: str) -> date:
    from wattmesh.aggregator.members.typed import parse_date

    try:
        return parse_date(text)
    except ValueError as error:
        raise click.BadParameter(f"{error}.") from None


def amount(text: str, place: str) -> int:
    """Money in the token's smallest unit. From a program, which asks for JSON, 1.000 is one."""
    from wattmesh_core.market.fixed import TOKEN

    text, is_program = text.strip(), click.get_current_context().params.get("as_json")
    if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", text) and not (is_program and "." in text):
        small, large = text.replace(",", "."), re.sub("[.,]", "", text)
        problem = f"is {text} {Decimal(small).normalize():f} or {large}? Write {small}0 or {large}."
        raise click.BadParameter(problem, param_hint=place)
    text = re.sub(r"^(\d+),(\d\d?)$", r"\1.\2", text)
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
