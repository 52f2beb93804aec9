"""Fixtures and settings for all tests."""

import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# The same examples on every run, however loaded the machine is.
settings.register_profile(
    "seeded", derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of reference cases and data, which lies beside the checkout."""
    path = Path(__file__).resolve().parents[2] / "shared"
    if not path.is_dir():
        report = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        report(f"The reference data is not at {path}.")
    return path


@pytest.fixture(scope="session")
def devnet():
    """Four validators for the whole session. A test that kills nodes starts a devnet of its own."""
    from wattmesh.devnet import Devnet

    with Devnet.start(4) as network:
        yield network
