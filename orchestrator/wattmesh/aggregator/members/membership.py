"""Joining, leaving and moving to a new key.

A command writes what is wanted into the list of members. `tend` then does on the chain what is due, and the
service goes on calling it. So a change that was cut off, or that waits for its date, completes by itself.
"""

from collections.abc import Callable, Sequence
from datetime import date

from wattmesh.aggregator.billing.meters import liable
from wattmesh.aggregator.community.register import Member, find_member
from wattmesh.aggregator.members.payments import reference_of
from wattmesh.aggregator.operator import Operator
from wattmesh_core.account import NOBODY, Address
from wattmesh_core.calendar import DAY
from wattmesh_core.chain.community import Community
from wattmesh_core.errors import InputError
from wattmesh_core.market.postings import Kind, Posting, balances, post_calls
from wattmesh_core.market.records import Call, batches, date_of, day_number
from wattmesh_core.service.health import log


def tend(operator: Operator) -> bool:
    """Bring the list and the chain into step. True if the chain had to change."""
    changed = False
    while operator.change(lambda community: _Standing(operator, community).due()):
        changed = True
    return changed


def admit(operator: Operator, wanted: Sequence[Member]) -> bool:
    """List new members, and update the details of known ones. An empty detail changes nothing."""
    return _edit(operator, lambda standing: standing.enter(wanted))


def readmit(operator: Operator, homes: Sequence[Address]) -> bool:
    """Admit bare addresses at once. The service lists those that are new."""
    listed = operator.members.load()
    if replaced := [home for member in listed for home in member.former if home in homes]:
        raise InputError(f"{replaced[0]} is a key that was replaced. Give the home's present address.")
    changed = operator.admit(homes)
    if changed and any(member.address in homes for member in listed):
        _edit(operator, lambda standing: standing.reopen(homes))
    return changed


def set_by_operator(operator: Operator) -> set[Address]:
    """The keys of members that have left or moved. Only the operator may admit or fund those again."""
    listed = operator.members.load()
    return {home for member in listed if member.left or member.former for home in member.addresses}


def leave(operator: Operator, who: str, last_day: date) -> bool:
    return _edit(operator, lambda standing: standing.leave(who, last_day))


def move(operator: Operator, who: str, address: Address) -> bool:
    return _edit(operator, lambda standing: standing.move(who, address))


def _edit(operator: Operator, edit: Callable[["_Standing"], None]) -> bool:
    with operator.community() as community:
        standing = _Standing(operator, community)
        before = [member.model_copy() for member in standing.members]
        edit(standing)
        standing.save()
    return tend(operator) or standing.members != before


