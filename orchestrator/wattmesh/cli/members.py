"""The `wattmesh aggregator` commands for members, their money, the operator's key and backups."""

from collections import Counter
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

import click

from wattmesh.cli.output import json_option, money, print_json, show, warn
from wattmesh.cli.services import address, amount, config_argument, day, load_operator, show_change

if TYPE_CHECKING:
    from wattmesh.aggregator.members.payments import Receipt, Way
    from wattmesh.aggregator.operator import Operator

_passphrase_option = click.option(
    "--passphrase-file", type=click.Path(path_type=Path), help="Read the passphrase here instead of asking."
)


@click.command()
@config_argument
@json_option
def members(config: Path, as_json: bool) -> None:
    """List the members, with their dates, balances and last contact."""
    from wattmesh.aggregator.billing.settled import SettledDays
    from wattmesh.aggregator.members.contact import member_rows

    operator = load_operator(config)
    with operator.community() as community:
        rows = member_rows(SettledDays.of(operator, community))
    if as_json:
        print_json({"members": rows})
        return
    keys = ("name", "meter_id", "state", "joined", "left", "last_contact", "balance", "address")
    table = [[key.replace("_", " ") for key in keys]]
    table += [[money(row[key]) if key == "balance" else row[key] or "-" for key in keys] for row in rows]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for cells in table:
        padded = zip(keys, cells, widths, strict=True)
        click.echo("  ".join(c.rjust(w) if key == "balance" else c.ljust(w) for key, c, w in padded).rstrip())


@click.command()
@config_argument
@click.argument("member")
@json_option
def account(config: Path, member: str, as_json: bool) -> None:
    """Show all of a member's bills and payments. Once it has left, this is its final statement."""
    from wattmesh.aggregator.billing.settled import SettledDays
    from wattmesh.aggregator.community.register import find_member
    from wattmesh.aggregator.members import payments

    operator = load_operator(config)
    with operator.reading() as community:
        settled = SettledDays.of(operator, community)
        found = find_member(settled.members, member, community)
        statement = payments.account(settled, found)
    if as_json:
        print_json(statement)
        return
    click.echo(f"{'Final statement' if found.closed else 'Account so far'} of {found.label}")
    sums: Counter[str] = Counter()
    for line in statement["lines"]:
        daily = line["kind"] in ("bill", "correction", "charge")
        when, what = (line["date"][:7], line["kind"] + "s") if daily else (line["date"], line["kind"])
        sums[f"{when:<12}{what} {line['reference']}"] += line["amount"]
    for name, value in {"funded": statement["funded"], **sums, "balance": statement["balance"]}.items():
        click.echo(f"{name:<50}{money(value):>12}")


@click.command()
@config_argument
@click.argument("member")
@click.option("--on", required=True, type=day, metavar="DATE", help="The last day that is billed.")
@json_option
def leave(config: Path, member: str, on: date, as_json: bool) -> None:
    """Let a member leave after a date. MEMBER is a name, meter id or address."""
    from wattmesh.aggregator.members import membership

    operator = load_operator(config)
    show_change(operator, membership.leave(operator, member, on), "Noted", as_json)


@click.command()
@config_argument
@click.argument("member")
@click.argument("new_address", type=address)
@json_option
def move(config: Path, member: str, new_address: str, as_json: bool) -> None:
    """Move a member to a new key, with its balance and history."""
    from wattmesh.aggregator.members import membership

    operator = load_operator(config)
    show_change(operator, membership.move(operator, member, new_address), "Moved", as_json)


def _payment(way: "Way", summary: str) -> click.Command:
    @click.command(way, help=summary)
    @config_argument
    @click.argument("member")
    @click.argument("money", metavar="AMOUNT")
    @click.option("--reference", required=True, help="Such as the bank's number. A repeat does nothing.")
    @json_option
    def command(config: Path, member: str, money: str, reference: str, as_json: bool) -> None:
        from wattmesh.aggregator.members.payments import record

        if not (tokens := amount(money, "AMOUNT")):
            raise click.BadParameter("give more than nothing.", param_hint="AMOUNT")
        operator = load_operator(config)
        _show_receipt(operator, record(operator, way, member, tokens, reference), as_json)

    return command


