"""Trials on one running network."""

import asyncio
import gc
import math
from collections.abc import AsyncIterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, closing
from typing import Any

from wattmesh.aggregator.community.founding import found
from wattmesh.bench.chain.driver import BATCH, Driver, Pace, Tally
from wattmesh.bench.chain.loads import Load, Rounds, Signed, Transfers
from wattmesh.bench.chain.networks import Network
from wattmesh.bench.chain.rpc import RpcSocket
from wattmesh.bench.chain.usage import UsageMonitor, costs
from wattmesh_core.account import Signer
from wattmesh_core.chain.community import Community
from wattmesh_core.chain.connection import Connection

ACCOUNTS = 200
# A short trial tells how much to sign for the real one, which full blocks make far quicker.
_PROBE_SECONDS = 0.3
_PROBE_TRANSACTIONS = 600
_SIGNING_MARGIN = 4
_MAX_SIGNED = 1_000_000
# One transfer on a link, roughly. On slow links, no more await their receipt than a link carries in a second.
_TRANSFER_BITS = 1000


class Bench:
    def __init__(self, network: Network, sockets: Sequence[RpcSocket], cleanup: AsyncExitStack) -> None:
        self._network, self._sockets, self._cleanup = network, sockets, cleanup
        self._monitor = UsageMonitor(network, sockets)

    async def client(self) -> str | None:
        version: str | None = await self._sockets[0].optional("web3_clientVersion")
        return version

    def transfers(self, singly: bool = False) -> Load:
        return Transfers(*self._found(), ACCOUNTS, singly)

    def rounds(self, homes: int) -> Load:
        return Rounds(*self._found(), homes)

    def _found(self) -> tuple[Community, Signer]:
        aggregator = Signer()
        connection = self._cleanup.enter_context(closing(Connection(self._network.rpc[:1], patience=3)))
        return self._cleanup.enter_context(found(connection, aggregator, "pooled")), aggregator

    async def at_rate(self, load: Load, rate: float, seconds: float) -> dict[str, Any]:
        count = min(math.ceil(rate * seconds), _MAX_SIGNED)
        return await self.measure(load, load.sign(count), Pace(seconds, rate))

    async def saturated(self, load: Load, seconds: float, window: int | None) -> dict[str, Any]:
        if window is None:
            window = min(Pace.window, 1000 * self._network.kbit // _TRANSFER_BITS) or Pace.window
        probe = await self._drive(load.sign(_PROBE_TRANSACTIONS), Pace(_PROBE_SECONDS, window=window))
        expected = probe.receipts / max(probe.seconds, 1e-3) * seconds * _SIGNING_MARGIN
        count = min(round(expected) + window, _MAX_SIGNED)
        return await self.measure(load, load.sign(count), Pace(seconds, window=window))

    async def measure(self, load: Load, signed: Sequence[Signed], pace: Pace) -> dict[str, Any]:
        monitor, rounds_before = self._monitor, load.rounds_ended()
        before = await monitor.read()
        with self._network.throttled():
            memory, cpu_before = asyncio.create_task(monitor.watch_memory()), monitor.cpu_seconds()
            try:
                tally = await self._drive(signed, pace)
            finally:
                memory.cancel()
            cpu = [late - early for early, late in zip(cpu_before, monitor.cpu_seconds(), strict=True)]
            heads = await monitor.heads()
        after = await monitor.read()
        rounds_after = load.rounds_ended()
        return {
            "rate": pace.rate,
            **speed(tally),
            "market_rounds": None if rounds_after is None else rounds_after - (rounds_before or 0),
            "cpu_percent": self._cpu_percent(cpu, tally.seconds),
            **monitor.peak_memory(),
            **costs(before, after),
            "round_changes": await self._round_changes(range(before.block + 1, after.block + 1)),
            "lag_blocks": max(heads) - min(heads),
        }

    async def _drive(self, signed: Sequence[Signed], pace: Pace) -> Tally:
        # A pass of Python's collector over the signed load would show as the chain's latency.
        gc.freeze()
        try:
            return await Driver(self._sockets[: self._network.loaded_nodes], signed, pace).run()
        finally:
            gc.unfreeze()

    def _cpu_percent(self, cpu: list[float], seconds: float) -> dict[str, float | None]:
        validators = self._network.loaded_nodes
        others, driver, *nodes = cpu
        groups = {
            "driver": [driver],
            "validator": nodes[:validators],
            "observer": nodes[validators:],
            "other_programs": [max(others, 0)] if nodes else [],
        }
        return {
            name: round(100 * sum(used) / len(used) / seconds, 1) if used and seconds else None
            for name, used in groups.items()
        }

    async def _round_changes(self, blocks: range) -> int | None:
        """The rounds that the blocks needed beyond their first, by their certificates."""
        changes = 0
        for first in range(0, len(blocks), BATCH):
            asks = [("wattmesh_getCertificate", (hex(number),)) for number in blocks[first : first + BATCH]]
            for certificate in await self._sockets[0].attempt(asks):
                if not isinstance(certificate, dict):
                    return None
                changes += int(certificate["round"], 16)
        return changes


def speed(tally: Tally) -> dict[str, Any]:
    successful, refused = len(tally.latencies), tally.refusals.total()
    # Nearest rank, so that each figure is a latency that a transaction had.
    ordered = sorted(tally.latencies)
    latency = {
        name: round(1000 * ordered[math.ceil(successful * percent / 100) - 1], 1) if ordered else None
        for name, percent in (("p50", 50), ("p99", 99), ("max", 100))
    }
    return {
        "seconds": round(tally.seconds, 3),
        "sent": tally.sent,
        "successful": successful,
        "reverted": tally.reverted,
        "refused": refused,
        "unconfirmed": tally.sent - tally.receipts - refused,
        "refusals": dict(tally.refusals.most_common(3)),
        "tps": round(successful / tally.seconds, 1) if successful else 0.0,
        "latency_ms": latency,
        "gas_per_transaction": tally.gas // successful if tally.gas else None,
    }


@asynccontextmanager
async def open_bench(network: Network) -> AsyncIterator[Bench]:
    async with AsyncExitStack() as cleanup:
        sockets = []
        for node, url in enumerate(network.sockets):
            with network.namespace_of(node):
                sockets.append(await RpcSocket.open(url))
            cleanup.push_async_callback(sockets[-1].close)
        await sockets[0].follow_heads()
        yield Bench(network, sockets, cleanup)
