"""The twin of Accounts.sol."""

from collections import Counter
from collections.abc import Sequence

from wattmesh.twin.context import Context, require
from wattmesh.twin.money import EnergyToken, Ledger
from wattmesh.twin.registry import MemberRegistry
from wattmesh_core.account import NOBODY, Address
from wattmesh_core.billing.filings import MAX_HOME_BYTES
from wattmesh_core.market.postings import MAX_NOTE_BYTES, Kind


class Accounts:
    def __init__(
        self, context: Context, registry: MemberRegistry, token: EnergyToken, ledger: Ledger, address: Address
    ) -> None:
        self._context, self._registry, self._token, self._ledger = context, registry, token, ledger
        self._address = address
        self._posted_at: dict[bytes, int] = {}
        self._homes: dict[Address, None] = {}
        self._open: Counter[Address] = Counter()
        self._last_day: Counter[Address] = Counter()
        self._collected: Counter[tuple[int, Address]] = Counter()
        self._successors: dict[Address, Address] = {}
        self._predecessors: dict[Address, Address] = {}

    def post(self, reference: bytes, kind: int, postings: Sequence[tuple[Address, int, int, bytes]]) -> None:
        require(kind < len(Kind), "NoSuchKind")
        self._registry.only_aggregator()
        require(reference not in self._posted_at, "AlreadyPosted")
        require(postings, "NothingToPost")
        for home, _, _, note in postings:
            require(self._registry.was_admitted(home), "NotMember")
            require(len(note) <= MAX_NOTE_BYTES, "NoteTooLong")
        total = sum(amount for _, amount, _, _ in postings)
        if kind == Kind.PAYMENT and total < 0:
            self._token.move(self._address, self._ledger.pool, -total)
        self._posted_at[reference] = self._context.block
        for home, amount, day, note in postings:
            self._homes[home] = None
            self._open[home] += amount
            self._context.emit("accounts", "Posted", day, home, reference, kind, amount, note)

    def collect(self, day: int, collections: Sequence[tuple[Address, int]]) -> None:
        self._registry.only_aggregator()
        for home, amount in collections:
            if self._is_billed(day, home):
                continue
            self._open[home] = self.pending(home)
            if not self._is_billed(self._last_day[home], home):
                del self._collected[self._last_day[home], home]
            self._last_day[home], self._collected[day, home] = day, amount
            self._context.emit("accounts", "Collecting", day, home, amount)

    def move(self, old: Address, new: Address) -> None:
        registry = self._registry
        registry.only_aggregator()
        require(registry.was_admitted(old) and not registry.is_member(old), "CannotMove")
        require(registry.is_member(new) and new not in self._predecessors, "CannotMove")
        require(old not in self._successors and new not in self._successors, "CannotMove")
        self._successors[old], self._predecessors[new], self._homes[old] = new, old, None
        self._context.emit("accounts", "Moved", old, new)

    def file(self, day: int, filings: Sequence[tuple[Address, bytes]]) -> None:
        sender = self._context.sender
        if not self._registry.is_aggregator(sender):
            require(self._registry.is_member(sender), "NotMember")
            require([home for home, _ in filings] == [sender], "NotOwnFiling")
            require(len(filings[0][1]) <= MAX_HOME_BYTES, "NoteTooLong")
        for home, data in filings:
            self._context.emit("accounts", "Filed", day, home, sender, data)

    def pending(self, home: Address) -> int:
        day = self._last_day[home]
        return self._open[home] - self._collected[day, home] * self._is_billed(day, home)

    def collected(self, day: int, home: Address) -> int:
        return self._collected[day, home]

    def posted_at(self, reference: bytes) -> tuple[bool, int]:
        return reference in self._posted_at, self._posted_at.get(reference, 0)

    def homes(self) -> tuple[Address, ...]:
        return tuple(self._homes)

    def successor(self, home: Address) -> Address:
        return self._successors.get(home, NOBODY)

    def predecessor(self, home: Address) -> Address:
        return self._predecessors.get(home, NOBODY)

    def _is_billed(self, day: int, home: Address) -> bool:
        return self._ledger.entry(day, home)[0]
