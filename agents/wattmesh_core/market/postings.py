"""Postings: what a home owes or is owed besides its daily bills. Accounts.sol has the rules."""

from collections.abc import Iterable, Sequence
from enum import IntEnum
from functools import partial
from typing import NamedTuple

from wattmesh_core.account import NOBODY, Address
from wattmesh_core.market.contracts import Contracts
from wattmesh_core.market.records import Call

MAX_NOTE_BYTES = 1024
POSTINGS_ONLY = bytes(32)
"""The digest of a bill that only collects postings, because the home had no part in the day."""


class Kind(IntEnum):
    CORRECTION = 0
    CHARGE = 1
    PAYMENT = 2
    REFUND = 3
    MOVE = 4


class Posting(NamedTuple):
    """`Accounts.Posting`. `amount` is what the home pays, and `note` a digest or a sealed message."""

    home: Address
    amount: int
    day: int
    note: bytes = b""


class Posted(NamedTuple):
    """A posting as the chain's log holds it."""

    day: int
    home: Address
    reference: bytes
    kind: int
    amount: int
    note: bytes


def post_calls(contracts: Contracts, reference: bytes, kind: Kind, batch: Sequence[Posting]) -> list[Call]:
    """What posts a batch: nothing, if it is empty or its reference of 32 bytes has counted before."""
    if not batch or contracts.read("accounts", "postedAt", reference)[0]:
        return []
    calls = [Call("accounts", "post", (reference, int(kind), list(batch)))]
    if kind == Kind.PAYMENT:
        contract = contracts.addresses["accounts"]
        lacking = -sum(each.amount for each in batch) - contracts.read("token", "balanceOf", contract)
        if lacking > 0:
            calls.insert(0, Call("token", "mint", ([contract], lacking)))
    return calls


def postings(
    contracts: Contracts, day: int | None = None, home: Address | None = None, since: int = 0
) -> list[Posted]:
    """The postings from block `since` on, oldest first."""
    return [Posted(*args) for args in contracts.events_of("accounts", "Posted", day, home, since)]


def balances(contracts: Contracts, homes: Sequence[Address]) -> list[int]:
    """Each home's tokens, less its arrears, less its pending postings."""
    each = partial(contracts.read_each, homes=homes, block=contracts.head())
    tokens = each("token", "balanceOf")
    arrears = each("ledger", "arrears")
    pending = each("accounts", "pending")
    return [tokens[home] - arrears[home] - pending[home] for home in homes]


def answering(contracts: Contracts, day: int, homes: Iterable[Address]) -> set[Address]:
    """The keys that answer for these homes' day. A key that was replaced before it reported hands it on."""
    found = set(homes)
    if posted := contracts.read("accounts", "homes"):
        for home in found.intersection(posted).difference(contracts.read("registry", "members")):
            found.discard(home)
            key = home
            while not contracts.read("market", "hasReported", day, key):
                if (following := contracts.read("accounts", "successor", key)) == NOBODY:
                    break
                key = following
            found.add(key)
    return found


def former_keys(contracts: Contracts, home: Address) -> list[Address]:
    """The keys that a home had before this one, oldest first."""
    keys: list[Address] = []
    while (home := contracts.read("accounts", "predecessor", home)) != NOBODY:
        keys.insert(0, home)
    return keys
