"""Money that an operator records: paid in, paid out or refunded. Each is a posting under a reference."""

from typing import Any, Literal

from eth_hash.auto import keccak

from wattmesh.aggregator.community.register import Member, find_member
from wattmesh.aggregator.operator import Operator
from wattmesh_core.billing.bookings import first_bills
from wattmesh_core.chain.community import Community
from wattmesh_core.errors import InputError
from wattmesh_core.market.fixed import TOKEN
from wattmesh_core.market.postings import Kind, Posted, Posting, balances, post_calls, postings
from wattmesh_core.market.records import Call, date_of, day_number
from wattmesh_core.market.sealing import SECRET_BYTES, label, public_key, seal, unseal
from wattmesh_core.reading.words import quote

Way = Literal["pay-in", "pay-out", "refund"]
MAX_REFERENCE_LENGTH = 140
HALF_A_CENT = TOKEN // 200


def reference_of(operator: Operator, *words: object) -> bytes:
    """Salted with the first key's secret, so that no reader of the chain can guess a name in it."""
    return keccak(operator.secret[-SECRET_BYTES:] + " ".join(map(str, words)).encode())


def record(operator: Operator, way: Way, who: str, amount: int, text: str) -> bool:
    """False if the reference was recorded before, with the same member and amount."""
    text = " ".join(text.split())
    if not (0 < len(text) <= MAX_REFERENCE_LENGTH and text.isprintable()):
        raise InputError(
            f"--reference: give 1 to {MAX_REFERENCE_LENGTH} characters, such as the bank's number."
        )
    kind, pays = Kind.REFUND if way == "refund" else Kind.PAYMENT, amount if way == "pay-out" else -amount

    def missing(community: Community) -> list[Call]:
        operator.require_postings(community)
        member = find_member(operator.members.all(community), who, community)
        reference = reference_of(operator, "operator", text)
        posted, block = community.read("accounts", "postedAt", reference)
        if posted:
            (first,) = (each for each in postings(community, since=block) if each.reference == reference)
            if first.home not in member.addresses or (first.kind, first.amount) != (kind, pays):
                raise InputError(
                    f"the reference {quote(text)} was used on {date_of(first.day)} for another entry, of "
                    f"{abs(first.amount) / TOKEN:,.2f}. Give each entry a reference of its own."
                )
            return []
        if not community.read("registry", "wasAdmitted", member.address):
            raise InputError(f"{member.label} joins on {member.joined}. Record this from the day before.")
        if way == "pay-out" and amount > (held := sum(balances(community, member.addresses))) + HALF_A_CENT:
            raise InputError(
                f"{member.label} has a balance of {held / TOKEN:,.2f}. Pay out no more than that."
            )
        day = day_number(operator.config.clock().today(operator.config.zone))
        note = seal(text.encode(), public_key(operator.secret), label("reference", day, member.address))
        return post_calls(community, reference, kind, [Posting(member.address, pays, day, note)])

    return operator.change(missing)


def account(operator: Operator, community: Community, member: Member) -> dict[str, Any]:
    """A member's whole history, over all its keys. Amounts are what each line adds to the balance."""
    lines: list[tuple[int, str, int, str]] = []
    for home in member.addresses:
        bills = first_bills(community, None, home)
        lines += [(day, "bill", -bill.amount, "") for (day, _), bill in bills.items()]
        lines += [_line(operator, each) for each in postings(community, home=home) if each.kind != Kind.MOVE]
    balance = sum(balances(community, member.addresses))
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


def _line(operator: Operator, posted: Posted) -> tuple[int, str, int, str]:
    text = unseal(posted.note, operator.secret, label("reference", posted.day, posted.home)) or b""
    kind = Kind(posted.kind).name.lower()
    if posted.kind == Kind.PAYMENT:
        kind = "pay-out" if posted.amount > 0 else "pay-in"
    return posted.day, kind, -posted.amount, text.decode(errors="replace")
