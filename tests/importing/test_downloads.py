"""Utilities' downloads: the known layouts, and each kind of trap in words that no layout knows."""

# ruff: noqa: E501

import io
import json
import os
import shlex
import subprocess
import sys
from itertools import accumulate
from pathlib import Path

import openpyxl
import pytest
import xlwt
from click.testing import CliRunner
from tests.importing.samples import BERLIN, clock, table, wattmesh, wiggle

from wattmesh import import_meters
from wattmesh.cli import cli
from wattmesh_core.meter_files.layouts import known_layouts

OWN_SAMPLES = Path(__file__).parent / "downloads"
DAY = wiggle(24)
SUM = round(sum(DAY), 3)
SUN = [0] * 8 + [1, 2, 3, 4, 4, 3, 2, 1] + [0] * 8
DARK = [0 if sun else kwh for sun, kwh in zip(SUN, DAY, strict=True)]
DRAWN = round(sum(DARK), 3)
REGISTER = [round(level, 1) for level in accumulate(DAY, initial=7000)][1:]
BY_DAY = [kwh if 7 <= hour < 22 else "" for hour, kwh in enumerate(DAY)]
BY_NIGHT = ["" if 7 <= hour < 22 else kwh for hour, kwh in enumerate(DAY)]


def columns(header, *values, times=None):
    return table(times or clock(), [",".join(map(str, row)) for row in zip(*values, strict=True)], header)


def long(header, **kinds):
    rows = [f"{kind.replace('_', ' ')},{kwh}" for kind, values in kinds.items() for kwh in values]
    return table(clock() * len(kinds), rows, header)


def times(factor, values=DAY):
    return [round(factor * each, 4) for each in values]


def check_sample(desk, file, expected):
    zone = ("--timezone", expected["timezone"])
    fix = offered(desk.refusal(file, *zone), FIXES[file.name]) if file.name in FIXES else ()
    result = desk.take(file, *zone, *fix)
    homes = expected.get("homes", {result.ids[0]: expected})
    assert result.ids == list(homes)
    for found, own in zip(result.report["homes"], homes.values(), strict=True):
        found["import_kwh"] = found["import_kwh"] or found["consumption_kwh"]
        totals = {key: kwh for key, kwh in own.items() if key.endswith("_kwh")}
        assert {key: found[key] or 0 for key in totals} == pytest.approx(totals, abs=1e-3), file.name
    load = max(
        (each["load"] for each in result.report["profiles"].values()), key=lambda each: each["peak_kw"]
    )
    assert expected["peak_start"] in (None, load["peak_start"]), file.name
    if "load_kwh_in_series" in expected:
        assert (result.load().sum(), result.report["days"]) == (expected["load_kwh_in_series"], 60)
    assert "gap" not in result.warnings, file.name
    return result.assumed


FIXES = {
    "solar_register_daylight_rows.csv": "it is generation",
    "liander_numbered_columns.csv": "'usage3', 'usage4' export",
    "united_power_three_blocks.csv": "table 3",
}


def test_every_sample_matches_and_every_layout_has_one(desk, shared):
    assumed = {}
    for folder in (shared / "meters", shared / "downloads", OWN_SAMPLES):
        for name, expected in json.loads((folder / "expected.json").read_text("utf-8")).items():
            if name == "fluvius_gas.csv":
                assert "gas, in step with its m³" in desk.refusal(folder / name)
            else:
                assumed[name] = check_sample(desk, folder / name, expected)
    assert len(assumed) >= 50
    for layout in known_layouts():
        assert f"the layout is that of {layout.name}." in assumed[layout.sample]


