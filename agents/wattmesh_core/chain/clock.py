"""The chain's time, against which a service checks its own clock. A Pi keeps no time while it is off."""

import time

from wattmesh_core.chain.connection import Connection, RpcError
from wattmesh_core.errors import WattmeshError

TOLERANCE_SECONDS = 120
"""A judgement: under half of a clearing's interval, and far above the drift of a clock that is synced."""
LOOK_SECONDS = 5
FRESH_SECONDS = 30
"""A block counts as just made if it was not there so long ago."""
TRUST_SECONDS = 600
"""A node that catches up shows old blocks as new, so what one block says must wear off."""
_TIMESTAMP_CODE = "0x4260005260206000f3"


class ClockError(WattmeshError):
    """This device's clock is too far from the chain's to bill or steer by."""


class ClockCheck:
    """An idle chain makes no blocks, so an old head proves nothing. The chain's time is that of a block that
    was seen to arrive, or else the node's own, and never before the head's."""

    def __init__(self) -> None:
        self.problem: str | None = None
        self._head: tuple[str, float] | None = None
        self._arrival: tuple[int, float] | None = None
        self._offset = 0.0
        """The chain's time less the monotonic clock's."""

    def require(self, connection: Connection) -> None:
        if self._head is None or time.monotonic() - self._head[1] > LOOK_SECONDS:
            self._offset = self._chain_time(connection) - time.monotonic()
        ahead = time.time() - time.monotonic() - self._offset
        if abs(ahead) <= TOLERANCE_SECONDS:
            self.problem = None
            return
        self.problem = self.problem or (
            f"This device's clock is {_span(abs(ahead))} {'ahead of' if ahead > 0 else 'behind'} the "
            "chain's, so it neither bills nor steers. Check `timedatectl` here and on the node."
        )
        raise ClockError(self.problem)

    def _chain_time(self, connection: Connection) -> float:
        head = connection.request("eth_getBlockByNumber", "latest", False)
        client, pending = connection.attempt(
            [("web3_clientVersion", ()), ("eth_call", ({"data": _TIMESTAMP_CODE}, "pending"))]
        )
        now, made = time.monotonic(), int(head["timestamp"], 16)
        if self._head and self._head[0] != head["hash"]:
            self._arrival = (made, now) if now - self._head[1] < FRESH_SECONDS else None
        self._head = head["hash"], now
        if self._arrival and now - self._arrival[1] < TRUST_SECONDS:
            return self._arrival[0] + now - self._arrival[1]
        # Only our node runs a pending call at the present time.
        is_present = "wattmesh" in str(client).lower() and not isinstance(pending, RpcError)
        return max(made, int(pending, 16) if is_present else time.time())


def _span(seconds: float) -> str:
    size, unit = (
        (86_400, "days") if seconds > 172_800 else (3600, "hours") if seconds > 7200 else (60, "minutes")
    )
    return f"{seconds / size:,.0f} {unit}"
