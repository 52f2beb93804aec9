"""Links that lose every packet in silence, under load."""

import time

import pytest
from tests.faults.cluster import NODES, RefusalError

pytestmark = [pytest.mark.slow, pytest.mark.netns]


def test_two_halves_decide_nothing_until_they_meet(cluster, load, outage_seconds):
    # Healed before the nodes notice, about when they do, and long after.
    for seconds in (2, 4, outage_seconds):
        cluster.lan.split((0, 1), (2, 3))
        # Votes that had crossed already may still decide one block.
        limit = max(cluster.height(node) for node in NODES) + 1
        time.sleep(seconds)
        assert max(cluster.height(node) for node in NODES) <= limit
        healed = time.monotonic()
        cluster.lan.heal()
        load.time_recovery(f"Split in halves for {seconds:g} s, from the healing", healed, *NODES)
        load.await_progress(*NODES)
    load.check_all()


def test_three_go_on_without_the_fourth(cluster, load):
    cluster.lan.split((0, 1, 2), (3,))
    load.time_recovery("One cut off", time.monotonic(), 0, 1, 2)
    load.await_progress(0, 1, 2, bursts=30)
    assert cluster.height(3) < cluster.height(0) - 10

    # The quorum moves at once to a side that needs the node which was cut off.
    moved = time.monotonic()
    cluster.lan.heal()
    cluster.lan.split((1, 2, 3), (0,))
    load.time_recovery("Another cut off as it returns", moved, 1, 2, 3)
    cluster.lan.heal()
    load.check_all()


def test_a_neighbour_on_the_lan_can_read_but_not_propose(cluster):
    validators = cluster.ask(0, "istanbul_getValidators")
    assert len(validators) == len(NODES)
    for request in (("istanbul_propose", validators[1], False), ("istanbul_discard", validators[1])):
        with pytest.raises(RefusalError, match=r"not permitted from 10\.77\.0\.254"):
            cluster.ask(0, *request)
