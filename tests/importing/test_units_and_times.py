"""Units, registers, stamps and clock changes in plain tables."""

import json
import random
from datetime import timedelta
from itertools import accumulate, pairwise

import pytest
from tests.importing.samples import BERLIN, clock, table, wattmesh, wiggle
from tests.scenario.samples import stamps

DAY = wiggle(24)


@pytest.mark.parametrize(
    ("header", "scale", "options"),
    [
        ("Energy (kWh)", 1, ()),
        ("energy_wh", 1000, ()),
        ("Power [kW]", 4, ()),
        ("W", 4000, ()),
        ("activePowerW", 4000, ()),
        ("value", 1, ()),
        ("value", 4000, ("--unit", "w")),
        ("kWh", 1000, ("--unit", "Wh")),
    ],
)
def test_units(desk, header, scale, options):
    kwh = wiggle(96)
    text = table(clock(count=96, minutes=15), [round(each * scale, 3) for each in kwh], f"time,{header}")
    assert desk.take(text, *options).load() == pytest.approx(kwh)


def test_absurd_values_get_a_warning_about_units(desk):
    assert "Check the unit" in desk.take(table(clock(), [each * 1000 for each in DAY])).warnings
    assert "Check the unit" in desk.take(table(clock(), [each / 1000 for each in DAY])).warnings
    assert "Check the unit" in desk.take(table(clock(), [each * 36_000 for each in DAY])).warnings
    assert "which no home does" in desk.refusal(table(clock(), [each * 1e9 for each in DAY]))
    assert desk.take(table(clock(), DAY), *BERLIN).warnings == ""


@pytest.mark.parametrize(
    ("start", "header", "options"), [(8000, "kWh", ()), (0, "register", ()), (0, "kWh", ("--cumulative",))]
)
def test_a_register(desk, start, header, options):
    levels = [round(level, 1) for level in accumulate([each % 0.7 for each in DAY], initial=start)]
    result = desk.take(table(clock(count=25), levels, f"time,{header}"), *options)
    assert result.load() == pytest.approx([b - a for a, b in pairwise(levels)])


@pytest.mark.parametrize(
    ("changed", "total"),
    [({10: 0}, 24), ({10: 0, 11: 0}, 24), ({10: 99999}, 24), ({n: n - 19 for n in range(20, 25)}, 24)],
    ids=["a dip", "two dips", "a spike", "a restart"],
)
def test_a_faulty_register(desk, changed, total):
    result = desk.take(table(clock(count=25), [changed.get(n, 500 + n) for n in range(25)]))
    assert result.totals()[0] == total
    assert result.load() == pytest.approx([1] * 24)


def test_a_register_that_stands_still_beside_one_that_rises(desk):
    text = table(clock(count=25), [f"{100 + n},500" for n in range(25)], "time,import,export")
    assert desk.take(text).totals() == (None, None, 24, 0)


def test_rising_values_that_may_be_energy_are_only_doubted(desk):
    result = desk.take(table(clock(), [n / 10 for n in range(24)]))
    assert (result.totals()[0], "--cumulative" in result.warnings) == (27.6, True)


@pytest.mark.parametrize(
    ("header", "options"), [("time", ()), ("Interval end", ()), ("start", ("--stamp", "end"))]
)
def test_stamps_at_the_end(desk, header, options):
    result = desk.take(table(clock("2025-07-14 01:00"), DAY, f"{header},kWh"), *options)
    assert (result.report["first_day"], result.load().tolist()) == ("2025-07-14", DAY)


@pytest.mark.parametrize("stamp", ["start", "end"])
def test_mixed_slot_lengths(desk, stamp):
    edges = clock(count=24) + clock("2025-07-15", 97, 15)
    text = table(edges[:-1] if stamp == "start" else edges[1:], [2] * 24 + [4] * 96, "time,kW")
    result = desk.take(text, "--stamp", stamp)
    assert (result.totals()[0], result.load().tolist()) == (144, [2] * 24 + [4] * 24)
    assert "gap" not in result.warnings
    assert desk.take(text, "--stamp", stamp, "--slot", 30).load().tolist() == [1] * 48 + [2] * 48


def test_unsorted_and_repeated_rows(desk):
    header, *rows = table(clock(), DAY).splitlines()
    rows += rows[3:9]
    random.Random(1).shuffle(rows)
    result = desk.take("\n".join([header, *rows]))
    assert (result.load().tolist(), result.totals()[0]) == (DAY, pytest.approx(sum(DAY)))
    assert "meter.csv:26: a conflict" in desk.refusal(table(clock(), DAY) + "2025-07-14 03:00,9\n")


