"""Waiting for the chain on a WebSocket subscription."""

import json
import time
from contextlib import ExitStack, closing
from typing import Any

from websockets.exceptions import WebSocketException
from websockets.sync.client import ClientConnection, connect

from wattmesh_core.chain.connection import ChainError, Connection, redacted

CONNECT_SECONDS = 2
POLL_SECONDS = 0.1


class Subscription:
    """An `eth_subscribe` on the connection's node, with `subscription` as its parameters.

    It delivers no data: `wait` only returns when reading the chain again is worthwhile. Where the node's HTTP
    port takes no WebSocket, it returns at short intervals instead.
    """

    def __init__(self, connection: Connection, *subscription: Any) -> None:
        self._connection = connection
        self._subscription = subscription
        self._cleanup = ExitStack()
        self._socket: ClientConnection | None = None
        self._url: str | None = None
        self._retry_at = 0.0

    def wait(self, seconds: float) -> bool:
        """Return True at the next notification, or False after `seconds`."""
        if self._url != self._connection.url or (self._socket is None and time.monotonic() > self._retry_at):
            self._subscribe()
            return True  # News from before the subscription would bring no notification.
        if self._socket is None:
            time.sleep(min(seconds, POLL_SECONDS))
            return True
        notified = False
        try:
            self._socket.recv(seconds)
            notified = True
            while True:
                self._socket.recv(0)
        except TimeoutError:
            pass
        except (OSError, WebSocketException):
            self.close()
        return notified

    def close(self) -> None:
        self._socket = None
        self._cleanup.close()

    def _subscribe(self) -> None:
        self.close()
        self._url = self._connection.url
        self._retry_at = time.monotonic() + 5 * CONNECT_SECONDS
        request = {"jsonrpc": "2.0", "id": 1, "method": "eth_subscribe", "params": self._subscription}
        try:
            socket = self._cleanup.enter_context(
                connect(
                    "ws" + self._url.removeprefix("http"),
                    open_timeout=CONNECT_SECONDS,
                    close_timeout=0.1,
                    compression=None,
                    proxy=None,
                    max_queue=None,
                )
            )
            socket.send(json.dumps(request))
            if "result" in json.loads(socket.recv(CONNECT_SECONDS)):
                self._socket = socket
        except (OSError, WebSocketException, ValueError):
            self.close()


def catch_up(connection: Connection, block: int) -> None:
    """Wait until the connection's node has a block that another node has shown."""
    give_up = time.monotonic() + connection.patience
    with closing(Subscription(connection, "newHeads")) as heads:
        while connection.block_number() < block:
            if time.monotonic() > give_up:
                raise ChainError(f"the node at {redacted(connection.url)} does not reach block {block}.")
            heads.wait(1)
