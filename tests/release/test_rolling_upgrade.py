"""A chain that the release made is upgraded one validator at a time, under load."""

import time

import pytest
from tests.devnet.support import wait_until
from tests.faults.cluster import NODES, Cluster
from tests.faults.load import Load

from wattmesh.devnet.binary import NodeBinary

pytestmark = pytest.mark.release


@pytest.fixture
def cluster(release, tmp_path):
    with Cluster(tmp_path, binary=release.node).running() as nodes:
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
