"""Where commands write: results to standard output, progress and warnings to standard error."""

import io
import json
import math
import os
import sys
from collections.abc import Container, Mapping, Sequence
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


def show(result: Mapping[str, Any], text: str, as_json: bool) -> None:
    if as_json:
        print_json(result)
    else:
        click.echo(text)


def progress(message: str) -> None:
    click.echo(message, err=True)


def warn(*messages: str) -> None:
    for message in messages:
        click.echo(f"Warning: {message}", err=True)


def money(amount: float) -> str:
    return f"{amount:z,.2f}"


def bars(values: Sequence[float]) -> str:
    """A character for each value, as high as its share of the largest. ASCII if the output needs it."""
    levels = " ▁▂▃▄▅▆▇█" if (sys.stdout.encoding or "").lower().startswith("utf") else " _.-=+*%#"
    top = max(values) or 1
    return "".join(levels[math.ceil(max(value, 0) / top * (len(levels) - 1))] for value in values)


def accept_any_text() -> None:
    """Make every name printable and usable as a path, whatever the locale.

    An ASCII locale, as under cron, cannot even open Müller.csv, so Python is started again in its UTF-8 mode.
    In other locales, a character that the output lacks is printed as an escape.
    """
    if (
        sys.getfilesystemencoding() == "ascii"
        and "utf8" not in sys._xoptions
        and sys.argv[0] not in ("", "-")
    ):
        command = [sys.executable, "-X", "utf8", *sys.orig_argv[1:]]
        os.execve(sys.executable, command, os.environ | {"PYTHONUTF8": "1"})
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
