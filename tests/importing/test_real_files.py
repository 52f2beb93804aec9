"""Real downloads against the totals that their publishers state, or that were summed from them directly."""

import json
import re
import shlex
from pathlib import Path

import pytest
from tests.importing.samples import pecan_street, wattmesh

HOURLY = "greenbutton/TestGBDataHourlyNineDaysBinnedDaily.xml"
DAILY = "greenbutton/green_button_data_1761076466385.xml"
NEM12 = "nem12/Example_NEM12_month_solar.csv"
POWERCOR = "nem12/Example_NEM12_powercor.csv"
HISTORY = "home-assistant/history.csv"
AUSGRID = "ausgrid/ausgrid_sample.csv"
RESHAPED = "ausgrid/customer12_2011-2012.csv"
LONDON = "london/LCL-June2015v2_0.head.csv"
BUILDING = "citylearn-2022/Building_1.csv"


@pytest.mark.parametrize(
    ("name", "totals", "within", "days"),
    [
        (BUILDING, (10583.4, 7212.5, None, None), 0.05, 365),
        (HOURLY, (None, None, 199.563, None), 5e-4, 9),
        (DAILY, (None, None, 72.63, 40.52), 5e-4, 2),
        (NEM12, (None, None, 270.738, 589.172), 5e-4, 31),
        (AUSGRID, (50.714 + 26.221, 29.775, None, None), 5e-4, 3),
        (RESHAPED, (5938.369, 1296.404, None, None), 5e-4, 366),
    ],
)
def test_the_totals_are_right_and_reach_the_scenario(desk, data, name, totals, within, days):
    result = desk.take(data / name)
    assert result.totals() == pytest.approx(totals, abs=within)
    assert len(result.scenario.days) == days
    assert result.load().sum() == pytest.approx(totals[0] or totals[2], abs=within)
    assert result.column("renewable_kwh").sum() == pytest.approx(totals[1] or totals[3] or 0, abs=within)


def test_london_names_its_missing_slot(desk, data):
    result = desk.take(data / LONDON)
    assert (result.ids, result.totals()) == (["MAC000002"], (18.447, None, None, None))
    assert "a gap from 2012-10-12 10:30 to 2012-10-12 11:00" in result.warnings
    assert result.load()[19:24] == pytest.approx([0, 0, 0.0715, 0.143, 0.663])


def test_a_register_with_steps_backwards_and_a_gap(desk, data):
    result = desk.take(data / HISTORY)
    assert result.totals() == pytest.approx((None, None, None, 3862.022), abs=5e-4)
    assert "(11 days)" in result.warnings
    assert "steps backwards" in result.warnings
    # One reading dips by 142 kWh; the busiest true hours have about 12.
    assert result.column("renewable_kwh").max() < 20


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("greenbutton/gas_direct.xml", "holds gas, not electricity"),
        ("nem12/Example_NEM12_30min_200_15min_300.csv", ":3: has 96 values, but line 2 declares 30-minute"),
        (POWERCOR, ":9: a conflict: 'E1' of 'VABD000163' stands twice for 2004-02-01 00:00, with 3.333"),
        ("citylearn-2022/weather.csv", "has no date in any one cell"),
    ],
)
def test_refusals(desk, data, name, expected):
    assert expected in desk.refusal(data / name)


@pytest.mark.parametrize(("rule", "each"), [("first", 1.111), ("last", 3.333)])
def test_a_conflict_can_be_settled(desk, data, rule, each):
    result = desk.take(data / POWERCOR, "--repeats", rule)
    assert result.totals()[2] == pytest.approx(48 * each)
    assert "a conflict" in result.warnings


def test_ausgrid_columns_are_named_by_their_end(desk, data):
    load = desk.take(data / AUSGRID).load()
    assert (load[0], load[47]) == pytest.approx((1.25 + 0.855, 1.081 + 0.068))


def test_daily_import_and_export_do_not_cancel(desk, data):
    result = desk.take(data / DAILY)
    net = result.load() - result.column("renewable_kwh")
    assert (net[net > 0].sum(), -net[net < 0].sum()) == pytest.approx((72.63, 40.52), abs=1e-3)
    assert result.load()[:24].sum() == pytest.approx(49.6, abs=1e-4)


def test_a_building_needs_its_size(desk, data):
    alone = desk.save("".join((data / BUILDING).read_text().splitlines(keepends=True)[:25]))
    assert "give --solar-kw" in desk.refusal(alone)
    assert desk.take(alone, "--solar-kw", 2).column("renewable_kwh")[12] == pytest.approx(2 * 0.759825)


def test_the_documented_real_week(desk, data):
    page = (Path(__file__).parents[2] / "docs/researcher/real-week.md").read_text(encoding="utf-8")
    _, *options = shlex.split(re.search(r"wattmesh import (citylearn.*) --out \S+", page)[1])
    result = desk.take(data / "citylearn-2022", *options)
    days = result.scenario.days
    assert result.ids == [f"Building_{number}" for number in range(1, 11)]
    assert (str(days[0].slots.date), len(days)) == ("2016-09-06", 7)
    rows = [line.split(",") for line in (data / "citylearn-2022/Building_4.csv").read_text().splitlines()]
    week = rows[1 + 36 * 24 : 1 + 43 * 24]
    assert result.load(3) == pytest.approx([float(row[7]) for row in week], abs=2e-6)
    assert result.column("renewable_kwh", 3) == pytest.approx(
        [float(row[11]) / 200 for row in week], abs=1e-6
    )
    assert result.scenario.homes[3].battery.capacity_kwh == 6.4
    assert days[0].tariff.energy_price[17] > days[0].tariff.energy_price[3]
    assert 10 < result.column("outdoor_c").min() < result.column("outdoor_c").max() < 45


@pytest.mark.parametrize(
    ("names", "day"),
    [
        ([BUILDING], "2016-11-06"),
        ([HOURLY], "2014-01-02"),
        ([DAILY], None),
        ([NEM12], "2023-03-05"),
        ([HISTORY], "2023-06-01"),
        ([AUSGRID], "2012-07-02"),
        ([RESHAPED], "2011-10-02"),
        ([LONDON], None),
        ([], None),
        ([LONDON, NEM12, DAILY, BUILDING], "2012-10-13"),
    ],
)
def test_every_format_runs(desk, data, names, day):
    files = [data / name for name in names] or [desk.save(pecan_street())]
    result = desk.take(*files, *(("--from", day, "--to", day) if day else ()))
    run, compare = (
        wattmesh("run", result.folder, "--chain", "none", "--json"),
        wattmesh("compare", result.folder, "--json"),
    )
    assert (run.exit_code, compare.exit_code) == (0, 0), run.output + compare.output
    run, modes = json.loads(run.stdout), json.loads(compare.stdout)
    assert run["converged"]
    assert [home["id"] for home in run["homes"]] == result.ids
    assert modes["tem"]["total_cost"] <= modes["bs1"]["total_cost"] + 1e-2
