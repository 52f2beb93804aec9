"""JSON-RPC on a WebSocket, with many requests in flight. web3 would cost more CPU than the nodes do."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, Self

from pydantic_core import from_json, to_json
from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import WebSocketException

from wattmesh_core.chain.connection import ChainError, RpcError, redacted
from wattmesh_core.chain.progress import Request

PATIENCE_SECONDS = 60


class RpcSocket:
    def __init__(self, url: str, socket: ClientConnection) -> None:
        self.head = 0
        """The latest block that the node has announced, after `follow_heads`."""
        self.new_head = asyncio.Event()
        self._url, self._socket = url, socket
        self._next_id = 0
        self._waiting: dict[int, asyncio.Future[list[dict[str, Any]]]] = {}
        self._reader = asyncio.create_task(self._read())

    @classmethod
    async def open(cls, url: str) -> Self:
        try:
            socket = await connect(
                url, compression=None, proxy=None, max_size=None, ping_interval=None, close_timeout=0.2
            )
        except (OSError, WebSocketException, ValueError):
            raise ChainError(
                f"no WebSocket answers at {redacted(url)}. Start the node with --ws, "
                "and give its URL with --ws if it has a port of its own."
            ) from None
        return cls(url, socket)

    async def close(self) -> None:
        await self._socket.close()
        await self._reader

    async def follow_heads(self) -> None:
        await self.request("eth_subscribe", "newHeads")

    async def block_number(self) -> int:
        return int(await self.request("eth_blockNumber"), 16)

    async def request(self, method: str, *params: Any) -> Any:
        return (await self.requests([(method, params)]))[0]

    async def optional(self, method: str, *params: Any) -> Any:
        """None from a node that lacks the method."""
        (result,) = await self.attempt([(method, params)])
        return None if isinstance(result, RpcError) else result

    async def requests(self, batch: Sequence[Request]) -> list[Any]:
        results = await self.attempt(batch)
        for result in results:
            if isinstance(result, RpcError):
                raise result
        return results

    async def attempt(self, batch: Sequence[Request]) -> list[Any]:
        """Each request's result, or the RpcError that it met."""
        if not batch:
            return []
        first = self._next_id
        self._next_id += len(batch)
        answer = self._waiting[first] = asyncio.get_running_loop().create_future()
        message = [
            {"jsonrpc": "2.0", "id": number, "method": method, "params": params}
            for number, (method, params) in enumerate(batch, first)
        ]
        replies = []
        with suppress(WebSocketException, TimeoutError):
            async with asyncio.timeout(PATIENCE_SECONDS):
                await self._socket.send(to_json(message), text=True)
                replies = await answer
        if len(replies) != len(batch):
            raise ChainError(f"the node at {redacted(self._url)} stopped answering. Look at its log.")
        return [
            RpcError(method, reply["error"]) if "error" in reply else reply.get("result")
            for (method, _), reply in zip(batch, replies, strict=True)
        ]

    async def _read(self) -> None:
        with suppress(WebSocketException, ValueError, LookupError, TypeError):
            while True:
                message = from_json(await self._socket.recv(decode=False), cache_strings="keys")
                if isinstance(message, list):
                    message.sort(key=lambda reply: reply["id"])
                    _settle(self._waiting.pop(message[0]["id"]), message)
                else:
                    self.head = int(message["params"]["result"]["number"], 16)
                    self.new_head.set()
        await self._socket.close()
        for answer in self._waiting.values():
            _settle(answer, [])


def _settle(answer: asyncio.Future[list[dict[str, Any]]], replies: list[dict[str, Any]]) -> None:
    if not answer.cancelled():
        answer.set_result(replies)
