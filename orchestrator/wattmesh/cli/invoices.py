"""`wattmesh aggregator invoices` and `bank`."""

from datetime import datetime
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from wattmesh.cli.output import json_option, money, print_json, show, warn
from wattmesh.cli.services import config_argument, load_operator
from wattmesh_core.errors import file_errors
from wattmesh_core.files import write_atomic

if TYPE_CHECKING:
    from wattmesh.aggregator.bank.matching import Match
    from wattmesh_core.reading.stamps import DateOrder

_SUMMARY = {
    "grid": "  owed to the grid's suppliers",
    "community": "  left to the community",
    "to_collect": "Members owe",
    "members_credit": "Members' credit",
    "bank": "The bank holds, before your own spending",
}


@click.command()
@config_argument
@click.option("--month", required=True, type=click.DateTime(["%Y-%m"]), metavar="YYYY-MM")
@click.option("--out", required=True, type=click.Path(file_okay=False, path_type=Path), metavar="DIR")
@click.option("--send", is_flag=True, help="Also e-mail those that were not sent yet.")
@click.option("--anyway", is_flag=True, help="Issue them although something seems to be missing.")
@json_option
def invoices(config: Path, month: datetime, out: Path, send: bool, anyway: bool, as_json: bool) -> None:
    """Issue a month's numbered invoices, as PDF and with SEPA orders. A repeat writes the same files."""
    from wattmesh.aggregator.bank.sepa import orders
    from wattmesh.aggregator.invoices import mail
    from wattmesh.aggregator.invoices.files import write_invoices
    from wattmesh.aggregator.invoices.issuing import issue
    from wattmesh.aggregator.invoices.pdf import Fonts
    from wattmesh.aggregator.invoices.records import Issued, config_of
    from wattmesh.aggregator.invoices.summary import row_of, summary

    operator, first = load_operator(config), month.date()
    font_file = config_of(operator).font_file
    fonts = Fonts(operator.config.path(font_file) if font_file else None)
    if send:
        mail.mail_config(operator)
    with operator.community() as community:
        issued = Issued(operator).update(community)
        changed = issue(operator, community, issued, first, fonts, anyway=anyway)
        members, found = operator.members.all(community), issued.in_month(first)
        sums = summary(community, found)
    with file_errors(out, "Correct --out, and run this again.", cannot_be="written"):
        letters = write_invoices(operator, found, members, first, out, fonts, warn)
        for_bank = dict(orders(letters)) if len(letters) == len(found) else {}
        for name, content in for_bank.items():
            write_atomic(out / name, content, private=True)
    sent = mail.send(operator, letters, warn) if send else 0
    if as_json:
        rows = [
            {k: float(v) if isinstance(v, Decimal) else v for k, v in row_of(each).items()}
            for each in letters
        ]
        print_json(
            {
                "changed": changed,
                "month": f"{first:%Y-%m}",
                "sent": sent,
                "summary": sums,
                "invoices": rows,
                "orders": [*for_bank],
            }
        )
        return
    numbers = f", {found[0].code} to {found[-1].code}," if found else ""
    click.echo(f"Wrote {len(letters):,} invoices{numbers} into {out}.")
    if for_bank:
        click.echo(f"Give your bank {' and '.join(for_bank)}, once.")
    if send:
        click.echo(f"Sent {sent:,} now. {sum(not each.email for each in letters):,} have no e-mail address.")
    _show_summary(sums)


def _show_summary(sums: dict[str, Any]) -> None:
    rows = {"Takings": sums["takings"]} | {f"  VAT at {rate}": tax for rate, tax in sums["vat"].items()}
    for name, amount in (rows | {words: sums[key] for key, words in _SUMMARY.items()}).items():
        click.echo(f"{name:<44}{money(amount):>12}")


@click.command()
@config_argument
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path))
@click.option(
    "--date-order", type=click.Choice(["day-first", "month-first"]), help="Of dates like 01/02/2025."
)
@click.option("--dry-run", is_flag=True, help="Only show what would be booked.")
@json_option
def bank(config: Path, file: Path, date_order: "DateOrder | None", dry_run: bool, as_json: bool) -> None:
    """Book the members' payments from the bank's statement, as CAMT.053 or CSV. A repeat books nothing."""
    from wattmesh.aggregator.bank.matching import match
    from wattmesh.aggregator.bank.statement import read_statement
    from wattmesh.aggregator.invoices.records import config_of
    from wattmesh.aggregator.members.payments import payment_calls

    operator = load_operator(config)
    issuer = config_of(operator)
    entries = read_statement(file, issuer.currency, issuer.iban, date_order)
    with operator.community() as community:
        operator.require_postings(community)
        matches = match(operator, community, entries)
        for each in () if as_json else matches:
            _show_match(each)
        payments = [payment for each in matches if (payment := each.payment)]
        changed = not dry_run and operator.send(community, payment_calls(operator, community, payments))
    rows = [
        {"date": each.entry.day.isoformat(), "amount": each.entry.cents / 100, "payer": each.entry.name}
        | {"text": each.entry.text, "member": each.member and each.member.label, "state": each.state}
        | {"problem": each.doubt * (not each.was_booked), "reference": each.reference}
        for each in matches
    ]
    unclear = sum(each.state == "unclear" for each in matches)
    text = f"{'Would book' if dry_run else 'Booked'} {len(payments):,} of {len(matches):,} entries."
    text += (
        f" {unclear:,} are unclear: record a member's with `pay-in` or `pay-out` and its reference."
        * bool(unclear)
    )
    show({"changed": changed, "entries": rows}, text, as_json)


def _show_match(found: "Match") -> None:
    entry, who = found.entry, found.member.label if found.member else found.entry.name
    click.echo(f"{entry.day} {money(entry.cents / 100):>11}  {found.state:<14} {who}  {entry.text[:60]}")
    if found.state == "unclear":
        click.echo(f'{"":24}{found.doubt}; --reference "{found.reference}"')


COMMANDS = (invoices, bank)
