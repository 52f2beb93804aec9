"""Whose payment each of a statement's entries is, and whether it was booked before.

Banks' own ids differ between their formats. So an entry is booked under its date, its amount and a count, and
is known again by those and its member, in whatever file and order it comes.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import count

from wattmesh.aggregator.bank.statement import Entry
from wattmesh.aggregator.community.register import Member
from wattmesh.aggregator.invoices.records import PREFIX, Invoice, Issued
from wattmesh.aggregator.members.payments import REVERSAL, Payment, text_of
from wattmesh.aggregator.operator import Operator
from wattmesh_core.calendar import DAY
from wattmesh_core.market.contracts import Contracts
from wattmesh_core.market.fixed import CENT
from wattmesh_core.market.postings import Kind, Posted, postings
from wattmesh_core.market.records import date_of, day_number
from wattmesh_core.reading.words import key_of, quote, some

BY_HAND_DAYS = 14
"""An entry by hand, so near in time and of the same amount, may be the same payment. A judgement."""
_REFERENCE = re.compile(r"bank \d{4}-\d\d-\d\d -?\d+\.\d\d #\d+")
_CODE = re.compile(rf"(?<![A-Z]){PREFIX}[\s-]*(\d{{6}})(?!\d)", re.IGNORECASE)


@dataclass
class Match:
    entry: Entry
    member: Member | None
    doubt: str = ""
    reference: str = ""
    was_booked: bool = False

    @property
    def state(self) -> str:
        return "booked before" if self.was_booked else "unclear" if self.doubt else "new"

    @property
    def payment(self) -> Payment | None:
        if self.member is None or self.state != "new":
            return None
        return Payment(self.member.address, Kind.PAYMENT, self.entry.cents * CENT, self.reference)


def match(operator: Operator, contracts: Contracts, entries: Sequence[Entry]) -> list[Match]:
    members = operator.members.all(contracts)
    finder = _Finder(members, Issued(operator).update(contracts).invoices)
    matches = [finder.match(entry) for entry in entries if entry.cents]
    if not matches:
        return []
    first = day_number(min(each.entry.day for each in matches) - BY_HAND_DAYS * DAY)
    posted = postings(contracts, since=contracts.status(first).opened_at_block)
    booked = {text_of(each, operator.secret): each for each in posted if each.kind == Kind.PAYMENT}
    alike = defaultdict(list)
    for each in matches:
        alike[f"bank {each.entry.day} {Decimal(each.entry.cents).scaleb(-2)}"].append(each)
    for stem, group in alike.items():
        _recognise(group, stem, booked)
    by_hand = {
        text: each
        for text, each in booked.items()
        if not _REFERENCE.fullmatch(text) and not text.startswith(REVERSAL) and REVERSAL + text not in booked
    }
    today = operator.config.clock().today(operator.config.zone)
    for each in matches:
        if each.member and each.state == "new":
            is_known = contracts.read("registry", "wasAdmitted", each.member.address)
            each.doubt = _twin(each, each.member, by_hand) if is_known else "the member has not joined yet"
            each.doubt = "its date is still to come" if each.entry.day > today else each.doubt
    return matches


def _recognise(group: Sequence[Match], stem: str, booked: dict[str, Posted]) -> None:
    """Entries of one date and amount. One that was booked by hand may have gone to any member."""
    taken = {text: each for text, each in booked.items() if text.startswith(f"{stem} #")}
    free = (text for number in count(1) if (text := f"{stem} #{number}") not in booked)
    for each in group:
        own = (text for text, old in taken.items() if each.member and old.home in each.member.addresses)
        if text := next(own, ""):
            each.reference, each.was_booked = text, bool(taken.pop(text))
    for each in sorted(group, key=lambda each: not each.doubt):
        if not each.was_booked and taken and each.doubt:
            each.reference, each.was_booked = taken.popitem()[0], True
        elif not each.was_booked:
            each.reference = next(free)
            if taken:
                each.doubt = f"{quote(taken.popitem()[0])} is another member's, and may be this payment"


def _twin(found: Match, member: Member, by_hand: dict[str, Posted]) -> str:
    for text, each in by_hand.items():
        is_near = abs((date_of(each.day) - found.entry.day).days) <= BY_HAND_DAYS
        if each.home in member.addresses and each.amount == -found.entry.cents * CENT and is_near:
            del by_hand[text]
            return f"it may be the one that you recorded as {quote(text)}"
    return ""


class _Finder:
    """By an invoice's number or the member's account. Money that comes in also goes by the payer's name."""

    def __init__(self, members: Sequence[Member], invoices: Sequence[Invoice]) -> None:
        self._invoices = {each.number: each for each in invoices}
        self._known: defaultdict[object, list[Member]] = defaultdict(list)
        for member in members:
            for sign in filter(None, (*member.addresses, member.iban, _words(member.name))):
                self._known[sign].append(member)

    def match(self, entry: Entry) -> Match:
        numbers = map(int, _CODE.findall(entry.text))
        invoices = [self._invoices[number] for number in numbers if number in self._invoices]
        named = list({each.address: each for old in invoices for each in self._known[old.home]}.values())
        holders = self._known[entry.iban]
        found = named or holders or self._known[_words(entry.name)]
        if len(found) != 1:
            return Match(entry, None, f"it fits {some(each.label for each in found) or 'no member'}")
        if holders and found[0] not in holders:
            return Match(entry, None, f"it has {found[0].label}'s invoice, and {holders[0].label}'s account")
        if entry.cents < 0 and not any(abs(each.by_bank) == -entry.cents for each in invoices):
            return Match(
                entry, found[0], "it is no invoice's transfer or returned debit, or it includes a fee"
            )
        return Match(entry, found[0])


def _words(name: str) -> frozenset[str]:
    """In any order, as banks put the surname first or last."""
    return frozenset(filter(None, key_of(name).split("_")))
