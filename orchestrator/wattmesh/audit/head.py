"""Whether a node has the whole chain. The true beginning of a chain passes every other check."""

import time
from contextlib import suppress

from wattmesh_core.chain.connection import Connection, redacted
from wattmesh_core.chain.progress import PAUSES, Progress


def why_behind(connection: Connection) -> str | None:
    """None once the node has peers, and every block that they had when it was first asked."""
    highest = _peers_head(connection)
    for pause in (0, *PAUSES):
        time.sleep(pause)
        if (progress := Progress.read(connection.attempt)) is None:
            problem: str | None = "does not say how far it has come"
            break
        if progress.head < highest:
            progress = progress._replace(syncing_to=highest)
        if not (problem := progress.problem):
            return None
    return f"the node {redacted(connection.url)} {problem}"


def _peers_head(connection: Connection) -> int:
    """eth_syncing is false for a node that lacks only a few blocks. Not every node shows its peers."""
    (peers,) = connection.attempt([("admin_peers", ())])
    with suppress(LookupError, TypeError, ValueError):
        return max(int(peer["protocols"]["wattmesh"]["head"]) for peer in peers)
    return 0
