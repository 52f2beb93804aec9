"""The rows of a series: days, slots, gaps and columns."""

import random

import pytest
from tests.scenario.samples import TOP, YAML, column, content, load, refusal, series, stamps, with_line

from wattmesh_core.reading import columns, table

EVENT = YAML.replace("0.3}", "0.3, demand_response: {hours: [2, 4], price: 0.1}}")


def local(time):
    return f"{time:%Y-%m-%d %H:%M}"


@pytest.mark.parametrize("minutes", [5, 15, 30, 60])
@pytest.mark.parametrize(("first", "middle"), [("2025-03-29", 23), ("2025-07-14", 24), ("2025-10-25", 25)])
def test_days_follow_the_clock_with_or_without_offsets(tmp_path, first, middle, minutes):
    times = stamps(first, 48 + middle, minutes)
    scenario = load(tmp_path, csv=series(times))
    assert [len(day.slots) * minutes / 60 for day in scenario.days] == [24, middle, 24]
    assert column(scenario, "a") == [slot / 100 for slot in range(len(times))]
    header, *lines = series(times, spell=local).splitlines()
    for order in (lines, lines[::-1]):
        assert content(load(tmp_path, csv="\n".join([header, *order]))) == content(scenario)


def test_row_order_matters_only_for_a_repeated_hour_without_offsets(tmp_path):
    def shuffled(text):
        header, *lines = text.splitlines()
        random.Random(1).shuffle(lines)
        return "\n".join([header, *lines])

    times = stamps("2025-10-26", 25)
    assert content(load(tmp_path, csv=shuffled(series(times)))) == content(load(tmp_path, csv=series(times)))
    assert "comes twice as the clocks go back" in refusal(tmp_path, csv=shuffled(series(times, spell=local)))


def test_partial_days_at_the_ends_are_left_out(tmp_path):
    scenario = load(tmp_path, csv=series(stamps("2025-07-13T22:00", 30)))
    assert column(scenario, "a") == [slot / 100 for slot in range(2, 26)]
    assert "only the whole days 2025-07-14 to 2025-07-14" in scenario.warnings[0]


def test_an_exact_repeat_counts_once(tmp_path):
    scenario = load(tmp_path, csv=series() + series().splitlines()[3])
    assert content(scenario) == content(load(tmp_path))
    assert "series.csv:50: repeats line 4 exactly" in scenario.warnings[0]


def third(cells):
    return with_line(series(), 3, f"2025-07-14T01:00+02:00,{cells}")


