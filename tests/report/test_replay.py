"""A replay as users meet it: the table, the page and the data frames."""

import json
from datetime import date

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from tests.api.streets import write_street
from tests.report.support import opened, rows, text
from tests.report.test_browser import MARKUP, check_layout
from tests.scenario.samples import stamps

import wattmesh
from wattmesh.cli import cli
from wattmesh.report.study import between, replay_options
from wattmesh.scenario import generate

# At 0.20 and 0.05, a day costs -2.40, 4.80 and 4.80 alone. Shared at 0.125, it costs -6.00, 3.00 and 3.00.
HOMES = {
    "sunny": {"inflexible_kwh": 1, "renewable_kwh": 3},
    MARKUP[0]: {"inflexible_kwh": 1},
    "plain": {"inflexible_kwh": 1},
}


@pytest.fixture
def street(tmp_path):
    return write_street(tmp_path / "street", HOMES, stamps("2025-07-01", 4 * 24))


def said(*words):
    done = CliRunner().invoke(cli, [*map(str, words), "--workers", "0"], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


def test_the_table_and_the_page_lead_with_the_bills(browser, street, tmp_path):
    lines = [line.split() for line in said("replay", street, "--out", tmp_path / "out").splitlines()]
    assert ["All", "7.20", "0.00", "0.00", "0.00", "7.20", "0.00"] in lines
    with opened(browser, tmp_path / "out/report.html") as page:
        assert "would save 7.20 in 1 day" in text(page, "h1")
        assert "measured at once" in text(page, "header")
        assert "Sharing saves 7.20" in text(page, "#replayed")
        assert "The market adds 0.00" in text(page, "#replayed")
        assert [row[1:3] for row in rows(page, ".replayed")][1:] == [["4.80", "3.00"]] * 2
        assert page.locator("script, #study").count() == 0
    check_layout(browser, tmp_path / "out/report.html")


def test_a_report_replays_where_there_is_history(street, tmp_path):
    words = ("report", street, "--chain", "none", "--out", tmp_path, "--json")
    found = json.loads(said(*words))
    assert (found["days_run"], found["replay"]["from"]) == (4, "2025-07-04")
    assert found["replay"]["bills"]["alone"] == pytest.approx(7.2)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.index("What each home pays") < page.index("no saving to expect")
    assert json.loads(said(*words, "--no-replay"))["replay"] is None


@pytest.mark.parametrize(
    ("first", "last", "replayed"),
    [(12, 31, (22, 31)), (16, 20, (16, 20)), (12, 18, (18, 18)), (12, 14, None)],
)
def test_the_days_that_a_report_replays(first, last, replayed):
    scenario = generate(1, 20)
    options = replay_options(scenario, between(scenario, date(2025, 5, first), date(2025, 5, last)), 0)
    assert (options and (options.first.day, options.last.day)) == replayed


def test_the_frames_agree_with_each_other_and_with_the_files(street, tmp_path):
    replay = wattmesh.replay(street, workers=0)
    assert replay.homes["alone"].tolist() == pytest.approx([-2.4, 4.8, 4.8])
    assert replay.days.sum().to_dict() == pytest.approx(replay.bills)
    net = (replay.meters["import_kwh"] - replay.meters["export_kwh"]).groupby("time").sum()
    assert net.tolist() == pytest.approx(replay.street["live_kw"].tolist())
    replay.save(tmp_path / "out")
    stored = pd.read_csv(tmp_path / "out/meters.csv")
    assert stored["export_kwh"].sum() == pytest.approx(replay.meters["export_kwh"].sum()) == 48
    assert (tmp_path / "out/report.html").exists()
    assert "<script>" not in replay._repr_html_()


@pytest.mark.parametrize(
    "given", [{"first_day": "2025-07-02"}, {"chain": True}, {"noise": "much"}, {"late_minutes": 99}]
)
def test_bad_arguments_are_input_errors(street, given):
    with pytest.raises(wattmesh.InputError):
        wattmesh.replay(street, **given)


def test_generated_history_leaves_the_later_days_as_they_are():
    plain, longer = generate(3, 2), generate(3, 2, history_days=4)
    assert np.diff([day.slots.date.toordinal() for day in longer.days]).tolist() == [1] * 5
    np.testing.assert_equal(vars(longer.days[4].forecasts["h01"]), vars(plain.days[0].forecasts["h01"]))
