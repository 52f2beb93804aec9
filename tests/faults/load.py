"""Clients that keep sending through every fault, and remember each receipt that they were shown."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

from eth_hash.auto import keccak
from tests.devnet.support import wait_until
from tests.faults.cluster import NODES, UNREACHABLE, RefusalError

from wattmesh_core.account import Signer

# Creates a contract with one slot set, so that every transaction changes the state.
CREATION = bytes.fromhex("4360005500")
BURST = 5
PAUSE_SECONDS = 0.04


def _sign(cluster, signer, nonce):
    raw = signer.sign(cluster.state.chain_id, nonce, 100_000, None, CREATION)
    return f"0x{raw.hex()}", f"0x{keccak(raw).hex()}"


def _receipts(cluster, node, hashes):
    return cluster.ask_all(node, [("eth_getTransactionReceipt", digest) for digest in hashes])


def _try_to_commit(cluster, node, transactions):
    """The receipts, if the node has them all within a moment."""
    with suppress(*UNREACHABLE):
        with suppress(RefusalError):  # Known, in a block already, or still waiting.
            sends = [("eth_sendRawTransaction", raw) for raw, _ in transactions[:-1]]
            cluster.ask_all(node, [*sends, ("eth_sendRawTransactionSync", transactions[-1][0], 500)])
        receipts = _receipts(cluster, node, [digest for _, digest in transactions])
        return all(receipts) and receipts
    return None


class Load:
    def __init__(self, cluster):
        self.cluster = cluster
        self.shown = {node: [] for node in NODES}
        self._stopping = threading.Event()
        self._threads = ThreadPoolExecutor(len(NODES))
        self._clients = [self._threads.submit(self._run, node) for node in NODES]

    def _run(self, node):
        signer, shown = Signer(), self.shown[node]
        while not self._stopping.wait(PAUSE_SECONDS):
            burst = [_sign(self.cluster, signer, len(shown) + i) for i in range(BURST)]
            shown += _try_to_commit(self.cluster, node, burst) or []

    @contextmanager
    def running(self):
        try:
            self.await_progress(*NODES)
            yield self
        finally:
            self.stop()

    def stop(self):
        self._stopping.set()
        self._threads.shutdown()
        for client in self._clients:
            client.result()

    def await_progress(self, *nodes, bursts=10):
        """Waits until each of these nodes has served its client for a while."""
        goals = {node: len(self.shown[node]) + bursts * BURST for node in nodes}
        wait_until(lambda: all(len(self.shown[node]) >= goal for node, goal in goals.items()))

    def time_recovery(self, what, since, *nodes):
        """Prints how long after `since` each of these nodes had given a receipt for a new transaction."""
        for node in nodes:
            probe = [_sign(self.cluster, Signer(), 0)]
            wait_until(lambda n=node, p=probe: _try_to_commit(self.cluster, n, p))
        seconds = time.monotonic() - since
        print(f"\n{what}: {seconds:.2f} s")
        assert seconds < 60

    def check_kept(self, node, receipts):
        for start in range(0, len(receipts), 1000):
            part = receipts[start : start + 1000]
            assert _receipts(self.cluster, node, [receipt["transactionHash"] for receipt in part]) == part

    def check_all(self):
        """Every node serves its client again, has the same chain, and has every receipt that any showed."""
        self.await_progress(*NODES)
        self.stop()
        cluster, receipts = self.cluster, [receipt for shown in self.shown.values() for receipt in shown]
        height = max(cluster.height(node) for node in NODES)
        wait_until(lambda: all(cluster.height(node) >= height for node in NODES))
        assert len({cluster.headers(node, height, height)[0]["hash"] for node in NODES}) == 1
        assert all(receipt["status"] == "0x1" for receipt in receipts)
        for node in NODES:
            self.check_kept(node, receipts)
        print(f"\n{len(receipts)} receipts in {height} blocks are on every node")
