"""Fixtures and settings for all tests."""

import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# The same examples on every run, however loaded the machine is.
settings.register_profile(
    "seeded", derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")

# Tests run side by side, and idle threads of the numerical libraries spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_ignore_collect(collection_path, config):
    """With `-m NAME`, spares the imports of the files that do not name that mark."""
    mark = config.option.markexpr.partition(" and not ")[0]
    if mark.isidentifier() and collection_path.match("test_*.py"):
        return f"mark.{mark}" not in collection_path.read_text(encoding="utf-8") or None
    return None


def pytest_collection_finish():
    # The libraries stay loaded, so the collector need not search them again and again.
    gc.freeze()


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
