"""The arguments that the services' commands share."""

from pathlib import Path

import click

config_argument = click.argument("config", type=click.Path(path_type=Path))


def address(text: str) -> str:
    from wattmesh_agent.service.config import check_address

    try:
        return check_address(text.strip())
    except ValueError as error:
        raise click.BadParameter(f"{error}.") from None
