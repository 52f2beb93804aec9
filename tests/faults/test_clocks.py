"""Wrong clocks, under load. Market deadlines rest on the time of blocks."""

import time

import pytest
from tests.faults.cluster import NODES

pytestmark = pytest.mark.slow


def block_times(cluster, first):
    return [int(header["timestamp"], 16) for header in cluster.headers(0, first, cluster.height(0))]


@pytest.mark.parametrize("clock", ["8760h", "-8760h"])
def test_one_clock_that_is_a_year_off_does_not_move_the_chain(cluster, load, clock):
    cluster.kill(1)
    started, first = time.time(), cluster.height(0) + 1
    cluster.start(1, clock=clock)
    load.time_recovery(f"One clock off by {clock}, from its start", time.monotonic(), *NODES)
    load.await_progress(*NODES, bursts=20)
    load.check_all()
    times = block_times(cluster, first)
    assert len(times) > 4 * len(NODES)
    assert started - 60 < min(times)
    assert started < max(times) <= time.time()


def test_time_stands_still_after_a_quorum_was_ahead_until_the_clocks_reach_it(cluster, load):
    lead = 3600
    cluster.kill(1, 2, 3)
    cluster.start(1, 2, 3, clock=f"{lead}s")
    load.await_progress(*NODES)
    cluster.kill(1, 2, 3)
    returned = time.monotonic()
    cluster.start(1, 2, 3)
    load.time_recovery("A quorum's clocks set back, from their start", returned, *NODES)
    first = cluster.height(0)
    load.await_progress(*NODES)
    (frozen,) = set(block_times(cluster, first))
    assert frozen > time.time() + lead / 2
    assert "time is ahead of this node's clock" in cluster.layout.log(0).read_text()

    # Spares the wait: to the nodes, two hours pass.
    cluster.kill(*NODES)
    cluster.start(*NODES, clock="2h")
    load.check_all()
    assert block_times(cluster, first)[-1] > frozen
