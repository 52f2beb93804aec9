"""Scenarios and results of the release open today, and the same input gives the same figures."""

import pytest
from tests.release.install import NEWEST, only
from tests.release.losses import both, contents, lost_keys, lost_values
from tests.release.studies import (
    IMPORT,
    METER_FILES,
    OFF_CHAIN,
    copy_for,
    lost_from_scenario,
    store,
)

pytestmark = pytest.mark.release

SAME_FIGURES = {
    "init": ("init", "new", "--homes", 3),
    "import": (*IMPORT, "--out", "new"),
    "check": ("check", "generated"),
    "run": ("run", "generated", *OFF_CHAIN),
    "edited": ("run", "edited", *OFF_CHAIN),
    "pairwise": ("run", "imported", "--protocol", "pairwise", *OFF_CHAIN),
    "inventory": ("deploy", "inventory.yaml", "--check"),
    "stored-results": ("report", "results"),
    "stored-comparison": ("report", "comparison"),
}
SAME_KEYS = {
    "demo": ("demo", "--homes", 3, "--days", 1, "--validators", 1, "--workers", 0),
    "bench-market": ("bench", "market", "--homes", 3, "--protocol", "pooled"),
    "bench-import": ("bench", "import", "--homes", 1, "--days", 2),
    "bench-chain": ("bench", "chain", "--seconds", 1, "--validators", 2, "--load", "transfers", "--rate", 20),
}


@pytest.fixture
def outputs(release, today, stored_study, tmp_path):
    """A command's JSON from each installation, each in its own copy of the stored files."""
    return lambda words: both(
        lambda install: install.json(copy_for(install, stored_study, tmp_path), *words), release, today
    )


@pytest.mark.parametrize("name", SAME_FIGURES)
def test_a_command_prints_the_same(outputs, name):
    assert lost_values(*outputs(SAME_FIGURES[name])) == []


@only(NEWEST)
@pytest.mark.parametrize("name", SAME_KEYS)
def test_a_command_prints_the_same_keys(outputs, name):
    assert lost_keys(*outputs(SAME_KEYS[name])) == []


@pytest.mark.parametrize("name", ["generated", "imported", "edited"])
def test_a_stored_scenario_opens_whole(release, today, stored_study, tmp_path, name):
    assert lost_from_scenario(release, today, stored_study / name, tmp_path) == []


@only(NEWEST)
def test_the_same_files_are_written(release, today, stored_study, tmp_path):
    released = contents(stored_study)
    assert {"results/plans/ash.csv", "comparison/comparison.json"} <= released.keys()
    assert lost_values(released, contents(store(today, tmp_path, release.version))) == []


@only(NEWEST)
def test_python_returns_the_same(release, today, stored_study):
    released, present = both(
        lambda install: install.ask("python_values", stored_study, "imported", METER_FILES), release, today
    )
    assert released["run"]["plans"]["rows"]
    assert lost_values(released, present) == []


@only(NEWEST)
def test_every_reference_case_gives_the_same_results(release, today, shared, tmp_path):
    cases = [path.parent for path in sorted(shared.glob("cases/*/scenario.yaml"))]
    assert cases

    def results(install):
        folder = tmp_path / install.root.name
        for case in cases:
            install.json(tmp_path, "compare", case, "--workers", 0, "--out", folder / case.name)
        return contents(folder)

    assert lost_values(*both(results, release, today)) == []
