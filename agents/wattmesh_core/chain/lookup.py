"""Finding a community from a node's URL, and taking up an account where an earlier process left it."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from wattmesh_core.account import Address
from wattmesh_core.chain.artifact import artifact
from wattmesh_core.chain.community import Community
from wattmesh_core.chain.connection import Connection
from wattmesh_core.chain.logs import paged_logs, rare_logs
from wattmesh_core.errors import InputError

PATIENCE_SECONDS = 30


def registries(connection: Connection, home: Address | None = None, since: int = 0) -> list[Address]:
    """The communities on the chain, or those that have admitted `home`."""
    registry = artifact("MemberRegistry")
    logs = (
        paged_logs(connection, {"topics": [registry.topic("Admitted"), f"0x{int(home, 16):064x}"]}, since)
        if home
        else rare_logs(connection, {"topics": [registry.topic("Linked")]})
    )
    return sorted({log["address"].lower() for log in logs})


@contextmanager
def community_at(urls: Sequence[str], registry: Address) -> Iterator[Community]:
    with Connection(urls) as connection, Community(connection, registry) as community:
        if community.protocol != "pooled":
            raise InputError(
                f"the community at {registry} uses {community.protocol}, but the services need pooled. "
                "Found one with `wattmesh aggregator found` and a new key."
            )
        yield community


def await_earlier(connection: Connection, account: Address) -> None:
    """Wait for what a killed process left in the node's pool, so that nothing is done a second time."""
    give_up = time.monotonic() + PATIENCE_SECONDS
    counts = [("eth_getTransactionCount", (account, block)) for block in ("pending", "latest")]
    while len(set(connection.requests(counts))) > 1:
        if time.monotonic() > give_up:
            raise connection.stalled(f"transactions from {account} reach no block")
        time.sleep(0.2)
