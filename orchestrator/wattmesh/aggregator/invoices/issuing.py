"""Issuing a month's invoices. Each holds what is due by now for the months so far, less what was invoiced."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import date
from functools import cache

from wattmesh.aggregator.billing.balances import balances_of
from wattmesh.aggregator.billing.corrections import corrections, is_billing
from wattmesh.aggregator.billing.month import MonthAccount, month_accounts
from wattmesh.aggregator.billing.settled import SettledDays
from wattmesh.aggregator.community.archive import Shelf, newest_block, shelve
from wattmesh.aggregator.community.register import Member
from wattmesh.aggregator.invoices.pdf import Fonts
from wattmesh.aggregator.invoices.records import (
    Batch,
    Invoice,
    Issued,
    Line,
    Movement,
    config_of,
    heading_of,
    keep_headings,
)
from wattmesh.aggregator.members.payments import text_of
from wattmesh.aggregator.operator import Operator
from wattmesh_core.account import Address
from wattmesh_core.calendar import DAY
from wattmesh_core.chain.community import Community
from wattmesh_core.errors import InputError
from wattmesh_core.market.contracts import Contracts
from wattmesh_core.market.fixed import CENT, ONE, rounded
from wattmesh_core.market.postings import Kind, Posted, postings
from wattmesh_core.market.records import batches, date_of, day_number
from wattmesh_core.reading.words import some

INVOICE_BATCH = 100
"""A judgement: even with long references, they fit the 128 kB of a transaction."""
Accounts = Mapping[date, Mapping[Address, MonthAccount]]
"""By month, and by each member's first key."""


def month_after(month: date) -> date:
    return (month.replace(day=28) + 4 * DAY).replace(day=1)


def issue(
    operator: Operator, community: Community, issued: Issued, month: date, fonts: Fonts, *, anyway: bool
) -> bool:
    """Give each member who lacks it the month's invoice. False if the month was complete."""
    if month in issued.months:
        return False
    operator.require_postings(community)
    settled = SettledDays.of(operator, community)
    _require_turn(settled, issued, month)
    months = [*_corrected_months(community, issued), month]
    accounts = _accounts(settled, months)
    if any(account.unposted for each in accounts.values() for account in each.values()):
        days = [day for day in settled.days if date_of(day).replace(day=1) in months]
        operator.send(community, corrections(settled, days).calls)
        accounts = _accounts(settled := SettledDays.of(operator, community), months)
    members = {each.addresses[0]: each for each in settled.members}
    members |= {home: account.member for each in accounts.values() for home, account in each.items()}
    waiting = [each for each in members.values() if month not in (old.month for old in issued.of(each))]
    drafter = _Drafter(operator, community, issued, month, accounts)
    invoices: list[Invoice] = []
    for member, balance in zip(waiting, balances_of(community, waiting, {}), strict=True):
        if invoice := drafter.draft(member, len(issued.invoices) + len(invoices) + 1, balance):
            invoices.append(invoice)
    if not anyway and (doubts := list(drafter.doubts([members[each.home] for each in invoices], fonts))):
        raise InputError(
            f"nothing was issued, since an invoice is final. {' '.join(doubts)} Or give --anyway."
        )
    keep_headings(operator, month, [members[each.home] for each in invoices])
    # One by one, so that a batch that is lost leaves no gap in the numbers.
    for part, is_last in batches(invoices, INVOICE_BATCH):
        batch = Batch(month=month, invoices=list(part), is_last=is_last)
        operator.send(community, [shelve(Shelf.INVOICES, batch, operator.secret)])
    issued.update(community)
    return True


def postings_after(contracts: Contracts) -> Callable[[int], dict[Address, list[Posted]]]:
    """The operator's entries after a block, by home. Invoices share few blocks, and each is searched once."""

    @cache
    def after(block: int) -> dict[Address, list[Posted]]:
        found: dict[Address, list[Posted]] = {}
        for each in postings(contracts, since=block + 1):
            if each.kind in (Kind.PAYMENT, Kind.REFUND) and not is_billing(each):
                found.setdefault(each.home, []).append(each)
        return found

    return after


def _require_turn(settled: SettledDays, issued: Issued, month: date) -> None:
    begun = issued.invoices[-1].month if issued.invoices else month
    turn = month_after(issued.months[-1]) if issued.months else begun
    if month != turn:
        raise InputError(f"months are invoiced in order, and {turn:%Y-%m} is next. Give that.")
    if not settled.days or (month < date_of(settled.days[0]).replace(day=1)):
        raise InputError(f"{month:%Y-%m} has no settled day. Give a later month, or wait for its end.")
    if (last := date_of(settled.days[-1])) + DAY < month_after(month):
        raise InputError(f"{month:%Y-%m} is settled only up to {last}. Wait for its last day.")


def _corrected_months(contracts: Contracts, issued: Issued) -> list[date]:
    """Those that were invoiced, and whose bills have changed since the last run began."""
    if not (earlier := [each for each in issued.invoices if each.month in issued.months]):
        return []
    block = issued.in_month(earlier[-1].month)[0].block
    days = {each.day for each in postings(contracts, since=block + 1) if is_billing(each)}
    return sorted({date_of(day).replace(day=1) for day in days}.intersection(issued.months))


def _accounts(settled: SettledDays, months: Sequence[date]) -> Accounts:
    return {
        month: {each.member.addresses[0]: each for each in month_accounts(settled, month)} for month in months
    }