@pytest.mark.parametrize(
    ("csv", "expected"),
    [
        (third("a,-1"), ":3: inflexible_kwh: -1 is negative"),
        (third("a,1e300"), ":3: inflexible_kwh: 1e+300 is outside"),
        (third("a,nan"), ":3: inflexible_kwh: 'nan' is not a finite number"),
        (third("a,inf"), ":3: inflexible_kwh: 'inf' is not a finite number"),
        (third("a,5 Wh"), ":3: inflexible_kwh: '5 Wh' is not a finite number. Write a plain number in kWh"),
        (third("a,"), ":3: inflexible_kwh is empty"),
        (third("a"), ":3: inflexible_kwh is empty"),
        (third("a,0,5"), ":3: has 4 cells, but the header has 3"),
        (third('a,"1'), ":3: a cell is too long, or its quote never closes"),
        (third(",1"), ":3: home is empty"),
        (third("aa,1"), ":3: the home 'aa' is not in the scenario. Did you mean 'a'?"),
        (third("b,7"), ": a gap: the home 'a' has no row for 2025-07-14T01:00+02:00."),
        (with_line(series(), 3, "2025-07-14T02:00+02:00,a,1"), ": a gap: the home 'a' has no row for"),
        (with_line(series(), 3, "2025-07-14T01:07+02:00,a,1"), ":3: time: 2025-07-14T01:07+02:00 is not the"),
        (with_line(series(), 3, "soon,a,1"), ":3: time: 'soon' is not a date and time"),
        (with_line(series(), 3, "2025-03-30 02:00,a,1"), ":3: time: '2025-03-30 02:00' does not exist"),
        (series() + "2025-07-14T00:00+02:00,a,9", ":50: repeats the home and time of series.csv:2"),
        (series() + "2125-07-14T00:00+02:00,a,9", ":50: a gap before this row"),
        (series(stamps("2025-07-14T01:00")), ": the series runs from 2025-07-14T01:00+02:00 to"),
        (series(stamps("2025-07-13T23:30", 50)), ": the series runs from 2025-07-13T23:30+02:00 to"),
        (series(stamps(minutes=120)), ": the stamps are 120 minutes apart"),
        (series(stamps(minutes=7)), ": 2025-07-14 lasts 24 hours in Europe/Berlin, which slots of 7"),
        (series(homes="a"), ": has no rows for the home 'b'"),
        (series(renewble_kwh=1), ":1: unknown column 'renewble_kwh'. Did you mean 'renewable_kwh'?"),
        (series(solar=1), ":1: unknown column 'solar'. Did you mean 'renewable_kwh'?"),
        (series(Home="a"), ":1: the column home stands twice"),
        (series().replace("inflexible_kwh", "x"), ":1: the column inflexible_kwh is missing"),
        (series(peer_price=lambda home, _: ord(home)), ":26: peer_price is 98, but 97 for the same slot"),
        ("time,home,inflexible_kwh\n,,\n", ":1: no rows follow the header"),
        ("", ": the file is empty"),
        ("x" * 200_000, ": a line is over the limit"),
        (b"PK\x03\x04 workbook", ": is not text"),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_a_fault_is_reported_with_its_place(tmp_path, csv, expected):
    assert refusal(tmp_path, csv=csv).startswith(f"series.csv{expected}")


def test_lines_are_counted_across_blocks_and_quoted_line_breaks(tmp_path, monkeypatch):
    monkeypatch.setattr(table, "_BLOCK_CHARACTERS", 50)
    text = series(note=lambda _, slot: '"one\ntwo\nthree"' if slot == 1 else "")
    assert content(load(tmp_path, csv=text)) == content(load(tmp_path))
    assert refusal(tmp_path, csv=text.replace("1.23", "oops")).startswith("series.csv:53:")


def test_too_many_rows_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(columns, "MAX_ROWS", 47)
    assert "over the limit of 47 rows" in refusal(tmp_path)


def test_each_home_may_have_its_own_file_and_columns(tmp_path):
    (tmp_path / "a.csv").write_text(
        series(homes="a", renewable_kwh=2).replace(",a,", ",").replace("home,", "")
    )
    (tmp_path / "other.csv").write_text(series(homes="b"))
    scenario = load(tmp_path, TOP + "series: '{id}.csv'\nhomes: [a, {id: b, series: other.csv}]", csv="")
    assert column(scenario, "a") == column(scenario, "b") == [slot / 100 for slot in range(24)]
    assert [column(scenario, home, "renewable_kwh")[0] for home in "ab"] == [2, 0]


def test_prices_may_be_columns(tmp_path):
    text = series(stamps(hours=48), feed_in_price=lambda home, slot: -slot if home == "b" else "")
    assert load(tmp_path, csv=text).days[1].tariff.feed_in_price.tolist() == [-n for n in range(24, 48)]
    assert "tariff.energy_price: is also a column" in refusal(tmp_path, csv=series(energy_price=1))


def test_a_missing_baseline_is_the_mean_net_draw_of_ten_earlier_days(tmp_path):
    text = series(
        stamps(hours=12 * 24), renewable_kwh=0.1, dr_baseline_kwh=lambda home, _: "7" * (home == "b")
    )
    scenario = load(tmp_path, EVENT, text)
    at_three = column(scenario, "a", "dr_baseline_kwh")[3::24]
    draws = [max(0, (24 * day + 3) / 100 - 0.1) for day in range(12)]
    assert at_three[:3] == pytest.approx([draws[0], draws[0], draws[1] / 2])
    assert at_three[11] == pytest.approx(sum(draws[1:11]) / 10)
    assert set(column(scenario, "b", "dr_baseline_kwh")) == {7}
    assert "no dr_baseline_kwh for a." in scenario.warnings[0]


def test_a_derived_baseline_follows_the_clock_over_a_short_day(tmp_path):
    scenario = load(tmp_path, EVENT, series(stamps("2025-03-30", 47)))
    assert scenario.days[1].forecasts["a"].dr_baseline_kwh[1:4].tolist() == [0.01, 0.25, 0.02]


@pytest.mark.parametrize(
    ("yaml", "csv", "expected"),
    [
        (YAML, series(renewable_kwh=lambda home, _: 900 * (home == "b")), "renewable_kwh of b is very high"),
        (YAML, series(outdoor_c=75), "not Fahrenheit"),
        (YAML + "  battery: {capacity_kwh: 6400}", None, "capacity_kwh of b is above"),
        (YAML + "  grid_limit_kw: 9000", None, "kW, not W"),
        (YAML.replace("0.3", "0.3, feed_in_price: 8"), None, "over 20 times energy_price"),
        (YAML, series(comment="x"), "ignored the unknown columns 'comment'"),
        (EVENT.replace("0.1}", "0.1, dates: 2024-01-01}"), None, "no slot of the series starts within"),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_unlikely_input_gets_one_warning(tmp_path, yaml, csv, expected):
    (warning,) = load(tmp_path, yaml, csv).warnings
    assert expected in warning
