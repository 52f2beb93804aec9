import pytest
from tests.operations.support import invoke_json


@pytest.mark.operations
def test_the_benchmark_measures_real_bids_and_agents():
    figures = invoke_json("bench", "live", "--homes", 20)
    assert (figures["homes"], 200 < figures["bid_bytes"] <= 400) == (20, True)
    assert min(figures[key] for key in ("curve_ms", "clearing_seconds", "agent_mb")) > 0