class _Drafter:
    def __init__(
        self, operator: Operator, contracts: Contracts, issued: Issued, month: date, accounts: Accounts
    ) -> None:
        self._operator, self._issued, self._month, self._accounts = operator, issued, month, accounts
        self._config, self._block = config_of(operator), newest_block(contracts)
        self._today, self._after = (
            operator.config.clock().today(operator.config.zone),
            postings_after(contracts),
        )
        settled, end = SettledDays.of(operator, contracts), day_number(month_after(month))
        first = next((day for day in settled.days if day >= day_number(month)), end)
        self._start = contracts.status(first).opened_at_block - 1 if first > settled.days[0] else -1
        self._later: Counter[Address] = Counter()
        """What the ledger has booked for days after the month."""
        for day in (day for day in settled.days if day >= end):
            self._later.update({home: entry.amount for home, entry in settled.entries(day).items()})
            for each in filter(is_billing, postings(contracts, day)):
                self._later[each.home] += each.amount

    def draft(self, member: Member, number: int, balance: int) -> Invoice | None:
        """`balance` is the ledger's now. None if there is nothing to invoice."""
        home, earlier = member.addresses[0], self._issued.of(member)
        lines = [line for month in self._accounts for line in self._lines(home, month, earlier)]
        refunds, payments = (self._entries(member, kind) for kind in (Kind.REFUND, Kind.PAYMENT))
        if not (lines or refunds):
            return None
        account = self._accounts[self._month].get(home) or MonthAccount(member)
        invoice = Invoice(
            number=number,
            home=home,
            month=self._month,
            first_day=account.days[0].date if account.days else None,
            last_day=account.days[-1].date if account.days else None,
            estimated_days=account.estimated_days + account.unread_days,
            issued=self._today,
            due=self._today + self._config.due_days * DAY,
            block=self._block,
            heading=heading_of(self._operator, member).fingerprint(self._operator.secret),
            lines=lines,
            refunds=[*map(self._movement, refunds)],
            payments=[*map(self._movement, payments)],
        )
        closing = balance + sum(self._later[key] for key in member.addresses)
        if earlier:
            invoice.opening = sum(each.closing for each in earlier if each.month == earlier[-1].month)
        else:
            billed = sum(each[home].total for each in self._accounts.values() if home in each)
            moved = billed + sum(each.amount for each in (*refunds, *payments))
            invoice.opening = rounded(closing + moved, CENT)
        # Each figure was rounded by itself, and the balance must still be the ledger's.
        rest = rounded(closing, CENT) - invoice.closing
        if abs(rest) <= len(lines) + len(refunds) + len(payments) + 2:
            invoice.rounding = -rest
        else:
            invoice.other = rest
        invoice.by_bank = self._by_bank(member, invoice)
        return invoice

    def doubts(self, members: Sequence[Member], fonts: Fonts) -> Iterator[str]:
        if odd := [
            each.label for each in members if fonts.lacks(heading_of(self._operator, each).model_dump_json())
        ]:
            yield f"The font lacks letters for {some(odd)}: give a TrueType font as invoices.font_file."
        if unread := [each.member.label for each in self._accounts[self._month].values() if each.unread_days]:
            yield f"Days of {some(unread)} have no readings: give the utility's to `correct`."
        if lost := [each.label for each in members if each.entered]:
            yield f"The details of {some(lost)} were lost with a backup: give them to `admit` again."
        if unread := [each.label for each in members if self._awaits_bank(each)]:
            yield (
                f"The last debit or transfer of {some(unread)} is not booked, and would be made again: "
                "read the bank's statement with `bank`."
            )

    def _by_bank(self, member: Member, invoice: Invoice) -> int:
        """What a member has paid in advance stays on its account until it leaves."""
        config = self._config
        if not (config.iban and config.currency == "EUR" and member.iban and member.name):
            return 0
        if invoice.closing < 0:
            return -invoice.closing if member.mandate and config.creditor_id else 0
        if member.left and member.left < month_after(self._month):
            return -invoice.closing
        return max(-invoice.closing, min(invoice.total, 0))

    def _awaits_bank(self, member: Member) -> bool:
        earlier = self._issued.of(member)
        return bool(earlier and earlier[-1].by_bank and not self._entries(member, Kind.PAYMENT))

    def _lines(self, home: Address, month: date, earlier: Sequence[Invoice]) -> Iterator[Line]:
        account = self._accounts[month].get(home) or MonthAccount(Member(address=home))
        cents = Counter({item: rounded(amount, CENT) for item, amount in account.items.items()})
        quantities = Counter({item: rounded(each, ONE // 1000) for item, each in account.quantities.items()})
        for line in (line for invoice in earlier for line in invoice.lines if line.month == month):
            cents[line.name, line.rate] -= line.cents
            quantities[line.name, line.rate] -= line.quantity
        for (name, rate), amount in cents.items():
            if amount:
                yield Line(month=month, name=name, rate=rate, quantity=quantities[name, rate], cents=amount)

    def _entries(self, member: Member, kind: Kind) -> list[Posted]:
        earlier = self._issued.of(member)
        since = self._after(earlier[-1].block if earlier else self._start)
        return [each for home in member.addresses for each in since.get(home, ()) if each.kind == kind]

    def _movement(self, posted: Posted) -> Movement:
        text = text_of(posted, self._operator.secret)
        return Movement(day=date_of(posted.day), text=text, cents=rounded(-posted.amount, CENT))
