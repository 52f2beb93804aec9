"""The contracts' records, field for field, and what a home can see and do."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from enum import IntEnum
from functools import cached_property
from typing import Any, Literal, NamedTuple, TypeVar

from wattmesh_core.account import Address
from wattmesh_core.market.tariff import ChainTariff

Part = Literal["registry", "token", "ledger", "vertical", "market", "live", "accounts"]
T = TypeVar("T")

BATCH = 250
"""Homes in one transaction. A judgement: more need fewer transactions, and come nearer a node's limits."""


def day_number(day: date) -> int:
    """A day as the contracts name it: YYYYMMDD."""
    return day.year * 10_000 + day.month * 100 + day.day


def date_of(day: int) -> date:
    return date(day // 10_000, day // 100 % 100, day % 100)


class Phase(IntEnum):
    UNOPENED = 0
    JOINING = 1
    BARGAINING = 2
    AGREED = 3
    ALONE = 4


class Terms(NamedTuple):
    """`DayMarket.Terms`."""

    max_rounds: int
    join_seconds: int
    round_seconds: int
    rho: int
    fading_rho: bool
    energy_tolerance: int
    price_tolerance: int
    start_price: tuple[int, ...]


class Status(NamedTuple):
    """`DayMarket.Status`."""

    phase: Phase = Phase.UNOPENED
    step: int = 0
    attempt: int = 0
    round: int = 0
    slots: int = 0
    homes: int = 0
    heard: int = 0
    deadline: int = 0
    reminded: bool = False
    settled: bool = False
    opened_at_block: int = 0

    @property
    def over(self) -> bool:
        """Whether the bargaining has ended, with or without agreement."""
        return self.phase in (Phase.AGREED, Phase.ALONE)


class Entrant(NamedTuple):
    """A home in a day's roster, with the public key for its masks."""

    home: Address
    key: bytes


class Residuals(NamedTuple):
    """What the stop test saw at the end of a round, with 9 decimals."""

    round: int
    imbalance: int
    price_spread: int


class Call(NamedTuple):
    """A call of a contract's function, before it is encoded."""

    part: Part
    function: str
    args: tuple[Any, ...]


def batches(items: Sequence[T], size: int = BATCH) -> Iterator[tuple[Sequence[T], bool]]:
    """Portions that each fit a transaction, and whether each is the last. There is always one."""
    for first in range(0, max(1, len(items)), size):
        yield items[first : first + size], first + size >= len(items)


@dataclass(frozen=True)
class View:
    """The public state of an opened day, at one moment."""

    day: int
    protocol: str
    sealing_key: bytes
    tariff: ChainTariff
    terms: Terms
    status: Status
    roster: tuple[Entrant, ...]
    """Empty while homes are joining."""
    signals: Mapping[Address, bytes]
    """The signal of each seated home that was asked about."""

    @cached_property
    def seats(self) -> Mapping[Address, int]:
        """Each seated home's index in the roster."""
        return {entrant.home: index for index, entrant in enumerate(self.roster)}

    @cached_property
    def roster_digest(self) -> bytes:
        return hashlib.sha256(b"".join(entrant.key for entrant in self.roster)).digest()
