"""With invoices, a member is late only after a due date."""

from collections.abc import Callable, Mapping, Sequence
from datetime import date

from wattmesh.aggregator.community.register import Member
from wattmesh.aggregator.invoices.records import Invoice
from wattmesh_core.account import Address
from wattmesh_core.market.fixed import CENT
from wattmesh_core.market.postings import Posted


def overdue(
    member: Member,
    invoices: Sequence[Invoice],
    after: Callable[[int], Mapping[Address, list[Posted]]],
    today: date,
) -> int:
    """What its last invoice that is past due asked for, less what was paid or credited since."""
    if not (due := [each for each in invoices if each.due < today]):
        return 0
    entries = after(due[-1].block)
    return -due[-1].closing * CENT + sum(
        each.amount for home in member.addresses for each in entries.get(home, ())
    )
