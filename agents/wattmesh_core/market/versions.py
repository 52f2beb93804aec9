"""The versions of the contracts. Other code asks `Version` what a community can do, and compares no numbers.

A version only adds contracts beside the linked ones, so an upgrade moves no member or token.
`billing/rules.py` says how each day is billed.
"""

from collections.abc import Container
from typing import Any, NamedTuple, Self

from wattmesh_core.account import NOBODY
from wattmesh_core.market.clearing import Clearing, LiveStatus, LiveTerms
from wattmesh_core.market.records import Part

ADDED: dict[int, tuple[Part, ...]] = {1: (), 2: ("live", "accounts")}
"""The contracts that each version adds."""
NEWEST = max(ADDED)

EXTENSIONS: dict[Part, int] = {"live": 0, "accounts": 1}
"""A registry links its parts only once. So an added contract's address is published as the time zone of a
tariff for the day of this number, which is no date. Only the aggregator can write there, and only once."""

UNUSED: dict[tuple[Part, str], Any] = {
    ("live", "terms"): LiveTerms(),
    ("live", "status"): LiveStatus(),
    ("live", "clearing"): Clearing(),
    ("accounts", "pending"): 0,
    ("accounts", "collected"): 0,
    ("accounts", "homes"): (),
    ("accounts", "successor"): NOBODY,
    ("accounts", "predecessor"): NOBODY,
}
"""A contract that a community lacks reads as one that was never used: it has no events, and gives these."""


def extensions_of(version: int) -> list[Part]:
    return [part for number, parts in ADDED.items() if number <= version for part in parts]


class Version(NamedTuple):
    """What a community can do. An upgrade that was cut off leaves it with a part of its version's powers."""

    number: int
    clears_live: bool
    """It has a live market, which also holds the feeder's limits."""
    takes_postings: bool
    """Payments, corrections and refunds, and so members who leave or move."""
    takes_filings: bool
    """Late and official readings, the quality of each, and notices of meter trouble."""

    @classmethod
    def of(cls, parts: Container[Part]) -> Self:
        number = max((n for n, added in ADDED.items() if any(part in parts for part in added)), default=1)
        return cls(number, "live" in parts, "accounts" in parts, "accounts" in parts)
