"""Money that an operator records: paid in, paid out or refunded. Each is a posting under a reference."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

from wattmesh.aggregator.billing.balances import balances_of, unposted
from wattmesh.aggregator.billing.settled import SettledDays
from wattmesh.aggregator.community.archive import newest_block, salted
from wattmesh.aggregator.community.register import Member, find_member
from wattmesh.aggregator.operator import Operator
from wattmesh_core.account import Address
from wattmesh_core.billing.bookings import first_bills
from wattmesh_core.errors import InputError
from wattmesh_core.market.contracts import Contracts
from wattmesh_core.market.fixed import TOKEN
from wattmesh_core.market.postings import Kind, Posted, Posting, postings
from wattmesh_core.market.records import Call, date_of, day_number
from wattmesh_core.market.sealing import label, public_key, seal, unseal
from wattmesh_core.reading.words import quote

Way = Literal["pay-in", "pay-out", "refund"]
MAX_REFERENCE_LENGTH = 140
HALF_A_CENT = TOKEN // 200
REVERSAL = "reversal of "


class Payment(NamedTuple):
    home: Address
    kind: Kind
    credit: int
    """What it adds to the balance."""
    text: str


class Receipt(NamedTuple):
    changed: bool
    """False if the reference was recorded before, with the same member and amount."""
    member: Member
    credit: int
    balance: int


def record(operator: Operator, way: Way, who: str, amount: int, text: str) -> Receipt:
    text = " ".join(text.split())
    if not (0 < len(text) <= MAX_REFERENCE_LENGTH and text.isprintable()):
        raise InputError(
            f"--reference: give 1 to {MAX_REFERENCE_LENGTH} characters, such as the bank's number."
        )
    kind, credit = Kind.REFUND if way == "refund" else Kind.PAYMENT, -amount if way == "pay-out" else amount
    return _book(operator, who, kind, credit, text, may_overdraw=way != "pay-out")


def reverse(operator: Operator, text: str) -> Receipt:
    """Post the opposite of an entry. Both stay on the member's account."""
    text = " ".join(text.split())
    with operator.reading() as community:
        if not (first := _posted(operator, community, text)):
            raise InputError(f"no entry has the reference {quote(text)}. `account` lists a member's entries.")
    return _book(operator, first.home, Kind(first.kind), first.amount, REVERSAL + text, may_overdraw=True)


def payment_calls(operator: Operator, contracts: Contracts, payments: Sequence[Payment]) -> list[Call]:
    """Money paid in takes as many tokens to the pool, and those that the accounts lack are issued first."""
    day, key = day_number(operator.config.clock().today(operator.config.zone)), public_key(operator.secret)
    calls, accounts = [], contracts.addresses["accounts"]
    for home, kind, credit, text in payments:
        posting = Posting(home, -credit, day, seal(text.encode(), key, label("reference", day, home)))
        calls.append(Call("accounts", "post", (_reference(operator, text), int(kind), [posting])))
    paid_in = sum(max(each.credit, 0) for each in payments if each.kind == Kind.PAYMENT)
    lacking = paid_in - contracts.read("token", "balanceOf", accounts)
    return [Call("token", "mint", ([accounts], lacking))] * (lacking > 0) + calls


class Retirement:
    """Takes the tokens of money that was paid out back from the pool. They serve for later payments."""

    def __init__(self) -> None:
        self._due, self._read_to = 0, -1

    def calls(self, contracts: Contracts) -> list[Call]:
        if not contracts.read("accounts", "homes"):
            return []
        pool, accounts = contracts.addresses["ledger"], contracts.addresses["accounts"]
        since, head = self._read_to + 1, newest_block(contracts)
        paid = (each.amount for each in postings(contracts, since=since) if each.kind == Kind.PAYMENT)
        retired = sum(
            amount for *_, amount in contracts.events("token", "Transfer", pool, accounts, since=since)
        )
        self._due, self._read_to = self._due + sum(max(amount, 0) for amount in paid) - retired, head
        amount = min(self._due, contracts.read("token", "balanceOf", pool))
        return [Call("ledger", "withdraw", (accounts, amount))] * (amount > 0)


def account(settled: SettledDays, member: Member) -> dict[str, Any]:
    """A member's whole history, over all its keys. Amounts are what each line adds to the balance."""
    contracts, running = settled.contracts, unposted(settled)
    lines: list[tuple[int, str, int, str]] = []
    for home in member.addresses:
        bills = first_bills(contracts, None, home)
        lines += [(day, "bill", -bill.amount, "") for (day, _), bill in bills.items()]
        posted = (each for each in postings(contracts, home=home) if each.kind != Kind.MOVE)
        lines += [(each.day, way_of(each), -each.amount, text_of(each, settled.secret)) for each in posted]
    if due := sum(running[home] for home in member.addresses):
        lines.append((settled.days[-1], "unposted", -due, ""))
    (balance,) = balances_of(contracts, [member], running)
    return {
        "name": member.name,
        "address": member.address,
        "final": member.closed,
        "funded": (balance - sum(amount for _, _, amount, _ in lines)) / TOKEN,
        "lines": [
            {"date": date_of(day).isoformat(), "kind": kind, "amount": amount / TOKEN, "reference": text}
            for day, kind, amount, text in sorted(lines, key=lambda line: line[0])
        ],
        "balance": balance / TOKEN,
    }


def way_of(posted: Posted) -> str:
    if posted.kind == Kind.PAYMENT:
        return "pay-out" if posted.amount > 0 else "pay-in"
    return Kind(posted.kind).name.lower()


def text_of(posted: Posted, secret: bytes) -> str:
    text = unseal(posted.note, secret, label("reference", posted.day, posted.home)) or b""
    return text.decode(errors="replace")


def _book(operator: Operator, who: str, kind: Kind, credit: int, text: str, *, may_overdraw: bool) -> Receipt:
    with operator.community() as community:
        operator.require_postings(community)
        settled = SettledDays.of(operator, community)
        member = find_member(settled.members, who, community)
        (held,) = balances_of(community, [member], unposted(settled))
        if first := _posted(operator, community, text):
            if first.home not in member.addresses or (first.kind, first.amount) != (kind, -credit):
                raise InputError(
                    f"the reference {quote(text)} was used on {date_of(first.day)} for another entry, of "
                    f"{abs(first.amount) / TOKEN:,.2f}. Give each entry a reference of its own. "
                    "`reverse` takes a wrong one back."
                )
            if _posted(operator, community, REVERSAL + text):
                raise InputError(f"the entry {quote(text)} was reversed. Give the new one another reference.")
            return Receipt(False, member, credit, held)
        if not community.read("registry", "wasAdmitted", member.address):
            raise InputError(f"{member.label} joins on {member.joined}. Record this from the day before.")
        if not may_overdraw and held + credit < -HALF_A_CENT:
            raise InputError(
                f"{member.label} has a balance of {held / TOKEN:,.2f}. Pay out no more than that."
            )
        operator.send(
            community, payment_calls(operator, community, [Payment(member.address, kind, credit, text)])
        )
    return Receipt(True, member, credit, held + credit)


def _posted(operator: Operator, contracts: Contracts, text: str) -> Posted | None:
    reference = _reference(operator, text)
    is_posted, block = contracts.read("accounts", "postedAt", reference)
    found = postings(contracts, since=block) if is_posted else []
    return next((each for each in found if each.reference == reference), None)


def _reference(operator: Operator, text: str) -> bytes:
    return salted(operator.secret, "operator", text)