class _Standing:
    """The list of members beside the chain's, while this process has the key to itself."""

    def __init__(self, operator: Operator, community: Community) -> None:
        self._operator, self._community = operator, community
        self.members = operator.members.load()
        self._on_chain = dict.fromkeys(community.read("registry", "members"))
        self._opened: list[int] = sorted(community.read("market", "openedDays"))
        self._today = operator.config.clock().today(operator.config.zone)
        self._next_day = (date_of(self._opened[-1]) if self._opened else self._today) + DAY
        self._follow_chain()

    def save(self) -> None:
        if self.members != self._operator.members.load():
            self._operator.members.save(self.members)

    def enter(self, wanted: Sequence[Member]) -> None:
        known = {home: member for member in self.members for home in member.addresses}
        for entry in wanted:
            member = known.get(entry.address)
            is_new = entry.address not in self._on_chain and not self._was_admitted(entry.address)
            if is_new and entry.joined and entry.joined < self._next_day:
                raise InputError(
                    f"{entry.label} cannot join on {entry.joined}: that day has opened or passed. "
                    f"Give {self._next_day} or later, or no date."
                )
            if member is None:
                self._require_unused(entry.address)
                self.members.append(member := Member(address=entry.address, joined=self._next_day))
            member.name, member.meter_id = entry.name or member.name, entry.meter_id or member.meter_id
            member.joined = entry.joined or member.joined if is_new else member.joined or entry.joined
        meters: dict[str, Member] = {}
        for member in self.members:
            if member.meter_id and not member.left and meters.setdefault(member.meter_id, member) != member:
                raise InputError(
                    f"{meters[member.meter_id].label} and {member.label} have the same meter id. "
                    "Correct it, or let the earlier member leave first. For a new key, use `move`."
                )

    def reopen(self, homes: Sequence[Address]) -> None:
        for member in self.members:
            if member.address in homes and member.left and member.left < self._next_day:
                member.left, member.closed = None, False
            if member.address in homes and member.joined:
                member.joined = min(member.joined, self._next_day)

    def leave(self, who: str, last_day: date) -> None:
        self._operator.require_postings(self._community)
        member = find_member(self.members, who)
        if member.left == last_day:
            return
        if not self._was_admitted(member.address) and member.joined and last_day < member.joined:
            self.members.remove(member)
            return
        if member.left and self._is_removed(member.address):
            raise InputError(f"{member.label} has left already, on {member.left}.")
        unsettled = self._community.unsettled(self._opened)
        earliest = (date_of(unsettled[0]) if unsettled else self._next_day) - DAY
        if last_day < earliest:
            raise InputError(f"the days up to {earliest} are settled. Give that date or a later one.")
        member.left = last_day

    def move(self, who: str, address: Address) -> None:
        self._operator.require_postings(self._community)
        member = find_member(self.members, who)
        if member.address == address:
            return
        other = next((other for other in self.members if address in other.addresses), None)
        if other is None:
            self._require_unused(address)
        elif other.name or other.meter_id or other.former or other.left:
            raise InputError(f"{address} is, or was, a member's key. Make a new one with `wattmesh key`.")
        else:  # A deploy admits a new card's key by itself.
            self.members.remove(other)
        if member.address in self._on_chain:
            member.former += (member.address,)
        elif member.left or member.former:
            raise InputError(f"{member.label} has left, and needs no key. `pay-out` returns the balance.")
        member.address = address

    def due(self) -> list[Call]:
        """One step for each member: a later one may depend on what an earlier one has done."""
        calls = [*self._admissions(), *(call for member in self.members for call in self._step(member))]
        self.save()
        return calls

    def _follow_chain(self) -> None:
        """Take in what the list lacks: bare admissions and removals, and moves since its backup."""
        community, absent = self._community, [each for each in self.members if not each.closed]
        for member in (each for each in absent if each.address not in self._on_chain):
            while (key := self._successor(member.address)) != NOBODY:
                member.former, member.address = member.addresses, key
            if not member.left and self._is_removed(member.address):
                member.left = self._next_day - DAY
        self.reopen([each.address for each in self.members if each.closed and each.address in self._on_chain])
        listed = {home for member in self.members for home in member.addresses}
        if unlisted := [home for home in self._on_chain if home not in listed]:
            fresh = set(unlisted)
            if self._opened:
                since = community.status(self._opened[-1]).opened_at_block
                fresh = {home for (home,) in community.events("registry", "Admitted", since=since)}
            self.members += [
                Member(address=home, joined=self._next_day if home in fresh else None) for home in unlisted
            ]

    def _admissions(self) -> list[Call]:
        """A home is billed for the days that open while it is admitted."""
        homes = []
        for member in self.members:
            if member.address in self._on_chain or member.closed or self._was_admitted(member.address):
                continue
            if member.former or not member.joined or member.joined <= self._next_day:
                member.joined = member.joined if member.former else self._next_day
                homes.append(member.address)
        return [Call("registry", "admit", (batch,)) for batch, _ in batches(homes) if batch]

    def _step(self, member: Member) -> list[Call]:
        if member.former and (calls := self._handover(member)):
            return calls
        if member.left is None or member.closed:
            return []
        last = day_number(member.left)
        if member.address in self._on_chain:
            # It stays until its last readings are in, since a removed home can send none.
            if last in self._opened:
                reported = self._community.read("market", "hasReported", last, member.address)
                is_over = reported or self._community.status(last).settled
            else:
                is_over = member.left < self._next_day
            return [Call("registry", "remove", (member.address,))] * is_over
        unsettled = self._community.unsettled(self._opened)
        if member.left >= self._next_day or any(
            member.address in liable(self._community, d) for d in unsettled
        ):
            return []
        if not (calls := self._reversals(member, last)):
            member.closed = True
            log.info("%s has left. `wattmesh aggregator account` gives the final statement.", member.label)
        return calls

    def _handover(self, member: Member) -> list[Call]:
        """Retire the last key, and carry over whatever any earlier one holds or is charged later."""
        community, old = self._community, member.former[-1]
        if self._successor(old) == NOBODY:
            removal = [Call("registry", "remove", (old,))] * (old in self._on_chain)
            return [*removal, Call("accounts", "move", (old, member.address))]
        day, batch = day_number(self._today), []
        for key, held in zip(member.former, balances(community, member.former), strict=True):
            batch += [Posting(key, held, day), Posting(member.address, -held, day)] * bool(held)
        return post_calls(
            community, reference_of(self._operator, "move", old, community.head()), Kind.MOVE, batch
        )

    def _reversals(self, member: Member, last: int) -> list[Call]:
        """Days that had opened before the home could be removed are not the member's to pay."""
        community, home, calls = self._community, member.address, []
        for day in (day for day in self._opened if day > last and community.version.takes_postings):
            taken = community.read("accounts", "collected", day, home)
            if amount := community.read("ledger", "entry", day, home)[1] - taken:
                reference = reference_of(self._operator, "left", home, day)
                calls += post_calls(community, reference, Kind.REFUND, [Posting(home, -amount, day)])
        return calls

    def _require_unused(self, address: Address) -> None:
        if address in (self._operator.signer.address, *self._community.addresses.values()):
            raise InputError(f"{address} is the aggregator or a contract. Give a home's own address.")
        if self._was_admitted(address):
            raise InputError(
                f"{address} was a member before. Admit the bare address first, or make a new key."
            )

    def _was_admitted(self, home: Address) -> bool:
        return bool(self._community.read("registry", "wasAdmitted", home))

    def _is_removed(self, home: Address) -> bool:
        return home not in self._on_chain and self._was_admitted(home)

    def _successor(self, home: Address) -> Address:
        return str(self._community.read("accounts", "successor", home))
