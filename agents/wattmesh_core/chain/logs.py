"""Log queries of any length, a page at a time."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from wattmesh_core.chain.connection import Connection, RpcError
from wattmesh_core.files import cache_folder, write_atomic

PAGE_BLOCKS = 10_000
"""A judgement: larger pages save requests, and each holds the node up for longer."""
Log = dict[str, Any]


def paged_logs(connection: Connection, query: dict[str, Any], since: int = 0) -> Iterator[Log]:
    """The matching logs from block `since` on. A page that a node refuses is halved."""
    head, span = connection.block_number(), PAGE_BLOCKS
    while since <= head:
        last = min(since + span - 1, head)
        # The node that answers may be another than the one that named the head.
        blocks = {"fromBlock": hex(since), "toBlock": "latest" if last == head else hex(last)}
        try:
            page = connection.request("eth_getLogs", query | blocks)
        except RpcError:
            if last == since:
                raise
            span = (last - since + 1) // 2
            continue
        yield from page
        since, span = last + 1, min(2 * span, PAGE_BLOCKS)


def rare_logs(connection: Connection, query: dict[str, Any]) -> list[Log]:
    """All logs of a rare kind since the genesis.

    A node searches every block for them. So on a long chain the user's cache folder remembers how far the
    search came. Blocks are final, and one block's hash proves that it is the same chain.
    """
    head = connection.request("eth_getBlockByNumber", "latest", False)
    number = int(head["number"], 16)
    if number < PAGE_BLOCKS:
        return list(paged_logs(connection, query))
    name = hashlib.sha256(json.dumps([connection.request("eth_chainId"), query]).encode()).hexdigest()[:32]
    path = cache_folder() / "logs" / name
    logs, since = [], 0
    with suppress(OSError, ValueError, LookupError, TypeError, RpcError):
        kept = json.loads(path.read_bytes())
        block = connection.request("eth_getBlockByNumber", hex(kept["block"]), False)
        if kept["version"] == 1 and block["hash"] == kept["hash"]:
            logs, since = list(kept["logs"]), kept["block"] + 1
    logs += paged_logs(connection, query, since)
    if number - since >= PAGE_BLOCKS // 10:
        known = [log for log in logs if int(log["blockNumber"], 16) <= number]
        with suppress(OSError):
            write_atomic(
                path, json.dumps({"version": 1, "block": number, "hash": head["hash"], "logs": known})
            )
    return logs
