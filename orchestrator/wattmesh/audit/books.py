"""A community's balances, arrears and postings, from its logs alone. They would show a flaw of the twin's."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import pairwise

from wattmesh.audit.contracts import Event
from wattmesh.audit.findings import MismatchError
from wattmesh_core.account import NOBODY, Address


class Books:
    def __init__(self, pool: Address) -> None:
        self.minted = 0
        self.balances: Counter[Address] = Counter({pool: 0})
        self.arrears: Counter[Address] = Counter()
        self.billed: defaultdict[int, set[Address]] = defaultdict(set)
        self.pending: Counter[Address] = Counter()
        self.postings = 0
        self._collecting: dict[Address, tuple[int, int]] = {}
        self._pool = pool

    def enter(self, events: Sequence[Event]) -> None:
        """One transaction's events."""
        unexplained: Counter[Address] = Counter()
        for previous, (_, name, args) in pairwise([Event("token", "", ()), *events]):
            if name == "Transfer":
                source, to, amount = args
                self._move(source, to, amount)
                if previous.part == "ledger":  # The ledger logs first, and then pays.
                    unexplained[source] -= amount
                    unexplained[to] += amount
            elif name == "Billed":
                day, home, amount, _ = args
                if home in self.billed[day]:
                    raise MismatchError(f"{home} is billed twice for day {day}")
                self.billed[day].add(home)
                unexplained[home] += amount
                if self._collecting.get(home, (None,))[0] == day:
                    self.pending[home] -= self._collecting.pop(home)[1]
            elif name == "Posted":
                self.pending[args[1]] += args[4]
                self.postings += 1
            elif name == "Collecting":
                day, home, amount = args
                if amount != self.pending[home]:
                    raise MismatchError(f"{amount} is collected from {home}, of {self.pending[home]} pending")
                self._collecting[home] = day, amount
            elif name == "ArrearsChanged":
                home, owed = args
                unexplained[home] -= owed - self.arrears[home]
                self.arrears[home] = owed
        for home, amount in unexplained.items():
            if amount and home != self._pool:
                raise MismatchError(f"the bill, payment and arrears of {home} are {amount} apart")

    def _move(self, source: Address, to: Address, amount: int) -> None:
        if source == NOBODY:
            self.minted += amount
        elif self.balances[source] < amount:
            raise MismatchError(
                f"money is not conserved: {source} pays {amount} out of {self.balances[source]}"
            )
        else:
            self.balances[source] -= amount
        self.balances[to] += amount
