"""Corrections: the postings that bring what settled days were billed to what they are due.

They are worked out from the chain alone, so a repeat finds nothing to do, and one cut off is finished.
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from eth_hash.auto import keccak

from wattmesh.aggregator.billing.settled import SettledDays
from wattmesh_core.account import Address
from wattmesh_core.billing.baseline import LOOK_BACK_DAYS
from wattmesh_core.billing.bookings import BILLED, Entry, Period
from wattmesh_core.billing.filings import file_call, sealed_official
from wattmesh_core.market.postings import Kind, Posted, Posting, postings
from wattmesh_core.market.records import Call, batches, date_of

FILING_BATCH = 25
"""A judgement: with slots of five minutes, a batch is about half of the 128 kB that a transaction holds."""


class Corrections(NamedTuple):
    calls: list[Call]
    postings: list[Posting]


def is_billing(posted: Posted) -> bool:
    """Whether it belongs to a day's bills. A refund without a note gives back one that was not owed."""
    return posted.kind in BILLED or (posted.kind == Kind.REFUND and not posted.note)


def corrections(settled: SettledDays, days: Iterable[int]) -> Corrections:
    """For the settled ones of `days`, and for later events, whose baselines rest on them."""
    wanted = set(days).intersection(settled.days)
    for day in settled.days:
        is_later = any((date_of(day) - date_of(past)).days in LOOK_BACK_DAYS for past in wanted if past < day)
        if is_later and any(settled.tariff(day).event_slots):
            wanted.add(day)
    found = Corrections([call for day in sorted(settled.proposed) for call in _filings(settled, day)], [])
    for period in dict.fromkeys(map(settled.period, sorted(wanted))):
        _correct(settled, period, wanted, found)
    return found


def _filings(settled: SettledDays, day: int) -> list[Call]:
    own, filed, _ = settled.filed(day)
    entries = [
        (home, sealed_official(official, own.get(home), settled.secret, day, home))
        for home, official in settled.proposed[day].items()
        if official != filed.get(home)
    ]
    return [file_call(day, part) for part, _ in batches(entries, FILING_BATCH) if part]


def _correct(settled: SettledDays, period: Period, wanted: set[int], found: Corrections) -> None:
    """A home that was billed for a day and is not liable for it gets all of it back."""
    due: defaultdict[Address, dict[int, Entry]] = defaultdict(dict)
    for day in period.days if period.is_over else wanted.intersection(period.days):
        metered = settled.metered(day)
        found.calls.extend(metered.publications())
        for home, bill in settled.dues(day, metered).items() if period.is_over else ():
            due[home][day] = Entry(bill.amount, bill.digest)

    first, posted = period.days[0], defaultdict[Address, list[Posted]](list)
    for each in filter(is_billing, postings(settled.contracts, first)):
        posted[each.home].append(each)
    by_kind: defaultdict[Kind, list[Posting]] = defaultdict(list)
    for home, bills in due.items():
        if posting := settled.correction(period, home, bills, posted.get(home, [])):
            by_kind[Kind.CHARGE if period.monthly and home not in posted else Kind.CORRECTION].append(posting)
    entries = settled.entries(first)
    for home in sorted({*entries, *posted} - {*due}) if period.is_over else ():
        paid = sum(each.amount for each in posted.get(home, []))
        if paid := paid + (entries[home].amount if home in entries else 0):
            by_kind[Kind.REFUND].append(Posting(home, -paid, first))
    # The count of postings so far names each batch, so that two processes cannot both post it.
    count = sum(map(len, posted.values()))
    for kind, batch in by_kind.items():
        found.postings.extend(batch)
        for part, _ in batches(batch):
            reference = keccak(f"wattmesh bills {first} {count}".encode())
            found.calls.append(Call("accounts", "post", (reference, int(kind), list(part))))
            count += len(part)
