"""What the services' commands share."""

import logging
from pathlib import Path

import click

config_argument = click.argument("config", type=click.Path(path_type=Path))


def log_to_stderr() -> None:
    logger, handler = logging.getLogger("wattmesh"), logging.StreamHandler()
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%d %H:%M:%S"))
    logger.handlers = [handler]
    logger.setLevel(logging.INFO)


def address(text: str) -> str:
    from wattmesh_agent.service.config import check_address

    try:
        return check_address(text.strip())
    except ValueError as error:
        raise click.BadParameter(f"{error}.") from None
