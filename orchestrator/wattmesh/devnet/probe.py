"""Asks a node for a number over JSON-RPC, without web3's import time and without any proxy."""

import http.client
import json
from contextlib import closing

from wattmesh.devnet.ports import LOOPBACK


def ask_number(port: int, method: str) -> int | None:
    """The result of a method without parameters, or None if no node answers."""
    request = json.dumps({"jsonrpc": "2.0", "id": 1, "method": method, "params": []})
    try:
        with closing(http.client.HTTPConnection(LOOPBACK, port, timeout=2)) as connection:
            connection.request("POST", "/", request, {"Content-Type": "application/json"})
            return int(json.loads(connection.getresponse().read(4096))["result"], 16)
    except (OSError, http.client.HTTPException, ValueError, LookupError, TypeError):
        return None
