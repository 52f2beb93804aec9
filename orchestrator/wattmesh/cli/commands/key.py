"""`wattmesh key`: an account's key, made where it is used."""

import os
import sys
from contextlib import suppress
from pathlib import Path

import click

from wattmesh.cli.output import json_option, print_json
from wattmesh_core.errors import file_errors


@click.command("key")
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path))
@json_option
def command(file: Path, as_json: bool) -> None:
    """Make the key FILE if it is missing, and print its address."""
    from eth_utils.address import to_checksum_address

    from wattmesh_core.account import Signer

    changed = False
    if not os.path.lexists(file):
        draft = file.with_name(f".{file.name}.{os.getpid()}.new")
        with file_errors(file, "Choose another place.", cannot_be="written"), suppress(FileExistsError):
            Signer().save(draft)
            # Unlike a rename, a link never replaces a key that another process has just made.
            try:
                os.link(draft, file)
            finally:
                draft.unlink()
            changed = True
    address = Signer.load(file).address
    checksummed = to_checksum_address(address)
    if as_json:
        from wattmesh.aggregator.community.keys import Keys

        registry = Keys.load(file).history.registry
        print_json({"address": address, "checksummed": checksummed, "changed": changed, "registry": registry})
    else:
        click.echo(address)
        if sys.stderr.isatty():
            click.echo(f"Send it as {checksummed}, in which a wrong digit shows.", err=True)