TRAPS = {
    "unit in a title": ("Unit: Wh\n" + columns("time,value", times(1000)), (SUM, None, None, None)),
    "a contract's power is no unit": ("Contract: 6 kW\nAddress: 1 W Solar St\n" + columns("time,value", times(1)), (SUM, None, None, None)),
    "unit by row": (long("time,what,value", Import_Wh=times(1000), Export_kWh=SUN), (None, None, SUM, 20)),
    "direction in a title": ("Richtung;Einspeisung\n\n" + columns("Zeit,Wert", SUN).replace(",", ";"), (None, None, None, 20)),
    "signs": (columns("time,A+ (kWh),A- (kWh),R+", DARK, SUN, DAY), (None, None, DRAWN, 20)),
    "obis": (columns("time,1-1:1.29.0,1-1:2.29.0,1-1:5.29.0", DARK, SUN, DAY), (None, None, DRAWN, 20)),
    "the Dutch net": (columns("tijd,Afname van het net,Injectie op het net", DARK, SUN), (None, None, DRAWN, 20)),
    "a total and its tariffs": (columns("time,Bezug HT,Bezug NT,Bezug", BY_DAY, BY_NIGHT, DAY), (None, None, SUM, None)),
    "a total and its phases": (columns("time,L1 kWh,L2 kWh,Total kWh", DAY, times(2), times(3)), (3 * SUM, None, None, None)),
    "an unnamed total": (columns("time,use shed,use house,use site", DAY, [1] * 24, [k + 1 for k in DAY]), (SUM + 24, None, None, None)),
    "rates": (columns("time,Import rate 1 (kWh),Import rate 2 (kWh),Import rate (p/kWh)", BY_DAY, BY_NIGHT, [30] * 24), (None, None, SUM, None)),
    "a register beside its usage": (columns("time,Usage kWh,Meter reading kWh", DAY, REGISTER), (SUM, None, None, None)),
    "a row of totals": (columns("time,kWh", DAY) + f"Totaal,{SUM}\n", (SUM, None, None, None)),
    "rows of statistics": (columns("time,kWh", DAY) + "Average,0.58\nMax,1.1\n", (SUM, None, None, None)),
    "a supplier's name": ("Solar Energy Ltd\nBritish Gas\n" + columns("time,kWh", DAY), (SUM, None, None, None)),
    "a footer": (columns("time,kWh", DAY) + "Printed on 2025-08-01\n", (SUM, None, None, None)),
    "gas and water rows": (long("time,type,usage", Electricity=DAY, Gas=times(9), Water=SUN), (SUM, None, None, None)),
    "reactive rows": (long("time,unit,usage", kWh=DAY, kVArh=times(2)), (SUM, None, None, None)),
    "own use": (columns("time,Verbrauch,Erzeugung,Eigenverbrauch", DAY, SUN, times(0.1, SUN)), (SUM, 20, None, None)),
    "an appliance": (columns("time,consumption_kwh,kettle_kwh", DAY, times(0.5)), (SUM, None, None, None)),
    "a table below": (columns("time,import", DARK) + "\n" + columns("time,export", SUN), (None, None, DRAWN, 20)),
    "the header again": (columns("time,kWh", DAY) + columns("time,kWh", DAY, times=clock("2025-07-15")), (2 * SUM, None, None, None)),
    "a table beside": (columns("time,import,time,export", DARK, clock(), SUN), (None, None, DRAWN, 20)),
    "usage beside export": (columns("time,Usage,Export", DARK, SUN), (None, None, DRAWN, 20)),
    "usage beside export and solar": (columns("time,Usage,Export,Solar", DARK, times(0.5, SUN), SUN), (None, 20, DRAWN, 10)),
    "volts and amperes": (columns("time,Grid kWh,Grid L1,Grid L2 [V],Grid current", DAY, [230 + k for k in DAY], [230] * 24, times(9)), (None, None, SUM, None)),
    "gas in kWh": (columns("time,Electricity kWh,Usage kWh,Usage m³", DAY, times(11, SUN), SUN), (SUM, None, None, None)),
    "a heading over a group": (",Drawn,,Feed-in,\n" + columns("time,Usage day,Usage night,Usage day,Usage night", DARK, DARK, SUN, SUN), (None, None, 2 * DRAWN, 40)),
    "a draw with a minus sign": (columns("time,Bezug", times(-1)), (None, None, SUM, None)),
    "a net flow from the grid's side": (columns("time,net", [s - d for s, d in zip(SUN, DARK, strict=True)]), (None, None, DRAWN, 20)),
    "thousands of watts": (columns("time,load W", ["500", "600", "700", "1.200"] * 6), (18, None, None, None)),
    "hours as spans": (table(range(24), DAY, "Tid;kWh", "ma 14.7.2025 Kl. {0:02}:00 - {0:02}:59;{1}"), (SUM, None, None, None)),
    "net beside export": (columns("time,Net,Export", [d - s for s, d in zip(SUN, DARK, strict=True)], SUN), (None, None, DRAWN, 20)),
    "a unit beside each value": (columns("time,Usage,Unit,Demand,Unit", DAY, ["kWh"] * 24, times(3), ["kW"] * 24), (SUM, None, None, None)),
    "a span like an offset": ("time,kWh\n" + "".join(f"14.07.2025 {n:02}:00-{n + 1:02}:00,{kwh}\n" for n, kwh in enumerate(DAY)), (SUM, None, None, None)),
    "hours in columns": ("Date," + ",".join(f"H{n}" for n in range(1, 25)) + "\n2025-07-14," + ",".join(map(str, DAY)), (SUM, None, None, None)),
}  # fmt: skip


