"""Where commands write: results to standard output, progress and warnings to standard error."""

import json
from collections.abc import Container, Mapping
from typing import Any

import click
from click.core import ParameterSource

json_option = click.option(
    "--json", "as_json", is_flag=True, help="Print one JSON object on standard output."
)


def given_flag(names: Container[str]) -> str | None:
    """The flag of the first of these options that the user gave, for an error to name."""
    context = click.get_current_context()
    for option in context.command.params:
        if option.name in names and context.get_parameter_source(option.name) != ParameterSource.DEFAULT:
            return option.opts[0]
    return None


def print_json(result: Mapping[str, Any]) -> None:
    click.echo(json.dumps(result, indent=2, allow_nan=False))


def progress(message: str) -> None:
    click.echo(message, err=True)


def warn(message: str) -> None:
    click.echo(f"Warning: {message}", err=True)
