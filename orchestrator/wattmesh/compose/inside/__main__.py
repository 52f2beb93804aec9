"""The entry point of the containers `setup`, `enrol` and `clock`."""

import math
import signal
import sys

import click

from wattmesh.compose.inside import CLOCK, NODES
from wattmesh_core.errors import InputError, WattmeshError
from wattmesh_core.service.health import log_to_stderr

MAX_SPEED = 86_400


@click.group()
def roles() -> None:
    log_to_stderr()


@roles.command()
def setup() -> None:
    from wattmesh.compose.inside.setup import prepare_clock, prepare_validators

    prepare_validators(sorted(NODES.iterdir()))
    prepare_clock(CLOCK)


@roles.command()
def enrol() -> None:
    from wattmesh.compose.inside.enrol import enrol_homes

    enrol_homes()


@roles.command()
@click.option("--speed", required=True)
def clock(speed: str) -> None:
    from wattmesh.compose.inside.fast_time import FastClock

    try:
        factor = float(speed)
    except ValueError:
        factor = math.nan
    if not 0 <= factor <= MAX_SPEED:
        raise InputError(f"WATTMESH_SPEED is {speed!r}. Give a number from 0 to {MAX_SPEED}.")
    FastClock(factor).run()


if __name__ == "__main__":
    # A container's first process ignores any signal that it does not handle.
    signal.signal(signal.SIGTERM, lambda number, _frame: sys.exit(128 + number))
    try:
        roles()
    except WattmeshError as error:
        click.echo(f"Error: {error}", err=True)
        sys.exit(error.exit_code)