@pytest.mark.parametrize(("text", "totals"), TRAPS.values(), ids=TRAPS)
def test_a_trap(desk, text, totals):
    result = desk.take(text, *BERLIN)
    assert (len(result.ids), result.totals()) == (1, pytest.approx(totals))
    assert "gap" not in result.warnings


DOUBTS = {
    "unknown directions": (columns("time,Sisse (kWh),Välja (kWh)", DARK, SUN), "is export", (None, None, DRAWN, 20)),
    "unknown words in rows": (long("time,suund,kWh", Sisse=DARK, Välja=SUN), "is export", (None, None, DRAWN, 20)),
    "one unknown beside the load": (columns("time,Bezug kWh,Lieferung kWh", DARK, SUN), "it is export", (None, None, DRAWN, 20)),
    "the sun's shape": (columns("time,Roof (kWh)", SUN), "generation", (None, 20, None, None)),
    "too large for kWh": (columns("time,value", times(1000)), "in Wh", (SUM, None, None, None)),
    "numbered channels": (columns("time,Channel 1,Channel 2", DAY, times(2)), "all are parts", (None, None, 3 * SUM, None)),
    "a part or an addition": (columns("time,Usage,Heat pump usage", DAY, times(0.3)), "includes", (SUM, None, None, None)),
    "a register that disagrees": (columns("time,Usage,Usage register", times(4), REGISTER), "the first", (4 * SUM, None, None, None)),
    "the grid's side": (columns("time,Delivered,Received", SUN, DARK), "grid's side", (None, None, DRAWN, 20)),
    "a load curve": (columns("Zeit,Lastgang", [2] * 96, times=clock(count=96, minutes=15)), "power", (48, None, None, None)),
    "unknown words in days": ("Date,Suund," + ",".join(f"{n}:00" for n in range(24)) + "".join(f"\n2025-07-14,{word}," + ",".join(map(str, kwh)) for word, kwh in (("Sisse", DARK), ("Välja", SUN))), "is export", (None, None, DRAWN, 20)),
    "a load that follows the sun": (columns("time,Usage kWh", SUN), "it is export", (None, None, None, 20)),
    "a load that is the generation": (columns("time,Load,Solar", DAY, DAY), "left out", (None, SUM, None, None)),
    "solar without export": (columns("time,Import,Solar", DARK, SUN), "left out", (None, None, DRAWN, None)),
    "a role, and then a unit": (columns("time,Roof", times(1000, SUN)), "it is generation, and the values are energy in Wh", (None, 20, None, None)),
    "two values for a time": (columns("time,kWh", DAY) + "2025-07-14 23:00,5\n", "repeats is last", (SUM - DAY[-1] + 5, None, None, None)),
    "panels and inverter": (columns("time,PV yield,Inverter yield", SUN, times(0.95, SUN)), "only 'Inverter yield'", (None, 19, None, None)),
    "two tables": (columns("time,kWh,time,kWh", DAY, clock(), times(2)), "table 2", (2 * SUM, None, None, None)),
}  # fmt: skip


def offered(message, meaning):
    lines = message.splitlines()
    return shlex.split(
        next(lines[at + 1] for at, line in enumerate(lines) if line.startswith("  If") and meaning in line)
    )


@pytest.mark.parametrize(("text", "meaning", "totals"), DOUBTS.values(), ids=DOUBTS)
def test_a_doubt_stops_the_import_and_its_printed_options_settle_it(desk, text, meaning, totals):
    options = offered(message := desk.refusal(text, *BERLIN), meaning)
    assert desk.take(text, *BERLIN, *options).totals() == pytest.approx(totals)
    result = message.partition(meaning + ":")[2] or message
    assert all(f" {kwh:,.3f} kWh" in result for kwh in totals if kwh)


def test_an_option_that_fails_is_not_offered(desk):
    message = desk.refusal(columns("time,value", times(10**11)), *BERLIN)
    assert ("--unit Wh" in message, "--unit kWh" in message) == (True, False)


@pytest.mark.parametrize(("answer", "status"), [("2", 0), ("0", 2)])
def test_on_a_terminal_the_person_picks(desk, monkeypatch, answer, status):
    monkeypatch.setattr("wattmesh.cli.commands.import_._is_terminal", lambda: True)
    words = ["import", str(desk.save(columns("time,Roof (kWh)", SUN))), "--out", str(desk.folder / "out")]
    done = CliRunner().invoke(cli, words, input=f"{answer}\n")
    assert ("2. If it is export" in done.stdout, done.exit_code) == (True, status)
    assert ("is export in kWh" in done.stdout) == (desk.folder / "out").exists() == (status == 0)


