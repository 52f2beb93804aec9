"""Each member's account of a month: energy, charges and corrections, by the readings that count now."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import NamedTuple

from wattmesh.aggregator.billing.balances import balances_of, unposted
from wattmesh.aggregator.billing.corrections import is_billing
from wattmesh.aggregator.billing.meters import MeteredRule
from wattmesh.aggregator.billing.settled import Due, SettledDays
from wattmesh.aggregator.community.register import Member, is_keyless
from wattmesh_core.account import Address
from wattmesh_core.billing.readings import Estimated
from wattmesh_core.market.fixed import ONE
from wattmesh_core.market.postings import Kind, postings
from wattmesh_core.market.records import date_of, day_number
from wattmesh_core.series.quality import Quality

LINES = {
    "energy": "Energy bought from the grid",
    "shortfall": "More drawn, or less fed in, than planned",
    "surplus": "Less drawn, or more fed in, than planned",
    "unmetered": "Time without readings",
    "shared_in": "Energy shared with you",
    "shared_out": "Energy that you shared",
    "feed_in": "Energy sold to the grid",
    "peer": "Agreed trades with neighbours",
    "balancing": "Balancing of those trades",
    "peak": "Peak charge",
    "demand_response": "Demand response",
    "fee": "Fee on shared energy",
    "standing_charge": "Standing charge",
    "vat": "VAT",
}
_TAXED = ("energy", "unmetered", "peak", "shared_in", "fee", "standing_charge")
_SALES = ("feed_in", "shared_out")
"""As `Sharing.invoice` taxes them."""
_QUANTITIES = {"energy": "bought", "feed_in": "sold", "fee": "shared_in"}


class DayRow(NamedTuple):
    date: date
    imported: int
    exported: int
    amount: int
    estimated: Estimated
    is_official: bool


@dataclass
class MonthAccount:
    """Energy has 9 decimals and money 18. What the member earns is negative."""

    member: Member
    balance: int = 0
    """Today's, after all months so far."""
    energy: Counter[str] = field(default_factory=Counter)
    """By `bought`, `sold`, `shared_in` and `shared_out`. The first two are the grid's."""
    lines: Counter[str] = field(default_factory=Counter)
    """Those of the daily bills, with `peer` split into `shared_in` and `shared_out`."""
    items: Counter[tuple[str, int]] = field(default_factory=Counter)
    """The lines other than VAT again, by name and rate of VAT."""
    quantities: Counter[tuple[str, int]] = field(default_factory=Counter)
    """Of the items that have any: energy, or days."""
    billed: int = 0
    corrections: int = 0
    alone: int = 0
    """What the billed energy would have cost outside the community."""
    unread_days: int = 0
    """Those of a member without a device for which the utility's readings have not come."""
    has_own_supplier: bool = False
    days: list[DayRow] = field(default_factory=list)

    @property
    def total(self) -> int:
        return sum(self.lines.values())

    @property
    def unposted(self) -> int:
        """A month that is posted at its end, or a correction that is still to come."""
        return self.total - self.billed - self.corrections

    @property
    def estimated_days(self) -> int:
        return sum(bool(day.estimated.slots) for day in self.days)


def month_accounts(settled: SettledDays, month: date) -> list[MonthAccount]:
    """Of all who pay for a day of the month. A home that is not listed has its address for a name."""
    days = [day for day in settled.days if day // 100 == day_number(month) // 100]
    accounts = [MonthAccount(member) for member in settled.members]
    by_home = {home: account for account in accounts for home in account.member.addresses}
    for day in days:
        metered = settled.metered(day)
        for home, entry in settled.entries(day).items():
            if home not in by_home:
                accounts.append(by_home.setdefault(home, MonthAccount(Member(address=home))))
            by_home[home].billed += entry.amount
        for home, due in settled.dues(day, metered).items():
            _add(by_home[home], day, home, due, metered)
            by_home[home].has_own_supplier |= settled.charges(day).has_own_supplier(home)
        _add_postings(settled, day, by_home)
    accounts = [account for account in accounts if account.days]
    held = balances_of(settled.contracts, [account.member for account in accounts], unposted(settled))
    for account, balance in zip(accounts, held, strict=True):
        account.balance = balance
    return accounts


def _add_postings(settled: SettledDays, day: int, by_home: Mapping[Address, MonthAccount]) -> None:
    """A bill that was given back counts as never made."""
    for each in filter(is_billing, postings(settled.contracts, day)):
        if account := by_home.get(each.home):
            is_correction = each.kind == Kind.CORRECTION
            account.corrections += each.amount * is_correction
            account.billed += each.amount * (not is_correction)


def _add(account: MonthAccount, day: int, home: Address, due: Due, metered: MeteredRule) -> None:
    known = [value for value in due.net if value is not None]
    imported = sum(value for value in known if value > 0)
    is_official = due.readings is not None and set(due.readings.quality) == {Quality.OFFICIAL}
    estimated = Estimated.of(due.readings, due.net) if due.readings or not known else Estimated()
    account.unread_days += is_keyless(home) and due.readings is None
    account.days.append(
        DayRow(date_of(day), imported, imported - sum(known), due.amount, estimated, is_official)
    )
    if due.invoice is None:
        account.lines["unmetered"] += due.amount
        account.items["unmetered", 0] += due.amount
        account.alone += due.amount
        return
    usage, lines = due.invoice.usage, due.invoice.named()
    shared = [
        net - draw + feed
        for net, draw, feed in zip(due.net, usage.grid, usage.feed_in, strict=True)
        if net is not None and draw is not None and feed is not None
    ]
    energy = Counter(
        bought=sum(filter(None, usage.grid)),
        sold=sum(filter(None, usage.feed_in)),
        shared_in=sum(value for value in shared if value > 0),
        shared_out=-sum(value for value in shared if value < 0),
    )
    if metered.rule.shares:
        lines |= {"shared_in": usage.purchases, "shared_out": lines.pop("peer") - usage.purchases}
    rate, on_sales = metered.rule.charges.vat_of(home)
    for name in (name for name, amount in lines.items() if amount and name != "vat"):
        item = name, rate * (name in _TAXED) + on_sales * (name in _SALES)
        account.items[item] += lines[name]
        if metered.rule.shares:
            account.quantities[item] += (
                ONE if name == "standing_charge" else energy[_QUANTITIES.get(name, name)]
            )
    account.energy.update(energy)
    account.lines.update(lines)
    account.alone += metered.rule.cost_alone(home, due.net, metered.usual(home))
