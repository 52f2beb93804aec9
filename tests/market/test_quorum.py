"""The same contracts and client on a stock GoQuorum."""

import os

import pytest
from tests.market.support import expected, wattmesh_json


@pytest.mark.quorum
def test_a_day_is_agreed_and_paid_on_goquorum(shared, protocol):
    case = shared / "cases/paper-5"
    result = wattmesh_json("run", case, "--protocol", protocol, "--node-binary", os.environ["QUORUM"])
    assert result["converged"]
    assert result["total_cost"] == pytest.approx(expected(shared, "paper-5")["tem"], rel=5e-4)
