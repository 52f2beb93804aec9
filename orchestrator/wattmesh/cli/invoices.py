"""`wattmesh aggregator invoices`."""

from datetime import datetime
from decimal import Decimal
from pathlib import Path
from typing import Any

import click

from wattmesh.cli.output import json_option, money, print_json, warn
from wattmesh.cli.services import config_argument, load_operator
from wattmesh_core.errors import file_errors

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
    """Issue a month's numbered invoices, and write them as PDF. A repeat writes the same files."""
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
    sent = mail.send(operator, letters, warn) if send else 0
    if as_json:
        rows = [
            {k: float(v) if isinstance(v, Decimal) else v for k, v in row_of(each).items()}
            for each in letters
        ]
        print_json(
            {"changed": changed, "month": f"{first:%Y-%m}", "sent": sent, "summary": sums, "invoices": rows}
        )
        return
    numbers = f", {found[0].code} to {found[-1].code}," if found else ""
    click.echo(f"Wrote {len(letters):,} invoices{numbers} into {out}.")
    if send:
        click.echo(f"Sent {sent:,} now. {sum(not each.email for each in letters):,} have no e-mail address.")
    _show_summary(sums)


def _show_summary(sums: dict[str, Any]) -> None:
    rows = {"Takings": sums["takings"]} | {f"  VAT at {rate}": tax for rate, tax in sums["vat"].items()}
    for name, amount in (rows | {words: sums[key] for key, words in _SUMMARY.items()}).items():
        click.echo(f"{name:<44}{money(amount):>12}")


COMMANDS = (invoices,)