def test_zeros_stay_and_gaps_are_filled_by_the_rule(desk):
    values = [0] * 6 + [1] * 18 + [0] * 6 + [2] * 18 + [0] * 6 + [5] * 18
    values[10], values[34:40] = "Null", [""] * 6
    text = table(clock(count=72), values)
    result = desk.take(text)
    assert result.load()[:48].tolist() == [0] * 6 + [1] * 18 + [0] * 6 + [2] * 4 + [5] + [3] * 5 + [2] * 8
    assert result.totals()[0] == 17 + 24 + 90
    assert "from 2025-07-15 10:00 to 2025-07-15 16:00, 2025-07-14 10:00 to" in result.warnings
    assert desk.take(text, "--gaps", "zero").load().sum() == result.totals()[0]
    assert "2025-07-15 10:00" in desk.refusal(text, "--gaps", "refuse")


def test_partial_days_count_in_the_totals_only(desk):
    result = desk.take(table(clock("2025-07-13 18:00", 36), [1] * 36))
    assert (result.totals()[0], result.report["first_day"], result.load().sum()) == (36, "2025-07-14", 24)


def test_a_file_of_under_a_day_is_completed(desk):
    result = desk.take(table(clock("2025-07-14 09:00", 3), [1, 3, 2]))
    assert result.load().tolist() == [2] * 9 + [1, 3, 2] + [2] * 12
    assert "Filled with 42.000 kWh" in result.warnings


@pytest.mark.parametrize(("day", "hours"), [("2025-03-30", 23), ("2025-10-26", 25)])
class TestClockChanges:
    @pytest.mark.parametrize("spelling", ["local", "offset", "backwards", "new end", "old end", "both ends"])
    def test_every_reading_finds_its_slot(self, desk, day, hours, spelling):
        edges, kwh = stamps(day, hours + 1, 15)[: hours * 4 + 1], wiggle(hours * 4)
        local = [edge.replace(tzinfo=None) for edge in edges]
        text = {
            "local": table(local[:-1], kwh),
            "offset": table([edge.isoformat() for edge in edges[:-1]], kwh, spell="{},{}"),
            "backwards": table(local[-2::-1], kwh[::-1]),
            "new end": table(local[1:], kwh),
            "old end": table([time + timedelta(minutes=15) for time in local[:-1]], kwh),
            "both ends": table(list(map("{},{}".format, local, local[1:])), kwh, "from,to,kWh", "{},{}"),
        }[spelling]
        result = desk.take(text, *(() if spelling == "offset" else BERLIN))
        assert (result.load().tolist(), result.warnings) == (kwh, "")
        assert result.scenario.timezone.key == "Europe/Berlin"

    def test_a_daily_reading_covers_the_day(self, desk, day, hours):
        days = [clock(day, 1)[0] + timedelta(days=n) for n in range(-1, 2)]
        result = desk.take(table(days, [10, 12, 9], spell="{:%Y-%m-%d},{}"), *BERLIN)
        sums = [each.forecasts["meter"].inflexible_kwh.sum() for each in result.scenario.days]
        assert sums == pytest.approx([10, 12, 9], abs=1e-4)

    def test_the_day_is_planned_and_billed(self, desk, day, hours):
        """One home draws 2 kW. The other makes 0.5 kW, which it sells to the first."""
        times = [time.replace(tzinfo=None) for time in stamps(day, hours)]
        user = desk.save(table(times, [2] * hours, "time,load kW"), "user.csv")
        maker = desk.save(table(times, ["0,0.5"] * hours, "time,load kW,solar kW"), "maker.csv")
        result = desk.take(user, maker, *BERLIN, "--energy-price", 0.3)
        run = json.loads(wattmesh("run", result.folder, "--chain", "none", "--json").stdout)
        assert len(result.scenario.days[0].slots) == hours
        assert run["total_cost"] == pytest.approx(hours * 1.5 * 0.3, abs=0.02)


def test_a_meter_that_ignores_daylight_saving(desk):
    kwh = wiggle(72)
    result = desk.take(table(clock("2025-03-29", 72), kwh), *BERLIN)
    assert (result.load().tolist(), "standard time all year" in result.warnings) == (kwh[:71], True)


def test_a_repeated_hour_without_a_zone_names_the_cause(desk):
    assert "give --timezone" in desk.refusal(table(stamps("2025-10-26", 25), wiggle(25)))


def test_an_ambiguous_date_needs_its_order(desk):
    text = table(clock("2025-02-01"), DAY, spell="{:%d/%m/%Y %H:%M},{}")
    assert "ambiguous: 1 February or 2 January. Set --date-order" in desk.refusal(text)
    assert desk.take(text, "--date-order", "month-first").report["first_day"] == "2025-01-02"
