"""The reference cases, compared cell by cell with a plain reading of their files."""

import csv
from pathlib import Path

import pytest
import yaml
from tests.scenario.samples import content

from wattmesh.scenario import load_scenario, write_scenario
from wattmesh_agent.spec import HomeSpec

CASES = sorted((Path(__file__).parents[3] / "shared" / "cases").glob("*/scenario.yaml"))
pytestmark = pytest.mark.parametrize("path", CASES, ids=lambda path: path.parent.name)


def test_a_case_loads_as_it_is(path):
    scenario = load_scenario(path)
    written = yaml.safe_load(path.read_text())
    assert scenario.homes == tuple(HomeSpec(**home) for home in written["homes"])
    assert (scenario.name, scenario.warnings, scenario.synthetic) == (written["name"], (), False)
    (day,) = scenario.days
    assert day.tariff.dr_rule == written["tariff"]["demand_response"]["rule"]
    slots = {start.isoformat(timespec="minutes"): slot for slot, start in enumerate(day.slots.starts)}
    rows = list(csv.DictReader(path.with_name("series.csv").read_text().splitlines()))
    assert len(rows) == len(slots) * len(scenario.homes)
    for row in rows:
        forecast, slot = day.forecasts[row.pop("home")], slots[row.pop("time")]
        assert {name: getattr(forecast, name)[slot] for name in row} == {k: float(v) for k, v in row.items()}


def test_a_case_survives_being_written(path, tmp_path):
    scenario = load_scenario(path)
    assert content(load_scenario(write_scenario(scenario, tmp_path))) == content(scenario)
