"""What the chain has booked for settled days, and the corrections that it still lacks.

The aggregator posts those corrections. A home's bill is right when its own check finds none.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cache, cached_property, lru_cache, partial
from typing import NamedTuple

from wattmesh_core.account import Address
from wattmesh_core.billing.charges import Charges
from wattmesh_core.billing.invoice import joint_digest
from wattmesh_core.calendar import DAY
from wattmesh_core.market.contracts import Contracts
from wattmesh_core.market.postings import POSTINGS_ONLY, Kind, Posted, Posting, postings
from wattmesh_core.market.records import Call, date_of, day_number

BILLED = (Kind.CORRECTION, Kind.CHARGE)
"""The postings that belong to a period's bills. They carry its first day."""
KEPT_DAYS = 48
"""Enough for all days that one baseline can rest on."""


class Entry(NamedTuple):
    """A home's bill for a day, without any postings that it collected."""

    amount: int
    digest: bytes


class Period(NamedTuple):
    """The days whose bills are booked together. That is each day alone, or those of a month."""

    days: tuple[int, ...]
    monthly: bool = False
    is_over: bool = True


def first_bills(
    contracts: Contracts, day: int | None, home: Address | None
) -> dict[tuple[int, Address], Entry]:
    """The ledger's entries, by day and home. None stands for all."""
    announced = list({args[:2] for args in contracts.events_of("accounts", "Collecting", day, home)})
    # A collection that was announced and then replaced by another day's is gone from the contract.
    amounts = contracts.read_many([Call("accounts", "collected", key) for key in announced])
    taken = dict(zip(announced, amounts, strict=True))
    entries = {
        (number, payer): Entry(amount - taken.get((number, payer), 0), digest)
        for number, payer, amount, digest in contracts.events_of("ledger", "Billed", day, home)
    }
    return {key: entry for key, entry in entries.items() if entry != (0, POSTINGS_ONLY)}


class Bookings:
    """Of one home, or of all. It remembers what it has read, so make a new one to see news."""

    def __init__(self, contracts: Contracts, home: Address | None = None) -> None:
        self.contracts, self._home = contracts, home
        self.charges = cache(partial(Charges.filed, contracts))
        self.entries = lru_cache(KEPT_DAYS)(self._entries)

    @cached_property
    def days(self) -> list[int]:
        """All that are settled, in order."""
        opened = self.contracts.read("market", "openedDays")
        return sorted(set(opened).difference(self.contracts.unsettled(opened)))

    def period(self, day: int) -> Period:
        if not self.charges(day).monthly:
            return Period((day,))
        days = tuple(each for each in self.days if each // 100 == day // 100 and self.charges(each).monthly)
        return Period(days, True, day_number(date_of(self.days[-1]) + DAY) // 100 > day // 100)

    def posted(self, period: Period) -> Mapping[Address, list[Posted]]:
        """The period's corrections and monthly charges."""
        found = defaultdict(list)
        for each in postings(self.contracts, period.days[0], self._home):
            if each.kind in BILLED:
                found[each.home].append(each)
        return found

    def correction(
        self, period: Period, home: Address, due: Mapping[int, Entry], posted: Sequence[Posted]
    ) -> Posting | None:
        """What brings the home's first bills, with what is `posted`, to those that are `due`, by day."""
        first, note = period.days[0], joint_digest([bill.digest for bill in due.values()])
        owed = sum(bill.amount - self.entries(day)[home].amount for day, bill in due.items())
        amount = owed - sum(each.amount for each in posted)
        noted = posted[-1].note if posted else b"" if period.monthly else self.entries(first)[home].digest
        return Posting(home, amount, first, note) if amount or note != noted else None

    def _entries(self, day: int) -> dict[Address, Entry]:
        return {home: entry for (_, home), entry in first_bills(self.contracts, day, self._home).items()}
