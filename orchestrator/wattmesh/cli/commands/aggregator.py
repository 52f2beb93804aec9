"""`wattmesh aggregator`: the operator's service, and changes to its community."""

import json
from pathlib import Path

import click

from wattmesh.cli import billing, invoices, members
from wattmesh.cli.output import json_option, show, warn
from wattmesh.cli.services import address, amount, config_argument, load_operator, show_change


@click.group("aggregator", commands=[*billing.COMMANDS, *invoices.COMMANDS, *members.COMMANDS])
def command() -> None:
    """Run a community, and keep its members and their money."""


@command.command()
@config_argument
def run(config: Path) -> None:
    """Open and settle each day, until stopped."""
    from wattmesh.aggregator.service import Aggregator

    Aggregator(load_operator(config)).run()


@command.command()
@config_argument
@json_option
def found(config: Path, as_json: bool) -> None:
    """Deploy the community's contracts, or those still missing."""
    operator = load_operator(config)
    if (changed := operator.found()) and "own_supplier" not in operator.config.billing.model_fields_set:
        warn(
            "do members keep their own supplier? Then set `billing: {own_supplier: true}`, "
            "or they pay for the grid's energy twice."
        )
    show_change(operator, changed, "Founded", as_json)


@command.command()
@config_argument
@json_option
def upgrade(config: Path, as_json: bool) -> None:
    """Give a community of version 1 the live market and sharing, from the next day that opens."""
    operator = load_operator(config)
    show_change(operator, operator.upgrade(), "Upgraded", as_json)


@command.command()
@config_argument
@click.argument("homes", metavar="[ADDRESS|SPREADSHEET]...", nargs=-1)
@click.option("--name", default="", help="The member's name. It stays on this host, as do the next two.")
@click.option("--meter-id", default="", help="The id by which the utility's files name its meter.")
@click.option("--on", default="", metavar="DATE", help="Its first day. Default: the next day that opens.")
@json_option
def admit(config: Path, homes: tuple[str, ...], name: str, meter_id: str, on: str, as_json: bool) -> None:
    """Admit homes, or change a member's details. Without an address, it has no device."""
    from wattmesh.aggregator.days.schedule import Schedule
    from wattmesh.aggregator.members import membership
    from wattmesh.aggregator.members.sheet import member_of, read_members

    sheets = [home for home in homes if Path(home).suffix or Path(home).is_file()]
    bare = [address(home) for home in homes if home not in sheets]
    operator = load_operator(config)
    wanted = [member for sheet in sheets for member in read_members(Path(sheet))]
    if name or meter_id or on or not homes:
        if sheets or len(bare) > 1:
            raise click.UsageError(
                "--name, --meter-id and --on go with one address. Use a spreadsheet for more."
            )
        try:
            wanted = [member_of(bare.pop() if bare else "", name, meter_id, on)]
        except ValueError as error:
            raise click.BadParameter(f"{error}.") from None
    Schedule(operator).open_missed()
    listed = bool(wanted) and membership.admit(operator, wanted)
    show_change(operator, (bool(bare) and membership.readmit(operator, bare)) or listed, "Admitted", as_json)


@command.command()
@config_argument
@click.argument("addresses", nargs=-1, required=True, type=address)
@json_option
def remove(config: Path, addresses: tuple[str, ...], as_json: bool) -> None:
    """Remove homes at once, so that they can report no more. `leave` is the orderly way."""
    operator = load_operator(config)
    show_change(operator, operator.remove(addresses), "Removed", as_json)


@command.command()
@config_argument
@click.argument("member")
@json_option
def unbar(config: Path, member: str, as_json: bool) -> None:
    """Let a home take part in clearings again, once its false or late bids are mended."""
    from wattmesh.aggregator.days import reviews

    operator = load_operator(config)
    show_change(operator, reviews.unbar(operator, member), "Unbarred", as_json)


@command.command()
@config_argument
@click.argument(
    "accounts", nargs=-1, required=True, type=lambda text: text if text == "pool" else address(text)
)
@click.option("--total", required=True, metavar="AMOUNT", help="The sum ever issued to each account.")
@json_option
def fund(config: Path, accounts: tuple[str, ...], total: str, as_json: bool) -> None:
    """Issue tokens to homes' addresses, or to `pool`."""
    tokens = amount(total, "--total")
    operator = load_operator(config)
    show_change(operator, operator.fund(accounts, tokens), "Funded", as_json)


@command.command()
@config_argument
@click.option("--import-kw", type=float, help="The most that the street draws in all.")
@click.option("--export-kw", type=float, help="The most that it feeds in.")
@click.option("--minutes", type=float, required=True, help="How long it holds. 0 lifts the last one.")
@click.option("--start", metavar="TIME", help="Such as 2025-07-01T17:00.  [default: now]")
@json_option
def limit(config: Path, as_json: bool, **given: object) -> None:
    """Tighten the feeder's limit for a period, in place of any earlier such order."""
    from wattmesh.aggregator.days.feeder import Tightening, describe, tighten
    from wattmesh.aggregator.operator import Operator

    wanted, operator = Tightening.parse(json.dumps(given).encode()), Operator(config)
    restriction = tighten(operator, wanted)
    limits = wanted.model_dump(include={"import_kw", "export_kw"})
    text = describe(wanted, restriction, operator.config)
    show({"start": restriction.start, "end": restriction.end, **limits}, text, as_json)
