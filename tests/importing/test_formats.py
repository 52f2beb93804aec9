"""Each format's own traps, in made-up files."""

import io
import zipfile

import openpyxl
import pytest
from tests.importing.samples import clock, green_button, history, pecan_street, table, wiggle

DAY = wiggle(24)
MIDNIGHT = 1752451200
HOURS = [(MIDNIGHT + 3600 * hour, 3600, round(kwh * 1000)) for hour, kwh in enumerate(DAY)]


def test_pecan_street(desk):
    result = desk.take(pecan_street())
    assert (result.ids, result.scenario.timezone.key) == (["26", "77"], "America/Chicago")
    assert result.totals(0) == pytest.approx((39, 16 - 0.08, 20 * 1.504 + 3, 10))
    assert result.totals(1) == pytest.approx((19.2, None, 19.2, 0))
    names = ("inflexible_kwh", "shiftable_kwh", "curtailable_kwh", "renewable_kwh")
    assert [result.column(name).sum() for name in names] == pytest.approx([14.4, 2.4 + 3, 19.2, 16])
    assert [result.column(name, 1).sum() for name in names] == pytest.approx([12, 7.2, 0, 0])
    assert [bool(home.curtailable) for home in result.scenario.homes] == [True, False]
    assert result.warnings == ""


def test_older_pecan_street_by_the_minute(desk):
    text = table(clock("2015-07-01", 1440, 1), ["1.2,0.6"] * 1440, "localminute,use,gen,dataid", "{}-05,{},9")
    result = desk.take(text)
    assert (result.totals(), result.report["slot_minutes"]) == ((28.8, 14.4, None, None), 15)


def test_home_assistant_sensors(desk):
    rising = [100 + hour for hour in range(25)]
    text = history(
        grid_import_tariff_1=[*rising[:5], "unavailable", *rising[6:]],
        grid_import_tariff_2=rising,
        grid_power=[2000] * 25,
        solar_power=[0] * 10 + [1500] * 2 + [0] * 13,
        kitchen_temperature=[21] * 25,
        kettle_energy=rising,
    )
    result = desk.take(text)
    assert result.totals() == (None, 3, 48, None)
    assert result.load().tolist() == [2] * 10 + [3.5] * 2 + [2] * 12
    assert desk.take(text, "--column", "consumption=sensor.kettle_energy").totals() == (24, None, None, None)


def test_green_button_multiplier_and_net_flow(desk):
    kind = "<flowDirection>4</flowDirection><powerOfTenMultiplier>3</powerOfTenMultiplier><uom>72</uom>"
    readings = [(start, length, -1 if hour == 12 else 2) for hour, (start, length, _) in enumerate(HOURS)]
    assert desk.take(green_button(readings, kind)).totals() == (None, None, 46, 1)


def test_xml_entities_are_refused(desk):
    other = desk.save("1000", "other.txt")
    laughs = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(9))
    for entities in (f'<!ENTITY e0 "1">{laughs}', f'<!ENTITY e9 SYSTEM "{other.as_uri()}">'):
        text = green_button([(MIDNIGHT, 86400, "&e9;")], prolog=f"<!DOCTYPE feed [{entities}]>")
        assert "has a DOCTYPE" in desk.refusal(text)


def test_nem12_null_intervals_are_gaps(desk):
    day = f"300,20250714,{','.join(['500'] * 10 + ['0'] + ['500'] * 37)},V,,,,"
    result = desk.take(f"100,NEM12,,,\n200,N1,E1,,E1,,,Wh,30,\n{day}\n400,1,10,A,,\n400,11,11,N,,\n900\n")
    assert (result.totals()[2], result.load().tolist()) == (23.5, [0.5] * 48)
    assert "a gap from 2025-07-14 05:00" in result.warnings


@pytest.mark.parametrize(
    ("header", "spell"),
    [
        ("Name,Jo\nAccount,20250101\n\nTYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST",
         "Electric usage,{0:%m/%d/%Y},{0:%H:%M},{0:%H}:59,{1},kWh,$0.10"),
        ("Datum;Uhrzeit;Verbrauch\n;;kWh", "{0:%d.%m.%Y};{0:%H:%M};{2}"),
        ("Time,k Wh\n-,-", "{0},{1}"),
        ("", "{0:%Y-%m-%dT%H:%M},{1}"),
        ("period\tvalue\tvoltage", "{0:%Y-%m-%d %H:%M} - {0:%H}:59\t{1} kWh\t230"),
        ("Consumption (kWh), Start, End", "{1}, {0:%Y-%m-%dT%H:%M}Z, {0:%Y-%m-%dT%H}:59:59Z"),
        ("meter,time,energy kWh,power kW", "45123,{0},{1},7"),
    ],
)  # fmt: skip
def test_plain_layouts(desk, header, spell):
    rows = (
        spell.format(time, kwh, str(kwh).replace(".", ",")) for time, kwh in zip(clock(), DAY, strict=True)
    )
    result = desk.take("\n".join([header, *rows]))
    assert (result.report["first_day"], result.load().tolist(), len(result.ids)) == ("2025-07-14", DAY, 1)


def test_a_column_for_each_home(desk):
    result = desk.take(table(clock(), [f"{kwh},2" for kwh in DAY], "time,Home 1 (kWh),birch_kwh"))
    assert (result.ids, result.load(0).tolist(), result.totals(1)[0]) == (["Home 1", "birch"], DAY, 48)


