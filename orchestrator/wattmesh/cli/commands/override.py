"""`wattmesh override`: a home's owner pauses the live market, or gives a device an order."""

import json
import os
from pathlib import Path

import click

from wattmesh.cli.services import config_argument
from wattmesh_core.errors import InputError

_ACTIONS = ("pause", "resume", "target", "away", "self_consumption", "hold", "charge", "discharge")


@click.command("override")
@config_argument
@click.argument("action", type=click.Choice(_ACTIONS))
@click.option("--device", help="The device's name.  [default: the home battery]")
@click.option("--kw", type=float, help="The power to charge or discharge with.  [default: the most]")
@click.option("--minutes", type=float, help="How long it holds.  [default: until resume]")
@click.option("--kwh", type=float, help="A car's target.  [default: full]")
@click.option("--percent", type=float, help="The same in per cent.")
@click.option(
    "--until", "--by", help="When a target is due, or you are back: 6:30 or 2025-08-17. Omit it to end that."
)
def command(config: Path, action: str, **given: object) -> None:
    """Pause or resume steering, set a device's mode or a car's target, or say that you are away."""
    from wattmesh_agent.service.config import HomeConfig
    from wattmesh_agent.service.control.overrides import carry_out, parse_command
    from wattmesh_agent.service.store import Store
    from wattmesh_core.service.config import load_config

    home = load_config(config, HomeConfig)
    store = Store(home.path(home.state_dir))
    file = store.overrides
    # The file is private to whoever writes it, and an agent that cannot read it stops.
    if file.path.parent.exists() and file.path.parent.stat().st_uid != os.geteuid():
        raise InputError(f"{file.path.parent}: belongs to another user. Run this as the agent's user.")
    try:
        wanted = parse_command(json.dumps({"do": action, **given}).encode())
        carry_out(wanted, home.home, file, home.clock().now(), store.zone() or home.zone)
    except ValueError as error:
        raise InputError(f"{error}.") from None
    except OSError as error:
        raise InputError(f"{file.path}: cannot be written ({error.strerror}). Run as its owner.") from None
    click.echo("Saved." if action in ("pause", "resume") else "Saved. It holds on days with a live market.")
