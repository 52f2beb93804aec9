"""`wattmesh statement`: a home checks its bill."""

from datetime import datetime
from pathlib import Path

import click

from wattmesh.cli.output import json_option, print_json
from wattmesh.cli.services import config_argument
from wattmesh_core.errors import InputError, WattmeshError


@click.command("statement")
@config_argument
@click.argument("day", metavar="[DATE]", type=click.DateTime(["%Y-%m-%d"]), required=False)
@json_option
def command(config: Path, day: datetime | None, as_json: bool) -> None:
    """Recompute a home's bill and hold it against the ledger. DATE defaults to the last one billed."""
    from wattmesh_agent.service.config import HomeConfig
    from wattmesh_agent.service.store import Store
    from wattmesh_agent.service.trading.bills import BillChecker
    from wattmesh_core.billing.bookings import first_bills
    from wattmesh_core.chain.lookup import community_at
    from wattmesh_core.market.fixed import ONE, TOKEN
    from wattmesh_core.market.postings import former_keys
    from wattmesh_core.market.records import day_number
    from wattmesh_core.service.config import load_config

    home = load_config(config, HomeConfig)
    store = Store(home.path(home.state_dir))
    membership, last = store.membership.load(), store.last_bill()
    date = day.date() if day else last[0] if last else None
    if membership is None or date is None:
        raise InputError(
            f"{home.path(home.state_dir)}: holds no bill. Run the agent until a day has settled."
        )
    with community_at(home.rpc, membership.registry) as community:
        if not community.status(day_number(date)).settled:
            raise InputError(f"{date} is not settled. `wattmesh status` shows the days that are.")
        checker = BillChecker(community, store, membership.address, home.connection_kw, home.tariff_name)
        bill = checker.bill(day_number(date))
        keys = former_keys(community, membership.address) if bill.amount is None else []
        earlier = [entry for key in keys for entry in first_bills(community, day_number(date), key).values()]
    if earlier:
        raise InputError(
            f"{date} was billed to this home's former key, at {earlier[-1].amount / TOKEN:,.2f}. "
            "Its readings were lost with that key, so ask the operator for the month's statement."
        )
    if bill.amount is None:
        raise InputError(f"this home had no part in {date}. Give a day after its admission.")
    lines = {name: amount / TOKEN for name, amount in bill.lines.items()}
    totals = {"total": sum(bill.lines.values()) / TOKEN, "ledger": bill.amount / TOKEN}
    if bill.corrections or as_json:
        totals["corrections"] = bill.corrections / TOKEN
    synthetic = bool(home.meter.synthetic)
    if as_json:
        facts = {"digest": "0x" + bill.digest.hex(), "matches": bill.matches, "note": bill.note}
        facts |= {"estimated_slots": bill.estimated_slots, "estimated_kwh": bill.estimated_energy / ONE}
        print_json({"date": date.isoformat(), "synthetic": synthetic, "lines": lines, **totals, **facts})
    else:
        click.echo(f"{home.home.id} on {date}{' (synthetic data)' * synthetic}; earnings are negative")
        for name, amount in ({name: each for name, each in lines.items() if each} | totals).items():
            click.echo(f"{name.replace('_', ' '):<16}{amount:>z14,.2f}")
        if bill.matches:
            click.echo(f"The ledger's amount and digest match. {bill.note}".strip())
    if not bill.matches:
        raise WattmeshError(f"the ledger's amount or digest differs. {bill.note}")
