"""Takes homes through an opened day on the chain, until each has bound itself to a plan."""

import time
from collections.abc import Callable, Sequence

from wattmesh_agent.bidding.participant import Participant
from wattmesh_core.account import Signer
from wattmesh_core.chain.community import RECEIPT_SECONDS, Community
from wattmesh_core.chain.connection import RpcError
from wattmesh_core.market.records import Call, Phase, View

POLL_SECONDS = 1.0
PORTION = 100
"""Lets the chain work on the first homes while the rest still solve. A judgement: fewer cost requests."""


def run_rounds(
    community: Community,
    day: int,
    homes: Sequence[tuple[Signer, Participant]],
    patience: float = RECEIPT_SECONDS,
    wait: Callable[[float], object] | None = None,
) -> View:
    """Answer every step of the day, and return its last view. Each participant then has its outcome.

    Raises ChainError once the day has stood still for `patience` seconds beyond a deadline. Calling again
    is safe. `wait` takes the place of `community.wait`, for a caller that has other work meanwhile.
    """
    addresses = [signer.address for signer, _ in homes]
    answered, waiting_for = 0, (0, False)
    expire_at = give_up = time.monotonic() + patience
    while True:
        try:
            view = community.view(day, addresses)
        except RpcError:
            # This node lags behind the one that showed the day to be open, or the block last read.
            if time.monotonic() > give_up:
                raise
            community.wait(POLL_SECONDS / 10)
            continue
        status = view.status
        if (status.step, status.reminded) > waiting_for:
            waiting_for = (status.step, status.reminded)
            # Timed from when the step was seen, since this device's clock may differ from the chain's.
            expire_at = time.monotonic() + _allowed_seconds(view)
            give_up = expire_at + patience
        if status.step > answered:
            answered = status.step
            hashes = _answer(community, view, homes)
            if status.over:
                community.outbox.receipts(hashes, patience)
                return view
        elif time.monotonic() > give_up:
            raise community.connection.stalled(f"day {day} stands still")
        elif time.monotonic() > expire_at:
            community.post([(homes[0][0], Call("market", "expire", (day, answered)))])
            expire_at = time.monotonic() + 2 * POLL_SECONDS
        community.outbox.resend()
        (wait or community.wait)(POLL_SECONDS)


def _allowed_seconds(view: View) -> int:
    """The contract counts whole seconds, and wants the deadline passed."""
    if view.status.reminded:
        return view.terms.round_seconds // 4 + 1
    return (view.terms.join_seconds if view.status.phase == Phase.JOINING else view.terms.round_seconds) + 1


def _answer(community: Community, view: View, homes: Sequence[tuple[Signer, Participant]]) -> list[str]:
    hashes = []
    for first in range(0, len(homes), PORTION):
        calls = [(signer, participant.act(view)) for signer, participant in homes[first : first + PORTION]]
        hashes += community.post([(signer, call) for signer, call in calls if call])
    return hashes
