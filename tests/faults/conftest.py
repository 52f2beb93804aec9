import os
import shutil

import pytest
from tests.faults.cluster import NODES, Cluster
from tests.faults.lan import private_lan
from tests.faults.load import Load


@pytest.fixture
def outage_seconds():
    """How long a quorum stays away: by default, longer than the longest round."""
    return float(os.environ.get("OUTAGE_SECONDS", "12"))


@pytest.fixture
def lan():
    if os.geteuid() != 0 or not all(map(shutil.which, ("ip", "nft", "nsenter"))):
        report = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        report("A partition needs root, iproute2 and nftables.")
    with private_lan() as network:
        yield network


@pytest.fixture
def cluster(request, tmp_path):
    lan = request.getfixturevalue("lan") if request.node.get_closest_marker("netns") else None
    nodes = Cluster(tmp_path, lan)
    try:
        nodes.start(*NODES)
        yield nodes
    finally:
        nodes.kill(*nodes.processes)


@pytest.fixture
def load(cluster):
    clients = Load(cluster)
    try:
        clients.await_progress(*NODES)
        yield clients
    finally:
        clients.stop()
