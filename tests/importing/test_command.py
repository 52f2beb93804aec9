"""Neighbours in one scenario, the options, and what the command writes and says."""

import csv
import json
import subprocess
import sys

import pytest
from tests.importing.samples import clock, green_button, table, wattmesh, wiggle

DAY = wiggle(24)


def test_neighbours_share_the_common_days_and_the_coarser_slot(desk):
    fine = desk.save(table(clock("2025-07-12", 4 * 96, 15), [0.25] * 384), "ash.csv")
    hours = [(1752451200 + 3600 * hour, 3600, 2000) for hour in range(72)]
    result = desk.take(fine, desk.save(green_button(hours), "birch.xml"))
    assert (result.report["first_day"], result.report["days"]) == ("2025-07-14", 2)
    assert (result.load(0).tolist(), result.load(1).tolist()) == ([1] * 48, [2] * 48)
    assert (result.totals(0)[0], result.totals(1)[2]) == (96, 144)
    assert "ash, birch: only 2025-07-14 to 2025-07-15 is used" in result.warnings


def test_a_neighbour_of_another_year_keeps_season_and_weekday(desk):
    ash = desk.save(table(clock(), DAY), "ash.csv")
    times = clock("2024-07-01", 24 * 31)
    result = desk.take(
        ash, desk.save(table(times, [time.day / 10 + time.hour % 2 for time in times]), "birch.csv")
    )
    assert result.load(1).tolist() == [1.5, 2.5] * 12
    assert "moved by +364 days" in result.warnings


def test_a_moved_neighbour_keeps_its_clock_times(desk):
    ash = desk.save(table(clock(), DAY, spell="{}+02:00,{}"), "ash.csv")
    birch = desk.save(table(clock("2020-01-01"), DAY, spell="{}-08:00,{}"), "birch.csv")
    assert desk.take(ash, birch).load(1).tolist() == DAY


def test_local_stamps_take_the_zone_of_a_later_file(desk):
    ash = desk.save(table(clock(), DAY), "ash.csv")
    result = desk.take(ash, desk.save(table(clock(), DAY, spell="{}+10:00,{}"), "birch.csv"))
    assert (result.load(0).tolist(), result.load(1).tolist(), result.warnings) == (DAY, DAY, "")


def test_one_name_joins_files(desk):
    files = [desk.save(table(clock(f"2025-07-{day}", 48), DAY * 2), f"{day}.csv") for day in (14, 15)]
    result = desk.take(*files, "--name", "Ash", "--name", "Ash")
    assert (result.ids, result.load().tolist()) == (["Ash"], DAY * 3)
    assert result.totals()[0] == pytest.approx(3 * sum(DAY))
    assert "Give one for each" in desk.refusal(*files, "--name", "Ash")


def test_days_shares_and_prices(desk):
    options = "--from 2025-07-15 --to 2025-07-15 --shiftable 0.2 --curtailable 0.1 --currency EUR"
    prices = "--energy-price 0.3 --feed-in-price -0.06 --peak-price 1 --demand-response 18-20=0.15"
    result = desk.take(
        table(clock(count=72), [1] * 24 + [30] * 24 + [1] * 24), *options.split(), *prices.split()
    )
    (home,), (day,) = result.scenario.homes, result.scenario.days
    parts = [result.column(f"{name}_kwh")[0] for name in ("inflexible", "shiftable", "curtailable")]
    assert (parts, home.grid_limit_kw, result.scenario.currency) == ([21, 6, 3], 30, "EUR")
    assert None not in (home.shiftable, home.curtailable)
    tariff = day.tariff
    assert (tariff.energy_price[0], tariff.feed_in_price[0], tariff.peak_price) == (0.3, -0.06, 1)
    assert tariff.dr_price[17:21].tolist() == [0, 0.15, 0.15, 0]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("--timezone Berlin", "Did you mean 'Europe/Berlin'?"),
        ("--from 2030-01-01", "The files hold 2025-07-14 to 2025-07-14"),
        ("--to 1960-01-01", "No home has a whole day"),
        ("--from 2025-07-15 --to 2025-07-14", "Swap them"),
        ("--from 14/7", "Write it like 2025-07-01"),
        ("--shiftable 0.7 --curtailable 0.7", "Keep their sum within 1"),
        ("--energy-price nan", "--energy-price: "),
        ("--demand-response 18-30=1", "--demand-response: "),
        ("--homes 2", "the files hold 1"),
        ("--column solar", "ROLE=NAME"),
    ],
)
def test_a_bad_option(desk, options, expected):
    assert expected in desk.refusal(table(clock(), DAY), *options.split())


def test_nothing_is_overwritten(desk, monkeypatch):
    monkeypatch.chdir(desk.folder)
    file = desk.save(table(clock(), DAY))
    assert wattmesh("import", file).stdout.endswith(
        "Next: wattmesh report imported  # wattmesh replay needs 4 days or more\n"
    )
    desk.save("mine", "imported/scenario.yaml")
    assert wattmesh("import", file).stdout.splitlines()[-1].startswith("Next: wattmesh report imported-2 ")
    again = wattmesh("import", file, "--out", "imported")
    assert (again.exit_code, "never overwritten" in again.stderr) == (2, True)
    assert (desk.folder / "imported/scenario.yaml").read_text() == "mine"


def test_all_that_is_assumed_stands_in_the_terminal_and_the_scenario(desk):
    file = desk.save(table(clock(), DAY), "odd\u2028name\x1b.csv")
    result = desk.take(file)
    said = wattmesh("import", file, "--out", desk.folder / "again").output
    lines = (result.folder / "scenario.yaml").read_text(encoding="utf-8").splitlines()
    comments = " ".join(" ".join(line[1:] for line in lines if line.startswith("#")).split())
    remarks = result.report["assumptions"] + result.report["warnings"]
    assert len(remarks) > 5
    for remark in remarks:
        assert remark in said
        assert " ".join(remark.split()) in comments


def test_ids_stay_text_in_a_spreadsheet_and_come_back(desk):
    ids = ["=1+1", "+49", "-x", "@home", "'=1+1", "a;=1", "O'Neil"]
    text = "time,home,kWh\n" + "".join(f'{time},"h{n}",1\n' for n in range(len(ids)) for time in clock())
    result = desk.take(text, *(f"--name={name}" for name in ids))
    assert [home.id for home in result.scenario.homes] == ids
    series = result.folder / "series.csv"
    for separator in ",;":
        rows = csv.reader(series.read_text().splitlines(), delimiter=separator)
        assert not [cell for row in rows for cell in row if cell.startswith(tuple("=+-@"))]
    assert desk.take(series).ids == ids


def test_the_benchmark_measures_each_size():
    done = wattmesh("bench", "import", "--homes", 1, "--homes", 2, "--days", 2, "--json")
    runs = json.loads(done.stdout)["runs"]
    assert [(run["rows"], run["memory_mb"] > 10) for run in runs] == [(192, True), (384, True)]


def test_loading_a_small_scenario_imports_nothing_heavy(desk):
    folder = desk.take(table(clock(), DAY)).folder
    code = (
        "import sys, wattmesh.cli.commands.import_, wattmesh.scenario as s; s.load_scenario(sys.argv[1]); "
        "print({'pyarrow', 'pandas', 'openpyxl'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code, folder], text=True) == "set()\n"
