"""What a member owes. Every command and the page ask here."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from wattmesh.aggregator.billing.settled import SettledDays
from wattmesh.aggregator.community.register import Member
from wattmesh_core.account import Address
from wattmesh_core.market.contracts import Contracts
from wattmesh_core.market.postings import balances

UNPOSTED_DAYS = 62
"""The running month, and the one before, whose charge the service may not have posted yet."""


def unposted(settled: SettledDays, days: Iterable[int] | None = None) -> Counter[Address]:
    """What is due for settled days that are posted by the month, and that the ledger does not show yet."""
    found: Counter[Address] = Counter()
    days = settled.days[-UNPOSTED_DAYS:] if days is None else days
    for period in {settled.period(day) for day in days if settled.charges(day).monthly}:
        posted = settled.posted(period)
        for day in period.days:
            billed = settled.entries(day).keys()
            if billed - posted.keys() and settled.filed(day).payers - posted.keys():
                dues = settled.dues(day, settled.metered(day))
                found.update({home: due.amount for home, due in dues.items() if home not in posted})
    return found


def balances_of(
    contracts: Contracts, members: Sequence[Member], unposted: Mapping[Address, int]
) -> list[int]:
    """Over all of each member's keys, after every settled day. Below zero, the member owes."""
    keys = [home for member in members for home in member.addresses]
    held = dict(zip(keys, balances(contracts, keys), strict=True))
    return [sum(held[home] - unposted.get(home, 0) for home in member.addresses) for member in members]
