"""The members' balances for the page and `status`, kept up to date at little cost."""

from collections import Counter
from typing import NamedTuple

from wattmesh.aggregator.billing.balances import balances_of, unposted
from wattmesh.aggregator.billing.settled import SettledDays
from wattmesh.aggregator.community.archive import newest_block
from wattmesh.aggregator.community.register import Member
from wattmesh.aggregator.operator import Operator
from wattmesh_core.account import Address
from wattmesh_core.market.contracts import Contracts


class Standing(NamedTuple):
    member: Member
    balance: int
    late: int
    """What it should have paid by now."""


class Treasury:
    def __init__(self, operator: Operator) -> None:
        self._operator, self._read_to, self._days = operator, -1, -1
        self._unposted: Counter[Address] = Counter()
        self.revision = 0
        """It rises whenever a bill may have changed."""

    def look(self, contracts: Contracts) -> list[Standing]:
        settled, head = SettledDays.of(self._operator, contracts), newest_block(contracts)
        if self._days != len(settled.days) or self._has_news(contracts):
            self._unposted = unposted(settled)
            self.revision += 1
        self._read_to, self._days = head, len(settled.days)
        held = balances_of(contracts, settled.members, self._unposted)
        return [Standing(member, each, -each) for member, each in zip(settled.members, held, strict=True)]

    def _has_news(self, contracts: Contracts) -> bool:
        since = self._read_to + 1
        return bool(
            contracts.events("accounts", "Posted", since=since)
            or any(day for day, *_ in contracts.events("accounts", "Filed", since=since))
        )
