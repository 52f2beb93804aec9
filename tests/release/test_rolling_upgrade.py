"""A chain that the release made is upgraded one validator at a time, under load."""

import subprocess
import time

import pytest
from eth_account import Account
from tests.devnet.support import wait_until
from tests.faults.cluster import NODES, Cluster
from tests.faults.load import Load
from tests.release.install import OLDEST, only

from wattmesh.devnet.binary import NodeBinary

pytestmark = pytest.mark.release


@pytest.fixture
def cluster(older_node, tmp_path):
    with Cluster(tmp_path, binary=older_node, osaka_block=None).running() as nodes:
        yield nodes


@pytest.fixture
def load(cluster):
    with Load(cluster).running() as clients:
        yield clients


def others(node):
    return [other for other in NODES if other != node]


def test_old_and_new_validators_need_each_other_at_every_step(release, today, cluster, load):
    binaries = dict.fromkeys(NODES, NodeBinary.find(release.node))
    for node in NODES:
        cluster.kill(node)
        load.await_progress(*others(node), bursts=3)
        cluster.binary = binaries[node] = NodeBinary.find(today.node)
        cluster.start(node)
        load.await_progress(*NODES, bursts=3)
        log = cluster.layout.log(node)
        before = log.read_text().count("Peer disconnected")
        load.await_progress(*NODES)
        assert log.read_text().count("Peer disconnected") == before

        # With another one away, no block can come without the upgraded one. That other then catches up.
        away = (node + 1) % len(NODES)
        cluster.kill(away)
        load.await_progress(*others(away), bursts=5)
        cluster.binary = binaries[away]
        cluster.start(away)
        load.await_progress(*NODES, bursts=3)
    load.check_all()
    assert not any("this disk is new" in cluster.layout.log(node).read_text() for node in NODES)


def test_a_new_node_on_an_empty_disk_recovers_among_old_ones(today, cluster, load):
    load.stop()
    cluster.kill(3)
    cluster.binary = NodeBinary.find(today.node)
    cluster.wipe(3)
    cluster.start(3)
    wait_until(lambda: cluster.ask(3, "eth_mining"))
    load.check_kept(3, load.shown[0])
    cluster.kill(0)
    load.time_recovery("Needed for the quorum", time.monotonic(), 1, 2, 3)


@only(OLDEST)
def test_old_and_new_nodes_agree_until_the_scheduled_rules_begin(release, today, cluster):
    """Later releases know those rules."""

    def copy_memory():
        """The receipt of a transaction that uses MCOPY, which Shanghai lacks."""
        fields = {"chainId": cluster.state.chain_id, "nonce": 0, "gas": 10**8, "gasPrice": 0}
        raw = Account.create().sign_transaction(fields | {"data": "0x60205f5f5e"}).raw_transaction
        return cluster.ask(0, "eth_sendRawTransactionSync", raw.to_0x_hex(), 50_000)

    assert copy_memory()["status"] == "0x0"
    cluster.schedule(10)
    cluster.binary = NodeBinary.find(today.node)
    for node in range(3):
        cluster.kill(node)
        cluster.initialise(node)
        cluster.start(node)
        assert copy_memory()["status"] == "0x0"
    while cluster.height(0) < 9:
        assert copy_memory()["status"] == "0x0"
    wait_until(lambda: cluster.height(3) == 9)
    assert cluster.headers(3, 9, 9)[0]["hash"] == cluster.headers(0, 9, 9)[0]["hash"]

    while cluster.processes[3].poll() is None:  # The old one's own proposal gets no vote.
        assert copy_memory()["status"] == "0x1"
        assert cluster.height(0) < 200
    assert "block 10, which this node cannot run" in cluster.layout.log(3).read_text()
    cluster.wipe(3)
    cluster.start(3)
    wait_until(lambda: cluster.height(3) >= cluster.height(0))

    cluster.kill(0)
    cluster.binary = NodeBinary.find(release.node)
    with pytest.raises(subprocess.CalledProcessError):
        cluster.initialise(0)
