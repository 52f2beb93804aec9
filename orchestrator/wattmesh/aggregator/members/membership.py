"""Joining, leaving and moving to a new key.

A command writes what is wanted into the list of members. `tend` then does on the chain what is due, and the
service goes on calling it. So a change that was cut off, or that waits for its date, completes by itself.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from datetime import date
from itertools import combinations

from wattmesh.aggregator.billing.corrections import corrections
from wattmesh.aggregator.billing.meters import liable
from wattmesh.aggregator.billing.settled import SettledDays
from wattmesh.aggregator.community.archive import salted
from wattmesh.aggregator.community.register import Member, find_member, is_keyless, keyless_address
from wattmesh.aggregator.operator import Operator
from wattmesh_core.account import NOBODY, Address
from wattmesh_core.billing.bookings import first_bills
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
    known = {member.address for member in listed}.intersection(homes)
    if known:
        with operator.community() as community:
            _Standing(operator, community).apply(lambda standing: standing.reopen(homes))
    changed = operator.admit([home for home in homes if not is_keyless(home)])
    if known and (changed or any(map(is_keyless, known))):
        changed |= _edit(operator, lambda standing: standing.reopen(homes))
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
        standing.apply(edit)
        standing.save()
    return tend(operator) or standing.members != before


class _Standing:
    """The list of members beside the chain's, while this process has the key to itself."""

    def __init__(self, operator: Operator, community: Community) -> None:
        self._operator, self._community = operator, community
        self._register = operator.members.current(community)
        self.members = self._register.members
        self._on_chain = dict.fromkeys(community.read("registry", "members"))
        self._opened: list[int] = sorted(community.read("market", "openedDays"))
        self._today = operator.config.clock().today(operator.config.zone)
        self._next_day = (date_of(self._opened[-1]) if self._opened else self._today) + DAY
        self._follow_chain()

    def save(self) -> None:
        self._operator.members.keep(self._register)

    def apply(self, edit: Callable[["_Standing"], None]) -> None:
        """Refuse an edit after which two members could be mistaken for each other, or pay for one meter."""
        known = self._clashes()
        edit(self)
        for problem in (problem for pair, problem in self._clashes().items() if pair not in known):
            raise InputError(problem)

    def enter(self, wanted: Sequence[Member]) -> None:
        known = {home: member for member in self.members for home in member.addresses}
        by_name = {self._name_print(member): member for member in self.members}
        for entry in wanted:
            if not entry.address:
                namesake = by_name.get(self._name_print(entry))
                entry.address = namesake.address if namesake else keyless_address()
            member = known.get(entry.address)
            is_new = entry.address not in self._on_chain and not self._was_admitted(entry.address)
            if is_new and entry.joined and entry.joined < self._next_day:
                raise InputError(
                    f"{entry.label} cannot join on {entry.joined}: that day has opened or passed. "
                    f"Give {self._next_day} or later, or no date."
                )
            if member is None:
                if is_keyless(entry.address):
                    self._operator.require_postings(self._community)
                self._require_unused(entry.address)
                self.members.append(member := Member(address=entry.address, joined=self._next_day))
            while member.is_bare and member.joined and self._is_billed(member.address, member.joined - DAY):
                member.joined -= DAY
            for key, value in entry.details.items():
                setattr(member, key, value)
            if entry.iban and not entry.mandate:
                member.mandate, member.mandate_date = "", None
            member.entered *= not entry.details
            if is_new or not member.joined:
                member.joined = entry.joined or member.joined

    def reopen(self, homes: Sequence[Address]) -> None:
        for member in self.members:
            if member.address in homes and member.left and member.left < self._next_day:
                member.away += ((member.left + DAY, self._next_day - DAY),) * (
                    member.left + DAY < self._next_day
                )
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
        if member.closed or (member.left and self._is_removed(member.address)):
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
        if member.address in self._on_chain or (is_keyless(member.address) and not member.closed):
            member.former += (member.address,)
        elif member.left or member.former:
            raise InputError(f"{member.label} has left, and needs no key. `pay-out` returns the balance.")
        member.address = address

    def due(self) -> list[Call]:
        """One step for each member: a later one may depend on what an earlier one has done."""
        calls = [*self._admissions(), *(call for member in self.members for call in self._step(member))]
        self.save()
        if calls or not self._community.version.takes_filings:
            return calls
        return self._operator.members.filings(self._register)

    def _clashes(self) -> dict[tuple[Address, Address, bool], str]:
        alike: defaultdict[tuple[bool, str], list[Member]] = defaultdict(list)
        for member in self.members:
            for is_meter, word in ((False, member.name), *((True, each) for each in member.meters)):
                alike[is_meter, word.casefold()] += [member] * bool(word)
        found = {}
        for (is_meter, _), group in alike.items():
            for one, other in combinations(group, 2):
                pair = one.addresses[0], other.addresses[0], is_meter
                if not is_meter:
                    found[pair] = (
                        f"{one.name} is the name of {one.address} already. Tell the two apart, as by a "
                        "house number. For a new key, use `move`."
                    )
                elif day := one.overlap(other):
                    day = self._next_day if day == date.min else day
                    found[pair] = (
                        f"{one.label} and {other.label} have the same meter id on {day}. "
                        "Correct it, or let the earlier member leave first. For a new key, use `move`."
                    )
        return found

    def _follow_chain(self) -> None:
        """Take in what the list lacks: bare admissions and removals, and moves since its backup."""
        community, absent = self._community, [each for each in self.members if not each.closed]
        for member in (each for each in absent if each.address not in self._on_chain):
            while (key := self._successor(member.address)) != NOBODY:
                member.former, member.address = member.addresses, key
            if not member.left and self._is_removed(member.address):
                member.left = self._next_day - DAY
        self.reopen([each.address for each in self.members if each.closed and each.address in self._on_chain])
        later = {home for member in self.members for home in member.addresses[1:]}
        self.members[:] = [member for member in self.members if member.addresses[0] not in later]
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
        """A home is billed for the days that open while it is admitted.

        One without a key is admitted and removed at once. So the ledger can bill it, and nobody waits for it.
        """
        homes = []
        for member in self.members:
            if member.address in self._on_chain or member.closed or self._was_admitted(member.address):
                continue
            if is_keyless(member.address):
                homes.append(member.address)
            elif member.former or not member.joined or member.joined <= self._next_day:
                member.joined = member.joined if member.former else self._next_day
                homes.append(member.address)
        return [Call("registry", "admit", (batch,)) for batch, _ in batches(homes) if batch]

    def _step(self, member: Member) -> list[Call]:
        if member.former and (calls := self._handover(member)):
            return calls
        if is_keyless(member.address) and member.address in self._on_chain:
            return [Call("registry", "remove", (member.address,))]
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
            d <= last or member.address in liable(self._community, d) for d in unsettled
        ):
            return []
        after = [day for day in self._opened if day > last and self._is_billed(member.address, date_of(day))]
        if not (calls := self._corrections(after)):
            member.closed = True
            log.info("%s has left. `wattmesh aggregator account` gives the final statement.", member.label)
        return calls

    def _handover(self, member: Member) -> list[Call]:
        """Retire the last key, and carry over whatever any earlier one holds or is charged later."""
        community, old = self._community, member.former[-1]
        if self._successor(old) == NOBODY:
            billed = [day for key in member.addresses for day, _ in first_bills(community, None, key)]
            if calls := self._corrections([day for day in set(billed) if billed.count(day) > 1]):
                return calls
            removal = [Call("registry", "remove", (old,))] * (old in self._on_chain)
            return [*removal, Call("accounts", "move", (old, member.address))]
        day, batch = day_number(self._today), []
        for key, held in zip(member.former, balances(community, member.former), strict=True):
            batch += [Posting(key, held, day), Posting(member.address, -held, day)] * bool(held)
        reference = salted(self._operator.secret, "move", old, community.head())
        return post_calls(community, reference, Kind.MOVE, batch)

    def _corrections(self, days: Sequence[int]) -> list[Call]:
        """For days that were billed to a member who had left, or to two of a member's keys."""
        operator, community = self._operator, self._community
        if not days or not community.version.takes_postings:
            return []
        settled = SettledDays(community, operator.secret, operator.config.connection_kw, self.members)
        return corrections(settled, days).calls

    def _name_print(self, member: Member) -> str:
        """It is known even of a member whose name was lost with a backup."""
        return (member.entered or self._operator.members.fingerprint(member)).partition(" ")[0]

    def _is_billed(self, home: Address, day: date) -> bool:
        return bool(self._community.read("ledger", "entry", day_number(day), home)[0])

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
        return home not in self._on_chain and not is_keyless(home) and self._was_admitted(home)

    def _successor(self, home: Address) -> Address:
        return str(self._community.read("accounts", "successor", home))
