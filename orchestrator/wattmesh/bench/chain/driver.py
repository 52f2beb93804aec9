"""Sends signed transactions on schedule, and notes when it holds each one's receipt."""

import asyncio
import time
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from wattmesh.bench.chain.loads import Signed
from wattmesh.bench.chain.rpc import RpcSocket
from wattmesh_core.chain.connection import RpcError

BATCH = 200
STALL_SECONDS = 30


@dataclass(frozen=True)
class Pace:
    seconds: float
    """Without a rate, nothing is sent later."""
    rate: float | None = None
    """Transactions a second, whatever the chain does. None sends as fast as receipts make room."""
    window: int = 2048
    """Without a rate, how many may await their receipt."""


@dataclass
class Tally:
    sent: int = 0
    reverted: int = 0
    refusals: Counter[str] = field(default_factory=Counter)
    latencies: list[float] = field(default_factory=list)
    """Of each successful transaction, from when it was due."""
    gas: int = 0
    seconds: float = 0
    """From the start to the last receipt, the end of the schedule, or giving up: whichever came last."""

    @property
    def receipts(self) -> int:
        return len(self.latencies) + self.reverted


class Driver:
    """Sends a load. Each account keeps to one socket; the first follows heads and gives the receipts."""

    def __init__(self, sockets: Sequence[RpcSocket], load: Sequence[Signed], pace: Pace) -> None:
        self._sockets, self._load, self._pace = sockets, load, pace
        self._tally = Tally()
        self._due: dict[str, float] = {}
        self._progress = asyncio.Event()
        self._started = 0.0

    async def run(self) -> Tally:
        """Returns when every transaction sent is accounted for, or none has been for STALL_SECONDS."""
        head = await self._sockets[0].block_number()
        by_block = await self._sockets[0].optional("eth_getBlockReceipts", hex(head)) is not None
        try:
            async with asyncio.TaskGroup() as tasks:
                watcher = tasks.create_task(self._watch(head, by_block))
                self._started = time.monotonic()
                with suppress(TimeoutError):
                    await self._send(tasks)
                    while self._due:
                        await self._await_progress()
                watcher.cancel()
        except ExceptionGroup as errors:
            raise errors.exceptions[0] from None
        tally, rate = self._tally, self._pace.rate
        if self._due:
            tally.seconds = time.monotonic() - self._started
        elif rate:
            tally.seconds = max(tally.seconds, tally.sent / rate)
        return tally

    async def _await_progress(self) -> None:
        self._progress.clear()
        async with asyncio.timeout(STALL_SECONDS):
            await self._progress.wait()

    async def _send(self, tasks: asyncio.TaskGroup) -> None:
        load, pace, tally = self._load, self._pace, self._tally
        while tally.sent < len(load):
            now = time.monotonic() - self._started
            if pace.rate:
                limit = int(now * pace.rate) + 1
            elif now < pace.seconds or not tally.sent or load[tally.sent].in_round:
                limit = tally.sent + pace.window - len(self._due)
            else:
                return
            batches = defaultdict(list)
            for signed in load[tally.sent : min(limit, tally.sent + BATCH * len(self._sockets))]:
                if signed.after > tally.receipts:
                    break
                self._due[signed.digest] = tally.sent / pace.rate if pace.rate else now
                batches[self._sockets[signed.account % len(self._sockets)]].append(signed)
                tally.sent += 1
            for socket, batch in batches.items():
                tasks.create_task(self._deliver(socket, batch))
            if batches:
                await asyncio.sleep(0)
            elif pace.rate and limit <= tally.sent:
                await asyncio.sleep(tally.sent / pace.rate - now)
            elif self._due:
                await self._await_progress()
            else:
                return  # The rest wait for a transaction that was refused.

    async def _deliver(self, socket: RpcSocket, batch: list[Signed]) -> None:
        replies = await socket.attempt([("eth_sendRawTransaction", (signed.raw,)) for signed in batch])
        for signed, reply in zip(batch, replies, strict=True):
            if isinstance(reply, RpcError) and self._due.pop(signed.digest, None) is not None:
                self._tally.refusals[reply.reason.partition(":")[0]] += 1
                self._progress.set()

    async def _watch(self, number: int, by_block: bool) -> None:
        socket, tally = self._sockets[0], self._tally
        while True:
            while socket.head <= number:
                socket.new_head.clear()
                await socket.new_head.wait()
            number += 1
            receipts = await (
                socket.request("eth_getBlockReceipts", hex(number)) if by_block else self._from_logs(number)
            )
            now = time.monotonic() - self._started
            for receipt in receipts:
                due = self._due.pop(receipt["transactionHash"], None)
                if due is None:
                    continue
                if receipt["status"] == "0x1":
                    tally.latencies.append(now - due)
                    tally.gas += int(receipt.get("gasUsed", "0"), 16)
                else:
                    tally.reverted += 1
                tally.seconds = now
                self._progress.set()

    async def _from_logs(self, number: int) -> list[dict[str, str]]:
        """For GoQuorum, which gives receipts only one by one, and reads the whole block again for each.

        Every transaction of our loads leaves a log, and one that reverts leaves none.
        """
        at = hex(number)
        block, logs = await self._sockets[0].requests(
            [("eth_getBlockByNumber", (at, False)), ("eth_getLogs", ({"fromBlock": at, "toBlock": at},))]
        )
        logged = {log["transactionHash"] for log in logs}
        return [{"transactionHash": tx, "status": hex(tx in logged)} for tx in block["transactions"]]
