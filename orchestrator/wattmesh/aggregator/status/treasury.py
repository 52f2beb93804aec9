"""The members' balances for the page and `status`, kept up to date at little cost."""

from collections import Counter
from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

from wattmesh.aggregator.billing.balances import balances_of, unposted
from wattmesh.aggregator.billing.settled import SettledDays
from wattmesh.aggregator.community.archive import newest_block
from wattmesh.aggregator.community.register import Member
from wattmesh.aggregator.invoices.issuing import postings_after
from wattmesh.aggregator.invoices.lateness import overdue
from wattmesh.aggregator.invoices.records import Issued
from wattmesh.aggregator.operator import Operator
from wattmesh_core.account import Address
from wattmesh_core.calendar import DAY
from wattmesh_core.market.contracts import Contracts
from wattmesh_core.market.fixed import CENT
from wattmesh_core.market.records import date_of


class Standing(NamedTuple):
    member: Member
    balance: int
    late: int
    """What it should have paid by now."""


class Treasury:
    def __init__(self, operator: Operator) -> None:
        self._operator, self._read_to, self._days = operator, -1, -1
        self._unposted: Counter[Address] = Counter()
        self._overdue: dict[Address, int] = {}
        self._unpaid: dict[Address, int] = {}
        self._first = date.max
        self._today, self.issued = date.min, Issued(operator)
        self.revision = 0
        """It rises whenever a bill may have changed."""

    def look(self, contracts: Contracts) -> list[Standing]:
        settled, head = SettledDays.of(self._operator, contracts), newest_block(contracts)
        config = self._operator.config
        today = config.clock().today(config.zone)
        if (self._days, self._today) != (len(settled.days), today) or self._has_news(contracts):
            self._unposted = unposted(settled)
            if config.invoices:
                issued, after = self.issued.update(contracts), postings_after(contracts)
                self._overdue = {
                    each.address: overdue(each, issued.of(each), after, today) for each in settled.members
                }
                self._unpaid = {
                    each.address: overdue(each, issued.of(each), after, date.max) for each in settled.members
                }
            self._first = date_of(settled.days[0]) if settled.days else date.max
            self.revision += 1
        self._read_to, self._days, self._today = head, len(settled.days), today
        held = balances_of(contracts, settled.members, self._unposted)
        return [
            Standing(
                member, each, min(-each, self._overdue.get(member.address, 0)) if config.invoices else -each
            )
            for member, each in zip(settled.members, held, strict=True)
        ]

    def steps(self, standings: Sequence[Standing]) -> list[tuple[str, bool]]:
        """What there is to do for the last month that has ended, and whether it is done."""
        month = (self._today.replace(day=1) - DAY).replace(day=1)
        if not self._operator.config.invoices or self._first >= self._today.replace(day=1):
            return []
        is_issued = month in self.issued.months
        is_paid = not any(self._unpaid.get(each.member.address, 0) >= CENT for each in standings)
        return [
            (
                f"Take the utility's readings with `correct`, and issue the `invoices` for {month:%B}.",
                is_issued,
            ),
            (
                "Give the bank its orders, and book its statements with `bank` until all have paid.",
                is_issued and is_paid,
            ),
        ]

    def _has_news(self, contracts: Contracts) -> bool:
        since = self._read_to + 1
        return bool(
            contracts.events("accounts", "Posted", since=since)
            or any(day for day, *_ in contracts.events("accounts", "Filed", since=since))
        )