def test_a_placeholder_is_a_gap(desk):
    result = desk.take(columns("time,kWh", [*DAY[:5], -999, 65535, *DAY[7:]]), *BERLIN)
    assert result.totals()[0] == pytest.approx(SUM - DAY[5] - DAY[6])
    assert "is taken as no reading" in result.warnings


def test_a_register_tells_what_a_gap_holds_and_that_stamps_are_ends(desk):
    rows = list(zip(clock(count=25), ["", *DAY], [7000, *REGISTER], strict=True))
    text = "time,Usage,Usage register\n" + "".join("{},{},{}\n".format(*row) for row in rows[:5] + rows[8:])
    result = desk.take(text, *BERLIN)
    assert result.load() == pytest.approx([*DAY[:4], *[sum(DAY[4:7]) / 3] * 3, *DAY[7:]], abs=1e-5)
    assert result.warnings == ""


def test_a_home_among_many_gets_a_warning_in_place_of_a_question(desk):
    result = desk.take(long("time,home,usage", ash=DAY, birch=SUN), *BERLIN)
    assert result.warnings.startswith("birch: 'usage' follows the sun")


def test_mscons_with_one_start_and_a_length(desk):
    values = "".join(f"QTY+46:{kw}:KWT'" for kw in times(1))
    text = "UNB+UNOC:3'UNH+1+MSCONS:D:99A'LOC+172+::87:CH1'DTM+163:202507140000?+02:303'DTM+672:60:806'"
    text += "".join(f"LIN+1'PIA+5+{code}:SRW'{values}" for code in ("1-1?:1.5.0", "7-1?:1.8.0", "1-1?:2.5.0"))
    result = desk.take(text + "UNT+9+1'UNZ+1+1'", *BERLIN)
    assert (result.ids, result.load().tolist(), result.totals()[3]) == (["CH1"], DAY, pytest.approx(SUM))
    assert "cut short" in desk.refusal(text)


def test_a_doubt_shows_the_columns(desk):
    assert "2  'Roof (kWh)'" in (message := desk.refusal(columns("time,Roof (kWh)", SUN)))
    assert "0  1  2" in message


def test_options_for_single_files(desk):
    ash = desk.save(columns("time,kWh", DAY), "ash.csv")
    birch = desk.save(columns("time,value", times(2000)), "birch tree.csv")
    options = offered(desk.refusal(ash, birch, *BERLIN), "in Wh")
    result = desk.take(ash, birch, *BERLIN, *options, "--for", "ash.csv", "--column import=kWh")
    assert (result.totals(0)[2], result.totals(1)[0]) == pytest.approx((SUM, 2 * SUM))
    assert "Did you mean 'ash.csv'?" in desk.refusal(ash, "--for", "ahs.csv", "--unit Wh")
    assert "A single file takes" in desk.refusal(ash, "--for", "ash.csv", "--slot 15")
    scenario = import_meters([ash, birch], timezone="UTC", per_file={"birch*": "--unit Wh"})
    assert scenario.series["inflexible_kwh"].sum() == pytest.approx(3 * SUM)


@pytest.mark.parametrize(
    "text",
    [
        table(clock() * 2, [f"ES{n:016}AA,{n * kwh}" for n in (1, 2) for kwh in DAY], "time,CUPS,kWh"),
        columns("time,Flat 1 usage,Flat 2 usage", DAY, times(2)),
        "".join(f"Meter: 1234567890{n}\n" + columns("time,kWh", times(n)) for n in (1, 2)),
    ],
    ids=["a column of ids", "in the names", "in titles"],
)
def test_several_meters_in_a_sheet(desk, text):
    assert [home["consumption_kwh"] for home in desk.take(text).report["homes"]] == pytest.approx(
        [SUM, 2 * SUM]
    )


def test_a_bad_cell_does_not_drop_a_tariff(desk):
    text = columns("time,Electricity 1,Electricity 2,Returned", [*DAY[:-1], "#REF!"], DAY, SUN)
    assert "meter.csv:25: electricity_1: '#REF!'" in desk.refusal(text)


def test_gas_is_no_load(desk):
    assert "no readings of electric energy" in desk.refusal("Service: Gas\n" + columns("time,usage kWh", DAY))


def test_a_battery_is_no_load(desk):
    header = "time,import,export,solar,battery charge,battery discharge"
    assert set(desk.take(table(clock(), ["1,2,6,3,0.5"] * 24, header)).load()) == {2.5}
    signed = desk.take(table(clock(), ["1,2,6,2.5"] * 24, "time,import,export,solar,battery"))
    assert "battery's flow is left out" in signed.warnings