@click.command()
@config_argument
@click.option("--reference", required=True, help="That of the entry.")
@json_option
def reverse(config: Path, reference: str, as_json: bool) -> None:
    """Take back a pay-in, pay-out or refund."""
    from wattmesh.aggregator.members import payments

    operator = load_operator(config)
    _show_receipt(operator, payments.reverse(operator, reference), as_json)


def _show_receipt(operator: "Operator", receipt: "Receipt", as_json: bool) -> None:
    from wattmesh_core.market.fixed import TOKEN

    member, credit, balance = receipt.member, receipt.credit / TOKEN, receipt.balance / TOKEN
    facts = {"name": member.name, "address": member.address, "amount": credit, "balance": balance}
    text = (
        f"{'Recorded' if receipt.changed else 'Recorded before'}: {money(abs(credit))} "
        f"{'to' if credit > 0 else 'from'} the account of {member.label}. Its balance is {money(balance)}."
    )
    show({"changed": receipt.changed, "registry": operator.registry} | facts, text, as_json)


@click.command("replace-key")
@config_argument
@json_option
def replace_key(config: Path, as_json: bool) -> None:
    """Give the aggregator a new key, and take every right from the old one. Make a backup afterwards."""
    from wattmesh.aggregator.recovery import succession

    operator = load_operator(config)
    succession.replace_key(operator)
    show_change(operator, True, "Replaced the key, so make a new backup now", as_json)


@click.command()
@config_argument
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path))
@_passphrase_option
@json_option
def backup(config: Path, file: Path, passphrase_file: Path | None, as_json: bool) -> None:
    """Write the config, the key and the list of members to one encrypted FILE."""
    from wattmesh.aggregator.recovery.backup import back_up

    operator = load_operator(config)
    names = back_up(operator, file, _passphrase(passphrase_file, twice=True))
    text = f"Saved {len(names)} files in {file}. Keep it, and its passphrase, away from this host."
    show({"registry": operator.registry, "files": names}, text, as_json)


@click.command()
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path))
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
@_passphrase_option
@json_option
def restore(file: Path, folder: Path, passphrase_file: Path | None, as_json: bool) -> None:
    """Unpack a backup FILE into FOLDER. It replaces no file."""
    from wattmesh.aggregator.recovery import backup
    from wattmesh.aggregator.recovery.settings import to_enter_again
    from wattmesh_core.errors import WattmeshError

    registry, changed = backup.restore(file, folder, _passphrase(passphrase_file, twice=False))
    config = folder / backup.CONFIG_NAME
    text = f"Restored the community {registry}. Check `rpc`, then: wattmesh aggregator run {config}"
    try:
        operator = load_operator(config)
        with operator.reading(patience=0) as community:
            warnings = to_enter_again(operator, community)
    except WattmeshError as error:
        warnings = [f"The service will say what was entered after this backup. Now that failed: {error}"]
    warn(*warnings)
    show(
        {"changed": changed, "registry": registry, "config": str(config), "warnings": warnings}, text, as_json
    )


def _passphrase(file: Path | None, *, twice: bool) -> str:
    if file is None:
        return str(click.prompt("Passphrase", hide_input=True, confirmation_prompt=twice, err=True))
    from wattmesh_core.service.config import read_secret

    return read_secret(file, "--passphrase-file")


COMMANDS = (
    members,
    account,
    leave,
    move,
    _payment("pay-in", "Record money that a member has paid in."),
    _payment("pay-out", "Record money that was paid out to a member."),
    _payment("refund", "Credit a member at the community's cost."),
    reverse,
    replace_key,
    backup,
    restore,
)
