import os
import shutil

import pytest
from tests.faults.cluster import Cluster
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
    with Cluster(tmp_path, lan).running() as nodes:
        yield nodes


@pytest.fixture
def load(cluster):
    with Load(cluster).running() as clients:
        yield clients
