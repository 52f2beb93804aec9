"""Ports on loopback: finding free ones, and asking the node behind one for a number."""

import http.client
import itertools
import json
import random
import socket
from collections.abc import Collection
from contextlib import closing

from wattmesh_core.errors import WattmeshError

LOOPBACK = "127.0.0.1"

# Below the ports that systems lend to outgoing connections, so that a stopped node finds its own again.
_PORTS = range(20_000, 32_768)


def is_free(port: int) -> bool:
    with socket.socket() as probe:
        # As a node binds: connections that linger after its last run do not count.
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((LOOPBACK, port))
        except OSError:
            return False
    return True


def free_ports(count: int, *, excluding: Collection[int] = ()) -> list[int]:
    """Ports that are free now. Another program may still take one before its node starts."""
    # Not the shared generator: two programs with one seed would collide again and again.
    candidates = random.SystemRandom().sample(_PORTS, count + 500)
    ports = list(itertools.islice((p for p in candidates if p not in excluding and is_free(p)), count))
    if len(ports) < count:
        raise WattmeshError(f"Found no {count} free ports on {LOOPBACK}. Is the loopback interface up?")
    return ports


def ask_number(port: int, method: str) -> int | None:
    """A JSON-RPC method's result, or None if no node answers. It avoids web3's import time and any proxy."""
    request = json.dumps({"jsonrpc": "2.0", "id": 1, "method": method, "params": []})
    try:
        with closing(http.client.HTTPConnection(LOOPBACK, port, timeout=2)) as connection:
            connection.request("POST", "/", request, {"Content-Type": "application/json"})
            return int(json.loads(connection.getresponse().read(4096))["result"], 16)
    except (OSError, http.client.HTTPException, ValueError, LookupError, TypeError):
        return None
