"""What is kept of a run, and which days are run."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from tests.report.support import calendar

from wattmesh.report import study
from wattmesh.report.analysis import findings_of, merge_warnings
from wattmesh.report.savings import bar
from wattmesh.report.timelines import MOST_POINTS, timelines_of
from wattmesh.scenario import MarketDay, generate
from wattmesh.simulation.export import write_run


@settings(max_examples=30)
@given(
    st.sampled_from(["2025-03-28", "2025-03-30", "2025-10-26", "2024-12-31"]),
    st.sampled_from([1, 2, 8, 9, 120, 450]),
    st.sampled_from([15, 30, 60]),
)
def test_a_steady_kilowatt_is_drawn_as_one_whatever_the_calendar(first, count, minutes):
    days = calendar(first, count, minutes)
    kwh = np.full(sum(map(len, days)), minutes / 60)
    for timeline in timelines_of(days, {"load": kwh}, {}):
        values = timeline.series["load"]
        assert len(values) <= MOST_POINTS
        assert all(0 <= at < len(values) for at, _ in timeline.ticks)
        if timeline.step != "day":
            assert set(values) == {1}
        elif count <= MOST_POINTS:
            assert values == [len(day) * minutes / 60 for day in days]
        else:
            assert 23 <= min(values) <= max(values) <= 25


@pytest.mark.parametrize(("day", "six"), [("2025-03-30", 5), ("2025-10-26", 7)])
def test_hours_are_labelled_by_the_local_clock(day, six):
    (timeline,) = timelines_of(calendar(day, 1), {}, {})
    assert timeline.ticks == [(0, "00:00"), (six, "06:00"), (six + 6, "12:00"), (six + 12, "18:00")]


def test_a_day_without_a_price_is_a_gap_and_not_a_zero():
    price = np.repeat([np.nan] + [0.2] * 9, 24)
    by_day, by_clock = timelines_of(calendar("2025-07-01", 10), {}, {"price": price})
    assert by_day.series["price"] == [None] + [0.2] * 9
    assert by_clock.series["price"] == [0.2] * 24


@pytest.mark.parametrize(("mode", "about"), [("bs1", "tem"), ("bs2", "bs2"), ("bs3", "bs3"), ("tem", "tem")])
def test_a_page_is_about_the_mode_that_was_run_if_that_has_a_market(day, mode, about):
    assert findings_of(day, mode).mode == about


def test_a_warning_that_returns_is_listed_once():
    short = "2025-07-{}: {}: the car leaves {} kWh short".format
    merged = merge_warnings(
        {
            "tem": [short(14, "h1", 3), short(14, "h2", 3), short(15, "h1", 4.5)],
            "bs1": [short(14, "h1", 5), short(16, "h3", 1)],
        }
    )
    assert merged == [
        f"{short(14, 'h1', 3)}. Likewise on 1 other day.",
        short(14, "h2", 3),
        f"Buying only: {short(16, 'h3', 1)}",
    ]


@given(st.lists(st.floats(-1e9, 1e9), min_size=1))
def test_bars_stay_on_their_track(values):
    for value in values:
        left, width = bar(value, values, 0.01)
        assert 0 <= left <= left + width <= 100.1


@pytest.mark.parametrize(
    ("homes", "days", "minutes", "stride", "chain"),
    [
        (10, 7, 60, 1, "devnet"),
        (1000, 7, 60, 1, "none"),
        (10, 365, 60, 1, "none"),
        (17, 365, 60, 2, "none"),
        (19, 365, 15, 6, "none"),
        (300, 365, 15, 15, "none"),
    ],
)
def test_only_large_series_are_sampled_and_only_small_ones_wait_for_a_chain(
    homes, days, minutes, stride, chain
):
    one = generate(1, 1)
    series = tuple(
        MarketDay(slots, one.days[0].tariff, {}) for slots in calendar("2025-01-01", days, minutes)
    )
    scenario = replace(one, homes=one.homes * homes, days=series)
    assert (study.default_stride(scenario), study.default_chain(scenario)) == (stride, chain)


def test_names_stay_text_in_a_spreadsheet(day, tmp_path):
    formulas = ["=1+1", "+1", "-1", "@SUM(A1)", "\t=1", " =1", "\N{FULLWIDTH EQUALS SIGN}1"]
    plain = ["Müller", 'a;1,"b"', "12-14 Elm St"]
    run = day["tem"]
    plan = run.days[0].plans[run.homes[0].id]
    homes = tuple(replace(run.homes[0], id=name) for name in formulas + plain)
    days = (replace(run.days[0], plans=dict.fromkeys(formulas + plain, plan)),)
    write_run(replace(run, homes=homes, days=days), tmp_path)
    with (tmp_path / "homes.csv").open(encoding="utf-8-sig", newline="") as file:
        read = list(csv.DictReader(file))
    assert [row["home"] for row in read] == [f"'{name}" for name in formulas] + plain
    assert float(read[0]["bill"]) == pytest.approx(run.homes[0].bill, abs=1e-6)
