"""The feeder's limits as users write them."""

from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner
from tests.api.streets import STREET, write_street
from tests.scenario.samples import stamps

from wattmesh.cli import cli
from wattmesh.scenario import load_scenario, write_scenario
from wattmesh_core.feeder import Limits
from wattmesh_core.market.clearing import LiveTerms


def street(folder, feeder, times=None):
    return write_street(folder, STREET, times, top={"feeder": feeder})


def with_column(folder, value_of_row):
    header, *rows = (folder / "series.csv").read_text().splitlines()
    lines = [f"{header},feeder_import_kw", *(f"{row},{value_of_row(n)}" for n, row in enumerate(rows))]
    (folder / "series.csv").write_text("\n".join(lines))
    return folder


def refusal(folder):
    done = CliRunner().invoke(cli, ["check", str(folder)], catch_exceptions=False)
    assert done.exit_code == 2
    return done.stderr


@pytest.mark.parametrize(
    ("limit", "hint"),
    [
        (-3, "negative. Give"),
        ("much", "much"),
        (float("nan"), "nan"),
        ([5] * 23, "leaves gaps. Give one, or 24"),
        ([5] * 7 + [None] + [5] * 16, "import_kw[8]: has no value"),
    ],
)
def test_a_bad_limit_exits_2_with_the_place_and_the_fix(tmp_path, limit, hint):
    said = refusal(street(tmp_path, {"import_kw": limit}))
    assert "scenario.yaml:" in said
    assert "feeder.import_kw" in said
    assert hint in said


@pytest.mark.parametrize(
    ("feeder", "cell", "hint"),
    [({}, "", "Give a limit for every slot"), ({}, -1, "negative"), ({"import_kw": 5}, 5, "Keep one")],
)
def test_a_bad_column_exits_2(tmp_path, feeder, cell, hint):
    assert hint in refusal(with_column(street(tmp_path, feeder), lambda row: cell if row % 24 == 3 else 5))


def test_limits_go_by_clock_time_and_a_slot_takes_its_lowest(tmp_path):
    quarters = [9] * 9 + [4] + [9] * 86
    (day,) = load_scenario(street(tmp_path, {"export_kw": quarters}, stamps("2025-10-26", 25))).days
    assert day.limits.export_kw.tolist() == [9, 9, 4, 4] + [9] * 21
    assert np.isinf(day.limits.import_kw).all()
    np.testing.assert_equal(LiveTerms().limited(day.limits).limits(25), day.limits)


def test_no_limit_is_none(tmp_path):
    assert load_scenario(street(tmp_path, {})).days[0].limits is None
    assert LiveTerms().limited(None) == LiveTerms()


def test_limits_are_saved_as_keys_or_as_a_column(tmp_path):
    scenario = load_scenario(street(tmp_path / "given", {}, stamps(hours=48)))
    days = [
        replace(day, limits=Limits(np.full(24, 5.0 + n), np.zeros(24))) for n, day in enumerate(scenario.days)
    ]
    path = write_scenario(replace(scenario, days=tuple(days)), tmp_path / "saved")
    assert "export_kw: 0" in path.read_text()
    np.testing.assert_equal([day.limits for day in load_scenario(path).days], [day.limits for day in days])
