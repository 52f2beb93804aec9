"""`wattmesh bench`"""

import click

from wattmesh.cli import LazyGroup, benchmarks


@click.group(cls=LazyGroup, package=benchmarks.__name__)
def command() -> None:
    """Measure the market or the chain on this machine."""