@pytest.mark.parametrize(("above", "below"), [("Total: 99 kWh\n", ""), ("", "Total,99\n")])
def test_a_stated_total_is_checked(desk, above, below):
    assert "99" in desk.take(above + columns("time,kWh", DAY) + below, *BERLIN).warnings
    right = desk.take((above + columns("time,kWh", DAY) + below).replace("99", str(SUM)), *BERLIN)
    assert (right.warnings, "checked" in right.assumed) == ("", True)


def test_a_row_without_a_time_is_not_lost(desk):
    assert "meter.csv:26: has no time" in desk.refusal(columns("time,kWh", DAY) + ",0.3\n")


@pytest.mark.parametrize(
    ("day", "numbers"),
    [
        ("2025-07-14", range(24)),
        ("2025-07-14", range(1, 97)),
        ("2025-03-30", range(1, 24)),
        ("2025-03-30", [1, 2, *range(4, 25)]),
        ("2025-10-26", range(1, 26)),
        ("2025-10-26", [1, 2, 3, *range(3, 25)]),
    ],
)
def test_numbered_slots(desk, day, numbers):
    kwh = wiggle(len(numbers))
    result = desk.take(table(numbers, kwh, "Fecha,Hora,kWh", day + ",{},{}"), *BERLIN)
    assert (result.load().tolist(), result.warnings) == (kwh, "")


@pytest.mark.parametrize(
    ("header", "first"),
    [
        ("time (UTC)", "2025-07-13 22:00"),
        ("UTC+01:00", "2025-07-13 23:00"),
        ("time (EET)", "2025-07-14 01:00"),
    ],
)
def test_a_zone_in_the_header(desk, header, first):
    assert desk.take(columns(f"{header},kWh", DAY, times=clock(first)), *BERLIN).load().tolist() == DAY


def test_a_meter_that_is_replaced_by_a_used_one(desk):
    result = desk.take(table(clock(count=25), [n + (9000 if n < 12 else 6000) for n in range(25)]))
    assert (result.totals()[0], result.load().tolist()) == (23, [1] * 24)
    assert "another meter" in result.warnings


def test_sheets_of_two_directions_and_a_summary(desk):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for title, stamps, values in [
        ("Days", clock(count=2, minutes=1440), [DRAWN, 5]),
        ("Bezug", clock(), DARK),
        ("Einspeisung", clock(), SUN),
    ]:
        sheet = book.create_sheet(title)
        for row in [("Zeit", "kWh"), *zip(stamps, values, strict=True)]:
            sheet.append(row)
    book.save(content)
    assert desk.take(content.getvalue()).totals() == pytest.approx((None, None, DRAWN, 20))


def test_a_legacy_workbook(desk):
    book, content = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("Readings")
    styles = [xlwt.easyxf(num_format_str=each) for each in ("YYYY-MM-DD", "hh:mm", "0.000")]
    rows = [
        ("Date", "Time", "kWh"),
        *((t.date(), t.time(), kwh) for t, kwh in zip(clock(), DAY, strict=True)),
    ]
    for line, row in enumerate(rows):
        for at, cell in enumerate(row):
            sheet.write(line, at, cell, styles[at])
    book.save(content)
    assert desk.take(content.getvalue()).load().tolist() == DAY
    assert "is damaged" in desk.refusal(content.getvalue()[:700])


def test_each_home_is_shown(desk):
    file = desk.save(columns("time,load,solar", [1] * 19 + [8] + [1] * 4, SUN))
    shown = wattmesh("import", file, "--out", desk.folder / "out").stdout
    assert f"31.0      8.0  2025-07-14 19:00  {'▁' * 19}█▁▁▁▁" in shown
    assert "20.0      4.0  2025-07-14 11:00          ▂▄▆██▆▄▂" in shown


@pytest.mark.parametrize(
    "locale", [{"PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}, {"PYTHONIOENCODING": "ascii"}]
)
def test_any_locale(desk, locale):
    file = desk.save(columns("time,kWh", DAY), "Müller.csv")
    for words in (["import", file, "--out", "Straße"], ["run", "Straße", "--chain", "none", "--mode", "bs1"]):
        command = [sys.executable, "-m", "wattmesh", *words]
        done = subprocess.run(
            command, cwd=desk.folder, env=os.environ | {"LC_ALL": "C"} | locale, capture_output=True
        )
        assert done.returncode == 0, done.stderr
        assert "Müller".encode() in done.stdout or rb"M\xfcller" in done.stdout
