"""The page's script makes the reference streets, whose bills the page on replays gives."""

import json
import subprocess
import sys

import pandas as pd
import pytest
import yaml
from tests.docs.pages import ROOT, steps_of

ROWS = {"street-tou": "By time of use", "street-flat": "Flat", "street-dynamic": "Changing by the hour"}


@pytest.fixture(scope="module")
def made(shared, tmp_path_factory):
    """The page's commands up to the replays. The reference copy of the data stands in for the download."""
    folder = tmp_path_factory.mktemp("streets")
    _, (_, script, data), *replays = steps_of("researcher/streets.md")
    assert replays == [["wattmesh", "replay", name] for name in ROWS]
    (folder / data).parent.mkdir(parents=True)
    (folder / data).symlink_to(shared / "data/citylearn-2022")
    subprocess.run([sys.executable, ROOT / script, data], cwd=folder, check=True)
    return folder


@pytest.mark.parametrize("name", ROWS)
def test_a_street_is_the_reference_street(made, shared, name):
    ours, theirs = made / name, shared / "streets" / name
    settings = [yaml.safe_load((folder / "scenario.yaml").read_text()) for folder in (ours, theirs)]
    assert settings[0] == settings[1]
    series = [pd.read_csv(folder / "series.csv") for folder in (ours, theirs)]
    pd.testing.assert_frame_equal(*series, check_exact=True)


@pytest.mark.parametrize("name", ROWS)
def test_the_docs_give_the_reference_bills(shared, name):
    expected = json.loads((shared / "streets" / name / "expected.json").read_text())
    alone, sharing, future = (f"{expected[bill]:,.0f}" for bill in ("alone", "shared", "foresight"))
    page = (ROOT / "docs/researcher/replay.md").read_text()
    (row,) = (line for line in page.splitlines() if line.startswith(f"| {ROWS[name]} |"))
    assert row.startswith(f"| {ROWS[name]} | {alone} | {sharing} |")
    assert row.split(" | ")[-2] == future
