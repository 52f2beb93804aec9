"""Settling a day on the homes' plans, as if the forecasts came true."""

from collections.abc import Iterator, Sequence
from typing import TypeVar

from wattmesh.aggregator.openings import OpenedDay, open_day
from wattmesh_agent.chain.signer import Signer
from wattmesh_agent.market.board import Board
from wattmesh_agent.market.opening import statement_digest
from wattmesh_agent.market.records import Address, Call
from wattmesh_agent.market.statement import Answer, Earnings, Statement

T = TypeVar("T")

BATCH = 250
# A pairwise bill reads the home's trade with every peer.
PAIRWISE_BATCH = 10


def batches(items: Sequence[T], size: int = BATCH) -> Iterator[tuple[Sequence[T], bool]]:
    """Portions that each fit a transaction, and whether each is the last. There is always one."""
    for first in range(0, max(1, len(items)), size):
        yield items[first : first + size], first + size >= len(items)


def settlement_calls(board: Board, aggregator: Signer, day: int, homes: Sequence[Address]) -> list[Call]:
    if board.protocol == "pairwise":
        return [Call("market", "settle", (day, *batch)) for batch in batches(homes, PAIRWISE_BATCH)]
    opened = open_day(board, day, aggregator.sealing_secret)
    return [
        Call("market", "settle", (day, *batch)) for batch in batches([_bill(opened, home) for home in homes])
    ]


def _bill(opened: OpenedDay, home: Address) -> tuple[Address, int, bytes]:
    """A home without a readable plan is billed for its peer trades alone."""
    nothing = (0,) * opened.view.status.slots
    salt, answer, _ = opened.openings.get(home, (b"", Answer(nothing, nothing, nothing), None))
    statement = Statement.of(opened.view.offer, answer, opened.earnings.get(home, Earnings()))
    return home, statement.total, statement_digest(salt, statement)
