"""How far a node has come, by its own account."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from wattmesh_core.chain.certificate import validators_of

Request = tuple[str, Sequence[Any]]
Ask = Callable[[Sequence[Request]], list[Any]]
"""One node's `Connection.attempt`."""

PAUSES = (0.05, 0.25, 0.7, 1.0, 3.0)
"""Seconds between looks at a node that seems to be behind. A judgement: in their sum, a sound node gets a
block that is on its way, and redials its peers."""


class Progress(NamedTuple):
    chain_id: int
    head: int
    syncing_to: int | None
    is_cut_off: bool
    """It has no peer, and cannot make blocks alone."""

    @classmethod
    def read(cls, ask: Ask) -> "Progress | None":
        """None if the node does not tell."""
        methods = ("eth_chainId", "eth_blockNumber", "eth_syncing", "net_peerCount")
        chain_id, head, syncing, peers = ask([(method, ()) for method in methods])
        try:
            highest = int(syncing["highestBlock"], 16) if isinstance(syncing, dict) else None
            return cls(int(chain_id, 16), int(head, 16), highest, peers == "0x0" and not _mines_alone(ask))
        except (LookupError, TypeError, ValueError):
            return None

    @property
    def problem(self) -> str | None:
        """To follow "the node"."""
        if self.syncing_to is not None:
            return f"is still syncing, at block {self.head:,} of {self.syncing_to:,}"
        return f"has no peer, and stands at block {self.head:,}" if self.is_cut_off else None


def _mines_alone(ask: Ask) -> bool:
    block, mining = ask([("eth_getBlockByNumber", ("latest", False)), ("eth_mining", ())])
    validators = validators_of(block)
    return not validators or (len(validators) == 1 and mining is True)
