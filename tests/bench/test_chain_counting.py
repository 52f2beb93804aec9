"""The driver counts what a real chain committed, and nothing else."""

import asyncio

import pytest

from wattmesh.bench.chain import driver
from wattmesh.bench.chain.bench import open_bench, speed
from wattmesh.bench.chain.driver import Pace, Tally
from wattmesh.bench.chain.networks import Network
from wattmesh.bench.chain.rpc import RpcSocket
from wattmesh.devnet import Devnet
from wattmesh_core.market.fixed import TOKEN


@pytest.fixture(scope="module")
def network():
    with Devnet.start(1) as devnet:
        yield Network(devnet.rpc, 1)


def on_bench(network, trial):
    async def main():
        async with open_bench(network) as bench:
            return await trial(bench)

    return asyncio.run(main())


def payments(load, amounts):
    """One account's transfers, by nonce."""
    token = load._community.artifacts["token"]
    calls = [(0, token.calldata("transfer", ("0x" + "11" * 20, amount)), 0) for amount in amounts]
    return load._signed("token", 100_000, calls)


@pytest.mark.parametrize("receipts_by_block", [True, False])
def test_reverted_transactions_are_not_counted(network, monkeypatch, receipts_by_block):
    if not receipts_by_block:
        monkeypatch.setattr(RpcSocket, "optional", lambda *_: asyncio.sleep(0))

    async def trial(bench):
        load = bench.transfers()
        return await bench.measure(load, payments(load, [1, 10**6 * TOKEN, 1] * 4), Pace(60))

    figures = on_bench(network, trial)
    assert (figures["sent"], figures["successful"], figures["reverted"]) == (12, 8, 4)
    assert figures["tps"] == pytest.approx(8 / figures["seconds"], rel=0.2)


def test_refused_and_stuck_transactions_are_not_counted_and_the_wait_for_them_is(network, monkeypatch):
    monkeypatch.setattr(driver, "STALL_SECONDS", 4)

    async def trial(bench):
        load = bench.transfers()
        first, second, third = payments(load, [1, 1, 1])
        return await bench.measure(load, [first, second._replace(raw="0x01"), third], Pace(60))

    figures = on_bench(network, trial)
    assert [figures[key] for key in ("successful", "refused", "unconfirmed")] == [1, 1, 1]
    assert figures["refusals"] == {"not a signed transaction": 1}
    assert figures["seconds"] >= 4


def test_latency_counts_from_when_a_transaction_was_due(network):
    """All are due at once, but each must wait for the last one's receipt."""

    async def trial(bench):
        load = bench.transfers(singly=True)
        return await bench.measure(load, load.sign(20), Pace(1, rate=1e9))

    figures = on_bench(network, trial)
    assert figures["blocks"] == 20
    assert figures["latency_ms"]["max"] == pytest.approx(1000 * figures["seconds"], abs=1)


def test_market_rounds_end_in_the_contract_also_after_a_trial_stops_halfway(network):
    async def trial(bench):
        load = bench.rounds(3)
        await bench.measure(load, load.sign(6), Pace(0, window=2))
        return await bench.measure(load, load.sign(30), Pace(600))

    figures = on_bench(network, trial)
    assert (figures["successful"], figures["reverted"], figures["market_rounds"]) == (30, 0, 10)


def test_percentiles_are_nearest_ranks():
    tally = Tally(sent=200, latencies=[i / 1000 for i in range(200, 0, -1)], seconds=2)
    assert speed(tally)["latency_ms"] == {"p50": 100, "p99": 198, "max": 200}
    assert speed(Tally())["latency_ms"] == {"p50": None, "p99": None, "max": None}
