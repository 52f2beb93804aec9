"""The same contracts and client on a stock GoQuorum."""

import os

import pytest
from tests.market.support import expected, wattmesh_json

from wattmesh.devnet import Devnet


@pytest.mark.quorum
def test_a_day_is_agreed_and_paid_on_goquorum(shared, protocol):
    case = shared / "cases/paper-5"
    if protocol == "pairwise":
        result = wattmesh_json("run", case, "--protocol", protocol, "--node-binary", os.environ["QUORUM"])
    else:
        with Devnet.start(4, node_binary=os.environ["QUORUM"]) as network:
            result = wattmesh_json("run", case, "--protocol", protocol, "--rpc", network.rpc[0])
    assert result["converged"]
    assert result["total_cost"] == pytest.approx(expected(shared, "paper-5")["tem"], rel=5e-4)
