"""The CPU, memory, disk and traffic that a load costs the nodes. What a network does not show is None."""

import asyncio
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

from wattmesh.bench.chain.networks import Network
from wattmesh.bench.chain.rpc import RpcSocket
from wattmesh_core.errors import WattmeshError

MB = 1e6
_SAMPLE_SECONDS = 0.2
_SETTLE_SECONDS = 30
# Ethernet, IPv4, and TCP with timestamps.
_HEADER_BYTES = 14 + 20 + 32


@dataclass(frozen=True)
class Counters:
    block: int
    disk_bytes: int | None
    disk_written: int | None
    traffic: list[dict[str, dict[str, int]]] | None
    interfaces: tuple[int, int] | None

    def written(self, unit: str, *kinds: str) -> int:
        """By all nodes; of every kind, unless some are named."""
        return sum(node[kind][unit] for node in self.traffic or () for kind in kinds or node)


class UsageMonitor:
    def __init__(self, network: Network, sockets: Sequence[RpcSocket]) -> None:
        self._network, self._sockets = network, sockets
        self._peaks = [0] * len(network.processes)

    async def read(self) -> Counters:
        """Waits for all nodes to reach the same block, so that its messages are all counted."""
        network, give_up = self._network, time.monotonic() + _SETTLE_SECONDS
        while len(set(heads := await self.heads())) > 1 and network.processes and time.monotonic() < give_up:
            await asyncio.sleep(0.05)
        # The URLs of someone else's network may be only some of its nodes.
        asked = self._sockets if network.processes else ()
        traffic = [await socket.optional("wattmesh_traffic") for socket in asked]
        return Counters(
            heads[0],
            _size(network.databases[0]) if network.databases else None,
            self._ask("io_counters")[0].write_bytes if network.processes and psutil.LINUX else None,
            traffic if traffic and all(traffic) else None,
            network.switch.sent() if network.switch else None,
        )

    async def heads(self) -> list[int]:
        return await asyncio.gather(*(socket.block_number() for socket in self._sockets))

    def cpu_seconds(self) -> list[float]:
        """That of all other programs, the driver's, then each node's."""
        ours = [time.process_time(), *(sum(times[:2]) for times in self._ask("cpu_times"))]
        machine = psutil.cpu_times()
        return [machine.user + getattr(machine, "nice", 0) + machine.system - sum(ours), *ours]

    async def watch_memory(self) -> None:
        while True:
            self._sample()
            await asyncio.sleep(_SAMPLE_SECONDS)

    def peak_memory(self) -> dict[str, float | None]:
        """The highest resident size of any validator, and of any other node, since the last call."""
        self._sample()
        peaks, self._peaks = self._peaks, [0] * len(self._peaks)
        validators, others = peaks[: self._network.loaded_nodes], peaks[self._network.loaded_nodes :]
        return {
            "validator_rss_mb": round(max(validators) / MB, 1) if validators else None,
            "observer_rss_mb": round(max(others) / MB, 1) if others else None,
        }

    def _sample(self) -> None:
        self._peaks = [
            max(peak, now.rss) for peak, now in zip(self._peaks, self._ask("memory_info"), strict=True)
        ]

    def _ask(self, figure: str) -> list[Any]:
        try:
            return [getattr(process, figure)() for process in self._network.processes]
        except psutil.Error:
            raise WattmeshError("A node ended during the benchmark. It may have run out of memory.") from None


def _size(directory: Path) -> int:
    total = 0
    for path in directory.rglob("*"):
        with suppress(FileNotFoundError):  # The database deletes files as it compacts.
            total += path.stat().st_size
    return total


def _rise(early: int | None, late: int | None) -> int | None:
    return None if early is None or late is None else late - early


def costs(before: Counters, after: Counters) -> dict[str, Any]:
    blocks = after.block - before.block

    def written(unit: str, *kinds: str) -> int:
        return after.written(unit, *kinds) - before.written(unit, *kinds)

    def per_block(unit: str, *kinds: str) -> float | None:
        return round(written(unit, *kinds) / blocks, 2) if after.traffic and blocks else None

    wire = None
    if before.interfaces and after.interfaces:
        size, packets = (
            late - early for early, late in zip(before.interfaces, after.interfaces, strict=True)
        )
        wire = {
            "interface_bytes": size,
            "interface_payload_bytes": size - _HEADER_BYTES * packets,
            "node_bytes": written("bytes") if after.traffic else None,
        }
    return {
        "blocks": blocks,
        "messages_per_block": per_block("messages", "consensus"),
        "bytes_per_block": per_block("bytes", "consensus"),
        "bytes_by_kind": after.traffic and {kind: written("bytes", kind) for kind in after.traffic[0]},
        "disk_growth_bytes": _rise(before.disk_bytes, after.disk_bytes),
        "disk_written_bytes": _rise(before.disk_written, after.disk_written),
        "wire": wire,
    }
