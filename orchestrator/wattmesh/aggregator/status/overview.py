"""A community's state as anyone can read it from a node."""

from collections.abc import Sequence
from contextlib import closing
from datetime import UTC, datetime
from typing import Any

from wattmesh.aggregator.billing.meters import unreported
from wattmesh.aggregator.operator import Operator
from wattmesh.aggregator.status.notices import (
    Notice,
    detail_warnings,
    home_warnings,
    lag_warnings,
    network_warnings,
)
from wattmesh.aggregator.status.treasury import Standing, Treasury
from wattmesh_core.account import Address
from wattmesh_core.chain.community import Community
from wattmesh_core.chain.connection import Connection, RpcError, redacted
from wattmesh_core.chain.lookup import community_at, registries
from wattmesh_core.errors import InputError
from wattmesh_core.market.clearing import Clearing, LivePhase, LiveStatus
from wattmesh_core.market.fixed import ONE, TOKEN
from wattmesh_core.market.postings import balances
from wattmesh_core.market.records import Phase, Status, date_of
from wattmesh_core.reading.words import some

SETTLED_DAYS_SHOWN = 3


def overview(
    urls: Sequence[str], registry: Address | None, operator: Operator | None = None
) -> dict[str, Any]:
    """With the `operator`, its warnings have names, and count what only it can know."""
    with closing(Connection(urls, patience=2)) as connection:
        (peers,) = connection.attempt([("net_peerCount", ())])
        found: dict[str, Any] = {
            "node": redacted(connection.url),
            "chain_id": int(connection.request("eth_chainId"), 16),
            "block": connection.block_number(),
            "peers": None if isinstance(peers, RpcError) else int(peers, 16),
        }
        known, url = [registry] if registry else registries(connection), connection.url
    lagging = [notice._asdict() for notice in lag_warnings(urls, wait=True)]
    if len(known) > 1:
        raise InputError(f"this chain has several communities: {some(known)}. Name one with --registry.")
    if not known:
        return found | {
            "registry": None,
            "version": None,
            "live": None,
            "members": [],
            "pool": 0,
            "arrears": {},
            "settled_days": 0,
            "days": [],
            "warnings": lagging,
        }
    with community_at([url, *urls], known[0]) as community:
        found |= _community(community)
        if operator:
            homes = member_warnings(
                community, Treasury(operator).look(community), bool(operator.config.invoices)
            )
        else:
            keys = [*dict.fromkeys([*found["members"], *found["arrears"]])]
            late = {home: -held for home, held in zip(keys, balances(community, keys), strict=True)}
            homes = [*home_warnings(community, found["arrears"], late)]
        notices = [*network_warnings(community.connection, urls), *homes]
    return found | {"warnings": [*lagging, *(notice._asdict() for notice in notices)]}


def member_warnings(community: Community, standings: Sequence[Standing], has_invoices: bool) -> list[Notice]:
    """With invoices, members pay afterwards, and so the pool is always behind."""
    members = [each.member for each in standings]
    names = {home: member.label for member in members for home in member.addresses}
    arrears = {} if has_invoices else {home: owed / TOKEN for home, owed in arrears_of(community).items()}
    late = {each.member.address: each.late for each in standings}
    return [
        *home_warnings(community, arrears, late, lambda home: names.get(home, home)),
        *detail_warnings(members),
    ]


def arrears_of(community: Community) -> dict[Address, int]:
    """Of the members and those who were, where it is not zero."""
    homes = dict.fromkeys([*community.read("registry", "members"), *community.removed()])
    return {home: owed for home, owed in community.read_each("ledger", "arrears", homes).items() if owed}


def _community(community: Community) -> dict[str, Any]:
    members, opened = community.read("registry", "members"), sorted(community.read("market", "openedDays"))
    unsettled = community.unsettled(opened)
    settled = [day for day in opened if day not in unsettled]
    shown = sorted([*settled[-SETTLED_DAYS_SHOWN:], *unsettled])
    return {
        "registry": community.addresses["registry"],
        "version": community.version.number,
        "live": _live(community) if community.version.clears_live else None,
        "members": list(members),
        "pool": community.read("token", "balanceOf", community.addresses["ledger"]) / TOKEN,
        "arrears": {home: owed / TOKEN for home, owed in arrears_of(community).items()},
        "settled_days": len(settled),
        "days": [_day(community, day, community.status(day), members) for day in shown],
    }


def _live(community: Community) -> dict[str, Any]:
    clearing = Clearing(*community.read("live", "clearing"))
    return {
        "phase": LivePhase(LiveStatus(*community.read("live", "status")).phase).name.lower(),
        "time": datetime.fromtimestamp(clearing.time, UTC).isoformat() if clearing.time else None,
        "price": clearing.price / ONE if clearing.time else None,
        "homes": clearing.homes,
    }


def _day(community: Community, day: int, status: Status, members: Sequence[Address]) -> dict[str, Any]:
    waiting_for: str | None = None
    missing: list[Address] = []
    if not status.over:
        joining = status.phase == Phase.JOINING
        seats = community.read_each("market", "seat", members, day)
        waiting_for = "joins" if joining else "bids"
        missing = [
            home for home, (number, step, _) in seats.items() if (joining or number) and step != status.step
        ]
    elif not status.settled:
        missing = unreported(community, day)
        plans = community.read_each("market", "commitmentOf", missing, day)
        planless = [home for home, plan in plans.items() if not any(plan)]
        waiting_for = "plans" if planless else "readings" if missing else "settlement"
        missing = planless or missing
    return {
        "date": date_of(day).isoformat(),
        "phase": status.phase.name.lower(),
        "round": status.round,
        "homes": status.homes,
        "settled": status.settled,
        "waiting_for": waiting_for,
        "missing": missing,
    }
