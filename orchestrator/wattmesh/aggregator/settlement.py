"""Settling a day on the homes' plans."""

from collections.abc import Iterator, Sequence
from typing import TypeVar

from wattmesh_agent.chain.signer import Signer
from wattmesh_agent.market.board import Board
from wattmesh_agent.market.records import Address, Call

T = TypeVar("T")

BATCH = 250
# A pairwise bill reads the home's trade with every peer.
PAIRWISE_BATCH = 10


def batches(items: Sequence[T], size: int = BATCH) -> Iterator[tuple[Sequence[T], bool]]:
    """Portions that each fit a transaction, and whether each is the last. There is always one."""
    for first in range(0, max(1, len(items)), size):
        yield items[first : first + size], first + size >= len(items)


def settle_plans(board: Board, aggregator: Signer, day: int, homes: Sequence[Address]) -> None:
    calls = [Call("market", "settle", (day, batch, last)) for batch, last in batches(homes, PAIRWISE_BATCH)]
    board.transact(aggregator, *calls)
