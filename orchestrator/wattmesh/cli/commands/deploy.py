"""`wattmesh deploy`: a working market on the hosts of an Ansible inventory."""

import sys
import textwrap
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

import click

from wattmesh.cli.output import json_option, print_json, progress, show, warn
from wattmesh_core.errors import InputError, WattmeshError
from wattmesh_core.reading.words import suggestion

if TYPE_CHECKING:
    from wattmesh.deploy.outcome import DeployOutcome


def _print_sample(context: click.Context, _: click.Parameter, wanted: bool) -> None:
    from wattmesh.deploy.paths import project_path

    if wanted:
        click.echo((project_path("ansible") / "inventory.sample.yaml").read_text("utf-8"), nl=False)
        context.exit()


@click.command("deploy")
@click.argument("path", metavar="INVENTORY", type=click.Path(path_type=Path))
@click.option(
    "--sample",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_print_sample,
    help="Print an inventory to edit.",
)
@click.option("--check", is_flag=True, help="Only check the inventory; connect to nothing.")
@click.option("--prune", is_flag=True, help="Vote out and unlist nodes that the inventory no longer names.")
@click.option("--reset", is_flag=True, help="Instead, delete services, chain and keys from the hosts.")
@click.option("--only", multiple=True, metavar="HOST", help="With --reset: just this host. Repeatable.")
@click.option("--yes", is_flag=True, help="With --reset: do not ask.")
@click.option("--verbose", is_flag=True, help="Show Ansible's output.")
@json_option
def command(
    path: Path,
    check: bool,
    prune: bool,
    reset: bool,
    only: tuple[str, ...],
    yes: bool,
    verbose: bool,
    as_json: bool,
) -> None:
    """Install, extend or upgrade a community on the hosts of INVENTORY, over SSH."""
    if check + prune + reset > 1:
        raise click.UsageError("Give only one of --check, --prune and --reset.")
    if (only or yes) and not reset:
        raise click.UsageError("--only and --yes need --reset.")
    from wattmesh.deploy.inventory import read_inventory
    from wattmesh.deploy.rollout import Rollout

    inventory = read_inventory(path)
    if check:
        warn(*inventory.warnings)
        hosts = {name: {"roles": host.roles} for name, host in inventory.hosts.items()}
        text = f"{path} is consistent: {len(inventory.hosts)} hosts."
        show({"ok": True, "hosts": hosts, "warnings": inventory.warnings}, text, as_json)
        return
    for name in only:
        if name not in inventory.hosts:
            raise InputError(f"--only: {path} has no host {name}.{suggestion(name, inventory.hosts)}")
    rollout = Rollout(inventory, progress, verbose, _ask_password if sys.stdin.isatty() else None)
    if reset:
        names = list(dict.fromkeys(only or inventory.hosts))
        if not yes:
            _confirm(names)
        _show(rollout.reset(names), as_json)
    else:
        _show(rollout.deploy(prune), as_json)


def _ask_password(names: list[str]) -> str:
    return str(click.prompt(f"Password for sudo on {', '.join(names)}", hide_input=True, err=True))


def _confirm(names: list[str]) -> None:
    danger = f"This deletes the chain, its balances and all keys from {', '.join(names)}, for good."
    if not sys.stdin.isatty():
        raise InputError(f"{danger} Add --yes to confirm.")
    if click.prompt(f"{danger}\nType `reset` to go on", default="", show_default=False, err=True) != "reset":
        raise WattmeshError("Nothing was deleted.")


def _show(outcome: "DeployOutcome", as_json: bool) -> None:
    warn(*outcome.warnings)
    if as_json:
        lost = {"unreachable": outcome.named("unreachable"), "failed": outcome.named("failed")}
        print_json({"ok": outcome.ok, "changed": outcome.changed, **lost, **asdict(outcome)})
    else:
        width = max(map(len, outcome.hosts))
        for name, host in outcome.hosts.items():
            click.echo(
                f"{name:{width}}  {host.status:11} {len(host.changes):2} changed  {', '.join(host.roles)}"
            )
        if outcome.health:
            click.echo(
                f"Chain {outcome.chain_id} has {len(outcome.validators)} validators, and committed the "
                f"health check in block {outcome.health['block']}."
            )
            for url in outcome.rpc[-1:]:
                click.echo(f"Watch it with: wattmesh status --rpc {url}")
    if not outcome.ok:
        raise WattmeshError(_problems(outcome))


def _problems(outcome: "DeployOutcome") -> str:
    lines = [outcome.problem or "Not all hosts are done."]
    for name, host in outcome.hosts.items():
        if host.problem:
            verb = "is unreachable" if host.status == "unreachable" else "failed"
            lines.append(f"{name} {verb}:\n{textwrap.indent(host.problem, '  ')}")
    if any("Host key verification failed" in line for line in lines):
        lines.append("Log in to a new host once with ssh, to check and accept its key.")
    if any("sudo password" in line for line in lines):
        lines.append("Type sudo's password on a terminal, or name its file in ANSIBLE_BECOME_PASSWORD_FILE.")
    return "\n".join([*lines, "Run the same command again once this is mended."])
