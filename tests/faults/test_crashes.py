"""kill -9 and lost disks, under load."""

import random
import time

import pytest
from tests.faults.cluster import NODES

pytestmark = pytest.mark.slow


def test_each_validator_is_killed_in_turn(cluster, load):
    for node in NODES:
        others = [other for other in NODES if other != node]
        killed = time.monotonic()
        cluster.kill(node)
        load.time_recovery("One validator killed", killed, *others)
        load.await_progress(*others)
        cluster.start(node)
        load.await_progress(node)
    load.check_all()


def test_all_are_killed_at_once_after_a_minute_and_then_again_and_again(cluster, load):
    time.sleep(65)  # A database's background work may begin only after a while.
    moments = random.Random(1)
    for crash in range(8):
        cluster.kill(*NODES)
        # Alone, a node cannot fetch what it lost.
        alone = crash % len(NODES)
        cluster.start(alone)
        load.check_kept(alone, load.shown[alone][-500:])
        cluster.kill(alone)

        returned = time.monotonic()
        cluster.start(*NODES)
        load.time_recovery("All killed, from their start", returned, *NODES)
        load.await_progress(*NODES, bursts=2)
        time.sleep(moments.random() / 2)
    load.check_all()


def test_blocks_resume_when_a_bare_quorum_returns(cluster, load, outage_seconds):
    cluster.kill(2, 3)
    time.sleep(outage_seconds)
    returned = time.monotonic()
    cluster.start(3)
    load.time_recovery(f"Two down for {outage_seconds:g} s, from the start of one", returned, 0, 1, 3)
    cluster.start(2)
    load.check_all()


def test_a_wiped_validator_catches_up_and_votes(cluster, load):
    load.await_progress(*NODES, bursts=60)
    cluster.kill(3)
    cluster.wipe(3)
    load.await_progress(0, 1, 2)
    height, returned = cluster.height(0), time.monotonic()
    cluster.start(3)
    cluster.kill(0)  # No block can come without the wiped one.
    load.time_recovery(f"Wiped at block {height}, from its start", returned, 1, 2, 3)
    load.await_progress(1, 2, 3)
    cluster.start(0)
    load.check_all()
