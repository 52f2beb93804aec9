"""The validator set, as the ballots in the headers change it."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from wattmesh_core.account import Address

MAX_VALIDATORS = 256
MAX_OPEN_BALLOTS = 32


class Ballot(NamedTuple):
    candidate: Address
    add: bool


class ValidatorSet:
    def __init__(self, validators: Iterable[Address], epoch: int) -> None:
        self.validators = set(validators)
        self.changes = 0
        self._epoch = epoch
        # A ballot counts only if it would change the set, so its candidate says all. Oldest first.
        self._open: defaultdict[Address, list[Address]] = defaultdict(list)

    @property
    def quorum(self) -> int:
        return -(-2 * len(self.validators) // 3)

    def count(self, number: int, builder: Address, ballot: Ballot | None) -> None:
        """Move on past a block."""
        if number % self._epoch == 0:
            self._open.clear()
        if ballot is None or ballot.add == (ballot.candidate in self.validators):
            return
        candidate, size = ballot.candidate, len(self.validators)
        if size == (MAX_VALIDATORS if ballot.add else 1):
            return
        others = [other for other in self._open[builder] if other != candidate]
        self._open[builder] = [*others, candidate][-MAX_OPEN_BALLOTS:]
        supporters = [ballots for ballots in self._open.values() if candidate in ballots]
        if 2 * len(supporters) > size:
            for ballots in supporters:
                ballots.remove(candidate)
            self._open.pop(candidate, None)
            self.validators ^= {candidate}
            self.changes += 1
