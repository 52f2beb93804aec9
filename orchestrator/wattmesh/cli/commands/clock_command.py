"""`wattmesh clock`: a fast clock for the services."""

import math
from datetime import UTC, datetime
from pathlib import Path

import click

from wattmesh.cli.output import json_option, show
from wattmesh_core.errors import InputError


@click.command("clock")
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path))
@click.option("--set", "stamp", metavar="TIME", help="Such as 2025-07-01T12:00Z. Without an offset, UTC.")
@click.option("--advance", type=click.FloatRange(0, 1e5), metavar="HOURS", help="Move it forward.")
@click.option("--speed", type=click.FloatRange(0, 1e5), help="Times real time.  [default: 0, or as before]")
@click.option("--keep", is_flag=True, help="Leave an existing file as it is.")
@json_option
def command(
    file: Path, stamp: str | None, advance: float | None, speed: float | None, keep: bool, as_json: bool
) -> None:
    """Set or show the clock FILE that services name as `clock_file`."""
    from wattmesh_core.reading.stamps import parse_stamp
    from wattmesh_core.service.clock import HOUR_SECONDS, read_clock, set_clock

    if math.isnan((advance or 0) + (speed or 0)):
        raise click.UsageError("--advance and --speed need numbers.")
    if (stamp, advance, speed) != (None, None, None) and not (keep and file.exists()):
        try:
            if stamp is None:
                now, before = read_clock(file)
            else:
                given = parse_stamp(stamp, "day-first")
                now, before = given.replace(tzinfo=given.tzinfo or UTC).timestamp(), 0
            set_clock(file, now + (advance or 0) * HOUR_SECONDS, before if speed is None else speed)
        except ValueError as error:
            raise InputError(f"--set: {error}.") from None
        except OSError as error:
            raise InputError(f"{file}: cannot be written ({error.strerror}). Choose another place.") from None
    now, speed = read_clock(file)
    time = datetime.fromtimestamp(now, UTC).isoformat(timespec="seconds")
    show({"time": time, "speed": speed}, f"{time}, at {speed:g} times real time", as_json)