def test_a_column_of_directions(desk):
    rows = table(clock() * 2, ["Active Import,2"] * 24 + ["Active Export,1"] * 24, "time,Read Type,kWh")
    assert desk.take(rows).totals() == (None, None, 48, 24)


def test_a_row_for_each_day(desk):
    header = "Date," + ",".join(f"{time:%I:%M %p}" for time in clock())
    assert desk.take(f"{header}\n2025-07-14,{','.join(map(str, DAY))}\n").load().tolist() == DAY


@pytest.mark.parametrize(
    ("header", "cells", "load", "renewable"),
    [
        ("import,export", "2,0.5", 2, 0.5),
        ("import,export,solar", "2,0.5,1", 2.5, 1),
        ("import,export,consumption", "2,0.5,3", 3, 1.5),
        ("kWh,solar kWh", "2,-1", 2, 1),
        ("kWh", "-1", 0, 1),
        ("inflexible_kwh,shiftable_kwh,renewable_kwh", "1,2,4", 3, 4),
    ],
)
def test_load_and_renewable_energy(desk, header, cells, load, renewable):
    result = desk.take(table(clock(), [cells] * 24, f"time,{header}"))
    assert (set(result.load()), set(result.column("renewable_kwh"))) == ({load}, {renewable})


def test_named_columns(desk):
    text = table(clock(), ["1,2,3"] * 24, "when,a,b,c")
    assert desk.take(text, "--column", "generation=B", "--column", "import=4").totals() == (
        None,
        48,
        72,
        None,
    )
    assert "Did you mean 'when'?" in desk.refusal(text, "--column", "time=wen")


def workbook(rows):
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Read me"])
    sheet = book.create_sheet("Readings")
    for row in rows:
        sheet.append(row)
    book.save(content)
    return content.getvalue()


def repacked(content, name, change):
    packed = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(content)) as old,
        zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as new,
    ):
        for entry in old.namelist():
            new.writestr(entry, change(old.read(entry)) if entry.endswith(name) else old.read(entry))
    return packed.getvalue()


def test_a_workbook(desk):
    kwh = [each + 1.001 for each in DAY]
    whole = [["Export"], [], ["Time", "kWh"], *zip(clock(), kwh, strict=True)]
    split = [
        ["Date", "Time", "kWh"],
        *((t.date(), t.time(), each) for t, each in zip(clock(), kwh, strict=True)),
    ]
    for rows in (whole, split):
        assert desk.take(workbook(rows)).load() == pytest.approx(kwh)
    assert "Did you mean 'Readings'?" in desk.refusal(workbook(whole), "--sheet", "Reading")
    assert "meter.csv:28: kwh: 'x' is not" in desk.refusal(workbook([*whole, [clock()[0], "x"]]))


def test_harmful_and_broken_workbooks_are_refused(desk):
    good = workbook([["Time", "kWh"], *zip(clock(), DAY, strict=True)])
    assert "unpacks to 20 MB" in desk.refusal(
        repacked(good, "sheet2.xml", lambda xml: xml + b" " * 20_000_000)
    )
    entity = b'<!DOCTYPE a [<!ENTITY e "1">]><worksheet'
    assert "XML entities" in desk.refusal(
        repacked(good, "sheet2.xml", lambda x: x.replace(b"<worksheet", entity))
    )
    assert "is damaged" in desk.refusal(good[:2000])


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("", "is empty"),
        (table(clock(), ["#DIV/0!", *DAY[1:]]), "meter.csv:2: kwh: '#DIV/0!' is not a finite number"),
        (table(clock(), ["inf,1", *["1,1"] * 23], "time,load,solar"), "meter.csv:2: load: 'inf' is not"),
        (f"200,N1,E1,,E1,,,kWh,60\n300,20250714{',1' * 24}\n,20250715{',1' * 24}", ":3: ',20250715"),
        ("time,kWh\n", "holds no numbers"),
        ("time,kWh\n2025-07-14 00:00,\n", "has times, but no values"),
        ("time,kWh\n14 Thermidor 2025,1\n", "'14 Thermidor 2025' is no date"),
        ("time,kWh\n00:00,1\n01:00,2\n", "has times of day, but no single date"),
        ("time,Wh\nx,0.5\n2025-07-14 01:00,1\n2025-07-14 02:00,2\n", "meter.csv:2: 'x' is not a date"),
        ('{"kwh": [1]}', "is JSON"),
        (b"%PDF-1.4\n", "is not text"),
        ("<html><p>Log in</p></html>", "neither Green Button nor SDAT"),
        (green_button(HOURS)[:900], "not valid XML"),
        ("<a>" * 100, "nested deeper than the limit"),
        (table(clock(), [*DAY[:-1], "much"]), "meter.csv:25: kwh: 'much' is not a finite number"),
        (table(clock(), DAY) + "2025-07-32 00:00,1", "meter.csv:26: '2025-07-32 00:00' is not a date"),
        (table(clock(), DAY) + "2125-07-14 00:00,1", "Look for a mistyped year"),
        ("time,kWh\n2025-07-14 00:00,1\n", "their length cannot be told"),
        ("100,NEM13,,,\n", "Ask the retailer for NEM12"),
        ("time,home,kWh\n" + "".join(f"2025-07-14,h{n},1\n" for n in range(50_001)), "limit of 50,000 homes"),
    ],
    ids=lambda value: value[-20:] if isinstance(value, str) else None,
)
def test_a_fault_is_named(desk, content, expected):
    assert expected in desk.refusal(content)
