"""When each member was last heard from, and the table of members that shows it."""

from collections.abc import Sequence
from datetime import date
from typing import Any

from wattmesh.aggregator.billing.balances import balances_of, unposted
from wattmesh.aggregator.billing.settled import SettledDays
from wattmesh.aggregator.community.register import is_keyless
from wattmesh_core.account import Address
from wattmesh_core.calendar import DAY
from wattmesh_core.market.contracts import Contracts
from wattmesh_core.market.fixed import TOKEN
from wattmesh_core.market.records import date_of

CONTACT_DAYS = 62


def last_contacts(contracts: Contracts, homes: Sequence[Address], days: int) -> dict[Address, date]:
    """A plan counts for the day before its own, and readings for the day after theirs.

    It looks back over the last `days` that were opened, and leaves out a home that it finds in none.
    """
    opened = sorted(contracts.read("market", "openedDays"))[-days:]
    signs = [(date_of(day) - DAY, "commitmentOf", day) for day in opened]
    signs += [(date_of(day) + DAY, "hasReported", day) for day in opened[:-1]]
    found: dict[Address, date] = {}
    for when, function, day in sorted(signs, reverse=True):
        read = contracts.read_each("market", function, [home for home in homes if home not in found], day)
        found |= {home: when for home, sign in read.items() if sign not in (False, bytes(32))}
    return found


def member_rows(settled: SettledDays) -> list[dict[str, Any]]:
    contracts, members = settled.contracts, settled.members
    keys = [home for member in members for home in member.addresses]
    heard, admitted = last_contacts(contracts, keys, CONTACT_DAYS), set(contracts.read("registry", "members"))
    opened, rows = contracts.read("market", "openedDays"), []
    newest = date_of(max(opened)) + DAY if opened else date.max
    for member, balance in zip(members, balances_of(contracts, members, unposted(settled)), strict=True):
        contact = max((heard[home] for home in member.addresses if home in heard), default=None)
        if member.closed:
            state = "left"
        elif is_keyless(member.address):
            state = (
                "leaving" if member.left else "joining" if (member.joined or newest) > newest else "member"
            )
        elif member.address in admitted:
            state = "leaving" if member.left else "member"
        else:
            state = "leaving" if contracts.read("registry", "wasAdmitted", member.address) else "joining"
        rows.append(
            member.model_dump(mode="json", exclude={"closed", "entered"})
            | {
                "state": state,
                "device": not is_keyless(member.address),
                "balance": balance / TOKEN,
                "last_contact": contact and contact.isoformat(),
            }
        )
    return rows
