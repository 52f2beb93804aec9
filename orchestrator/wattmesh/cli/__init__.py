"""The `wattmesh` command. Subcommands load on use, since cvxpy and web3 take seconds to import on a Pi."""

import importlib
import pkgutil
import signal
import sys
from typing import Any

import click

from wattmesh.cli import commands
from wattmesh.cli.output import accept_any_text
from wattmesh_core.errors import WattmeshError


class LazyGroup(click.Group):
    """A package's modules as subcommands. `import_.py` is `import`, `clock_command.py` `clock`."""

    def __init__(self, *args: Any, package: str, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._modules = {
            module.name.removesuffix("command").rstrip("_").replace("_", "-"): f"{package}.{module.name}"
            for module in pkgutil.iter_modules(importlib.import_module(package).__path__)
        }

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(self._modules)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self._modules:
            return None
        command: click.Command = importlib.import_module(self._modules[cmd_name]).command
        return command


class _Root(LazyGroup):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except WattmeshError as error:
            click.echo(f"Error: {error}", err=True)
            ctx.exit(error.exit_code)
        except KeyboardInterrupt:
            click.echo("Interrupted.", err=True)
            ctx.exit(130)


@click.group(cls=_Root, package=commands.__name__, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="wattmesh")
def cli() -> None:
    """Plan, agree and pay for a community's energy on a light IBFT chain."""


def main() -> None:
    accept_any_text()
    # Exiting by exception lets every `with` block stop the processes that it started.
    signal.signal(signal.SIGTERM, lambda number, _frame: sys.exit(128 + number))
    cli(prog_name="wattmesh")
