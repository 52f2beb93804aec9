"""`wattmesh aggregator correct` and `statements`."""

from collections import Counter
from collections.abc import Sequence
from datetime import datetime
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from wattmesh.cli.output import json_option, money, print_json, show, warn
from wattmesh.cli.services import config_argument, load_operator
from wattmesh.importing.arguments import FILES, OPTIONS
from wattmesh_core.errors import InputError

if TYPE_CHECKING:
    from wattmesh.aggregator.community.register import Member
    from wattmesh.importing.official import Matched

_READING = ("timezone", "unit", "stamp", "cumulative", "date_order", "decimal", "encoding", "sheet", "table")
_CHOOSING = ("home_columns", "columns", "solar_kw", "per_file", "names", "repeats")


@click.command(
    params=[
        click.Argument(["config"], type=click.Path(path_type=Path)),
        FILES,
        *(each for each in OPTIONS if each.name in (*_READING, *_CHOOSING)),
    ]
)
@click.option("--dry-run", is_flag=True, help="Only show what would change.")
@json_option
def correct(config: Path, files: tuple[Path, ...], dry_run: bool, as_json: bool, **chosen: Any) -> None:
    """Correct settled days by the utility's official readings.

    FILE is in any format that `import` reads. A meter goes to the member whose meter id, name or address it
    bears. Times without an offset are the community's, unless --timezone says otherwise.
    """
    from wattmesh.aggregator.billing.balances import unposted
    from wattmesh.aggregator.billing.corrections import corrections
    from wattmesh.aggregator.billing.settled import SettledDays
    from wattmesh.importing.official import propose, read_official
    from wattmesh.importing.options import ImportSettings
    from wattmesh_core.chain.community import Community
    from wattmesh_core.market.records import Call
    from wattmesh_core.meter_files.notes import Notes

    operator, notes, result = load_operator(config), Notes(), {}
    options = ImportSettings(**chosen | {"timezone": chosen["timezone"] or operator.config.zone})

    def missing(community: Community) -> list[Call]:
        settled = SettledDays.of(operator, community)
        running = [day for day in settled.days[-1:] if not settled.period(day).is_over]
        before = unposted(settled, running)
        matched = propose(settled, read_official(files, options, settled.members, notes), notes)
        found, rises = corrections(settled, settled.proposed), unposted(settled, running)
        rises.subtract(before)
        for posting in found.postings:
            rises[posting.home] += posting.amount
        result.update(_changes(settled.members, matched, rises))
        result.update(assumptions=notes.assumed.lines(), warnings=notes.warnings.lines())
        if not as_json:
            _show(result)
        if found.calls and not dry_run and not community.version.takes_postings:
            raise InputError(
                "nothing was posted: the contracts of version 1 take no correction. "
                f"Run `wattmesh aggregator upgrade {config}`, and then this again."
            )
        return [] if dry_run else found.calls

    changed = operator.change(missing)
    posted = "Posted. The balances show it." if changed else "Nothing to change."
    show({"changed": changed, **result}, "Nothing was posted (--dry-run)." if dry_run else posted, as_json)


def _changes(members: "Sequence[Member]", matched: "list[Matched]", rises: Counter[str]) -> dict[str, Any]:
    from wattmesh.importing.official import DIFFERING_DAYS
    from wattmesh_core.market.fixed import TOKEN

    by_home = {home: member for member in members for home in member.addresses}
    amounts: Counter[str] = Counter({each.member.address: 0 for each in matched})
    for home, amount in rises.items():
        amounts[by_home[home].address if home in by_home else home] += amount
    days = {each.member.address: each.days for each in matched}
    return {
        "members": [
            {
                "name": by_home[home].name if home in by_home else "",
                "address": home,
                "official_days": days.get(home, 0),
                "correction": amount / TOKEN,
            }
            for home, amount in amounts.items()
        ],
        "total": amounts.total() / TOKEN,
        "differing": [
            {"name": member.name, "address": member.address, "days": off, "excess_kwh": round(kwh, 3)}
            for member, _, off, kwh in matched
            if off >= DIFFERING_DAYS
        ],
    }


def _show(result: dict[str, Any]) -> None:
    from wattmesh.cli.tables import console, table

    click.echo("Assumed:\n" + "\n".join(f"- {line}" for line in result["assumptions"]))
    warn(*result["warnings"])
    shown = table("Member", "Official days", "Pays more")
    for each in result["members"]:
        shown.add_row(each["name"] or each["address"], str(each["official_days"]), money(each["correction"]))
    shown.add_row("All", "", money(result["total"]))
    console().print(shown)
    for each in result["differing"]:
        warn(
            f"{each['name'] or each['address']}: its own readings differ from the official ones "
            f"on {each['days']} days, "
            f"by {each['excess_kwh']:+,.1f} kWh in all. Check its meter and its clock."
        )


@click.command()
@config_argument
@click.option("--month", required=True, type=click.DateTime(["%Y-%m"]), metavar="YYYY-MM")
@click.option("--out", required=True, type=click.Path(file_okay=False, path_type=Path), metavar="DIR")
@json_option
def statements(config: Path, month: datetime, out: Path, as_json: bool) -> None:
    """Write each member's statement for a month, and statements.csv."""
    from wattmesh.aggregator.billing.month import month_accounts
    from wattmesh.aggregator.billing.settled import SettledDays
    from wattmesh.report.statements import TABLE, Month, write_statements
    from wattmesh_core.calendar import DAY
    from wattmesh_core.market.records import date_of

    operator, first = load_operator(config), month.date()
    with operator.reading() as community:
        settled = SettledDays.of(operator, community)
        accounts = month_accounts(settled, first)
    if not accounts:
        days = [date_of(day) for day in settled.days]
        known = f"Those are {days[0]} to {days[-1]}." if days else "There is none yet."
        raise InputError(f"{first:%Y-%m} has no settled day with a bill. {known}")
    last, today = date_of(settled.days[-1]), operator.config.clock().today(operator.config.zone)
    is_finished = (last + DAY).replace(day=1) > first
    rows = write_statements(accounts, Month(first, last, is_finished, today, operator.registry), out)
    if as_json:
        members = [
            {key: float(value) if isinstance(value, Decimal) else value for key, value in row.items()}
            for row in rows
        ]
        facts = {"month": f"{first:%Y-%m}", "finished": is_finished, "table": str(out / TABLE)}
        print_json(facts | {"members": members})
        return
    if not is_finished:
        warn(f"{first:%Y-%m} is unfinished: the statements cover the days up to {last}.")
    if unread := sum(bool(account.unread_days) for account in accounts):
        warn(
            f"{unread} members without a device have days without readings. `aggregator correct` takes them."
        )
    if estimated := sum(bool(account.estimated_days) for account in accounts):
        warn(f"{estimated} of them rest partly on estimates. `aggregator correct` takes official readings.")
    click.echo(f"Wrote {len(rows):,} statements and {out / TABLE}.")


COMMANDS = (correct, statements)
