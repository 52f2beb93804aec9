"""Which networks to start, which trials to run on each, and the report of them all."""

import asyncio
import math
import selectors
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from wattmesh.bench.chain.bench import Bench, open_bench
from wattmesh.bench.chain.driver import Pace
from wattmesh.bench.chain.namespaces import check_support
from wattmesh.bench.chain.networks import Network, on_loopback, on_slow_links
from wattmesh.devnet.binary import NodeBinary
from wattmesh.simulation.options import cores
from wattmesh_core.chain.connection import check_url
from wattmesh_core.errors import InputError

Row = dict[str, Any]

SOAK_PARTS = 10
# Transfers give the headline figures, so they get more of the time. A burst ends by itself.
_SHARES = {"transfers": 3, "market": 1, "burst": 0}


@dataclass(frozen=True)
class BenchPlan:
    seconds: float
    loads: tuple[str, ...]
    rates: tuple[float | None, ...]
    """None is saturation."""
    window: int | None
    homes: int
    burst_homes: int
    validators: tuple[int, ...]
    observers: int
    baseline: bool
    node_binary: Path | None
    link_kbit: int | None
    soak_blocks: int | None
    rpc: tuple[str, ...]
    ws: tuple[str, ...]

    @property
    def trials(self) -> list[tuple[str, float | None]]:
        return [(load, rate) for load in self.loads for rate in ((None,) if load == "burst" else self.rates)]


class _Setup(NamedTuple):
    consensus: str | None
    validators: int | None
    network: AbstractContextManager[Network]


def run(plan: BenchPlan, progress: Callable[[str], None]) -> Row:
    setups = list(_setups(plan))
    share = plan.seconds / len(setups) / max(1, sum(_SHARES[load] for load, _ in plan.trials))
    runs = []
    for consensus, validators, starting in setups:
        progress(f"Measuring {validators} validators, {consensus}" if validators else "Measuring the network")
        with starting as network, asyncio.Runner(loop_factory=_punctual_loop) as runner:
            measured = runner.run(_measure(plan, network, share, progress))
        runs.append({"consensus": consensus, "validators": validators, **measured})
    baseline = next((summary(one["trials"]) for one in runs if one["consensus"] == "classic"), None)
    context = {"cores": cores(), "validators": runs[0]["validators"], "link_kbit": plan.link_kbit}
    return {**summary(runs[0]["trials"]), "baseline": baseline, **context, "runs": runs}


def _punctual_loop() -> asyncio.AbstractEventLoop:
    """epoll wakes up to a millisecond late, which would count as the chain's latency."""
    return asyncio.SelectorEventLoop(selectors.SelectSelector())


def summary(trials: list[Row]) -> Row:
    """Throughput is the first saturated trial's, latency and messages the first fixed rate's."""
    fastest = next((trial for trial in trials if trial["rate"] is None), trials[0])
    steady = next((trial for trial in trials if trial["rate"] is not None), trials[0])
    return {
        "tps": fastest["tps"],
        **{key: steady[key] for key in ("latency_ms", "messages_per_block", "bytes_per_block")},
        **{
            key: max((trial[key] for trial in trials if trial[key]), default=None)
            for key in ("validator_rss_mb", "observer_rss_mb")
        },
    }


def _setups(plan: BenchPlan) -> Iterator[_Setup]:
    if plan.rpc:
        urls = [check_url(url) for url in plan.rpc]
        yield _Setup(None, None, nullcontext(Network(urls, len(urls), ws=plan.ws)))
        return
    binary = NodeBinary.find(plan.node_binary)
    if plan.link_kbit:
        check_support()
    elif binary.listens_beyond_loopback:
        raise InputError(
            "GoQuorum listens for peers on every interface. Give it a network of its own: "
            "`unshare --net --map-root-user`, then `ip link set lo up`, then this command."
        )
    variants: dict[str, list[str]] = {"goquorum": []}
    if binary.kind == "wattmesh":
        variants = {"aggregated": ["--quota.off"]}
        if plan.baseline:
            variants["classic"] = ["--quota.off", "--ibft.classic"]
    for validators in plan.validators:
        for consensus, flags in variants.items():
            nodes = (binary, validators, plan.observers, flags)
            network = on_slow_links(*nodes, plan.link_kbit) if plan.link_kbit else on_loopback(*nodes)
            yield _Setup(consensus, validators, network)


async def _measure(plan: BenchPlan, network: Network, share: float, progress: Callable[[str], None]) -> Row:
    async with open_bench(network) as bench:
        if plan.soak_blocks:
            trials = await _soak(bench, plan.soak_blocks, plan.seconds, progress)
        else:
            trials = [
                await _trial(bench, plan, load, rate, share * _SHARES[load]) for load, rate in plan.trials
            ]
        return {"client": await bench.client(), "trials": trials}


async def _trial(bench: Bench, plan: BenchPlan, name: str, rate: float | None, seconds: float) -> Row:
    homes = {"market": plan.homes, "burst": plan.burst_homes}.get(name)
    load = bench.rounds(homes) if homes else bench.transfers()
    if name == "burst":
        figures = await bench.measure(load, load.sign(1), Pace(math.inf, window=plan.burst_homes))
    else:
        figures = await (
            bench.at_rate(load, rate, seconds) if rate else bench.saturated(load, seconds, plan.window)
        )
    return {"load": name, "homes": homes, **figures}


async def _soak(bench: Bench, blocks: int, seconds: float, progress: Callable[[str], None]) -> list[Row]:
    """One transfer a block, in parts, so that memory can be seen along the way."""
    load, parts, done = bench.transfers(singly=True), [], 0
    while done < blocks and seconds > 0:
        signed = load.sign(min(math.ceil(blocks / SOAK_PARTS), blocks - done))
        part = await bench.measure(load, signed, Pace(seconds))
        parts.append({"load": "soak", "homes": None, **part})
        done, seconds = done + part["successful"], seconds - part["seconds"]
        memory = f", {part['validator_rss_mb']} MB a validator" if part["validator_rss_mb"] else ""
        progress(f"{done:,} blocks{memory}")
        if part["successful"] < len(signed):
            break
    return parts
