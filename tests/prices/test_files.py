"""Day-ahead prices from files, in an import and in a scenario."""

import json
import re
import zipfile
from datetime import UTC, date
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from tests.importing.samples import BERLIN, Desk, clock, table, wiggle
from tests.scenario.samples import stamps

from wattmesh.prices.entsoe import read_entsoe
from wattmesh.prices.files import read_prices
from wattmesh.prices.settings import PriceSettings
from wattmesh.scenario import load_scenario
from wattmesh_core.calendar import slots_of
from wattmesh_core.errors import InputError

ZONE = ZoneInfo("Europe/Berlin")
PRICES = [10 * hour - 50 for hour in range(24)]


@pytest.fixture
def desk(tmp_path):
    return Desk(tmp_path)


def by_slot(path, day, minutes=60, **keys):
    exchange = read_prices(path, PriceSettings(**keys), ZONE)
    return exchange.by_slot(slots_of(date.fromisoformat(day), ZONE, minutes))


def entsoe(points, curve="A03", resolution="PT60M"):
    rows = "".join(
        f"<Point><position>{at}</position><price.amount>{p}</price.amount></Point>"
        for at, p in points.items()
    )
    return (
        f"<Publication_MarketDocument><TimeSeries><curveType>{curve}</curveType><Period><timeInterval>"
        "<start>2025-07-13T22:00Z</start><end>2025-07-14T22:00Z</end></timeInterval>"
        f"<resolution>{resolution}</resolution>{rows}</Period></TimeSeries></Publication_MarketDocument>"
    )


def test_the_real_replies(shared):
    folder = shared / "data/prices"
    assert by_slot(folder / "BE_60M.xml", "2024-10-08")[[0, -1]] == pytest.approx([64.98, 50])
    assert by_slot(folder / "energy-charts.json", "2024-12-10")[0] == pytest.approx(92.85)
    assert by_slot(folder / "energy-charts.json", "2024-12-11", 15)[-4:] == pytest.approx([135.96] * 4)
    assert by_slot(folder / "BE_60M_15M_mix.xml", "2024-10-06", 15)[:5] == pytest.approx(
        [55.35] * 4 + [44.22]
    )
    assert np.isfinite(by_slot(folder / "BE_60M_15M_mix.xml", "2024-10-07", 15)).all()


def test_of_two_auctions_the_main_one_is_read(shared):
    path = shared / "data/prices/DE_60M_15M_overlap.xml"
    series = re.findall(r"(?s)<TimeSeries>.*?</TimeSeries>", path.read_text("utf-8"))
    first = {("PT60M" in each): float(re.search(r"amount>([-\d.]+)", each)[1]) for each in series[::-1]}
    assert by_slot(path, "2024-10-06", 15)[:4] == pytest.approx([first[True]] * 4)
    assert by_slot(path, "2024-10-06", 15, sequence=2)[0] == pytest.approx(first[False])


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from([-500, -0.01, 0, 87.5]), min_size=96, max_size=96))
def test_an_omitted_position_repeats_the_one_before(prices):
    points = {at + 1: price for at, price in enumerate(prices) if not at or price != prices[at - 1]}
    exchange = read_entsoe(entsoe(points, resolution="PT15M"), "reply", 1)
    hourly = exchange.by_slot(slots_of(date(2025, 7, 14), ZONE, 60))
    assert hourly == pytest.approx(np.reshape(prices, (24, 4)).mean(axis=1))


def test_otherwise_it_has_no_price(desk):
    found = by_slot(desk.save(entsoe({1: 5, 3: 6}, "A01")), "2025-07-14")
    np.testing.assert_allclose(found[:4], [5, np.nan, 6, np.nan])


@pytest.mark.parametrize(
    ("header", "spell", "scale"),
    [
        ("time,price (EUR/MWh)", "{0},{1}", 1),
        ("Datum;Preis [ct/kWh]", "{0:%d.%m.%Y %H:%M};{1}", 0.1),
        ("start,€/kWh,volume", "{0:%Y-%m-%dT%H:%M}+02:00,{1},7", 0.001),
        (
            "MTU (CET/CEST),Day-ahead Price [EUR/MWh],Currency",
            "{0:%d.%m.%Y %H:%M} - {0:%d.%m.%Y %H}:59,{1},EUR",
            1,
        ),
    ],
)
def test_a_table(desk, header, spell, scale):
    path = desk.save(table(clock(), [round(each * scale, 5) for each in PRICES], header, spell))
    assert by_slot(path, "2025-07-14") == pytest.approx(PRICES)


def test_every_download_has_each_price_at_its_time(shared):
    folder = shared / "downloads/prices"
    files = json.loads((folder / "expected.json").read_text("utf-8"))["files"]
    assert len(files) == 6
    for name, case in files.items():
        keys = {
            key.removeprefix("--price-"): value
            for key, value in zip(*[iter(case["options"])] * 2, strict=True)
        }
        exchange = read_prices(folder / name, PriceSettings(**keys), zone := ZoneInfo(case["timezone"]))
        for day in range(*(date.fromisoformat(case[key]).toordinal() for key in ("from", "to"))):
            slots = slots_of(date.fromordinal(day), zone, 15)
            right = [30 * utc.day + utc.hour for utc in (start.astimezone(UTC) for start in slots.starts)]
            assert exchange.by_slot(slots) == pytest.approx(right), name


@pytest.mark.parametrize(
    ("header", "first", "keys"),
    [
        ("HourUTC", "2025-07-13 22:00", {}),
        ("time (EET/EEST)", "2025-07-14 01:00", {"timezone": "Asia/Tokyo"}),
        ("time", "2025-07-13 23:00", {"timezone": "Europe/Lisbon"}),
    ],
)
def test_prices_keep_their_own_clock(desk, header, first, keys):
    path = desk.save(table(clock(first), PRICES, f"{header},EUR/MWh"))
    assert by_slot(path, "2025-07-14", **keys) == pytest.approx(PRICES)


def test_rows_of_other_areas_and_auctions_are_left_out(desk):
    kinds = ["DK1,Sequence 1,{}", "DK1,Sequence 2,7", "DK2,Sequence 1,8"]
    cells = [kind.format(price) for price in PRICES for kind in kinds]
    path = desk.save(table(sorted(clock() * 3), cells, "time,PriceArea,Sequence,EUR/MWh"))
    assert by_slot(path, "2025-07-14", column="DK1") == pytest.approx(PRICES)
    with pytest.raises(InputError, match="which of 'DK1', 'DK2'"):
        by_slot(path, "2025-07-14")


@pytest.mark.parametrize(
    ("licence", "is_warned"), [("CC BY 4.0 from SMARD.de", False), ("For private use only", True)]
)
def test_energy_charts_is_credited(desk, licence, is_warned):
    data = [{"timestamp": f"{time}+02:00", "values": {"day_ahead_price": 80}} for time in clock()]
    reply = desk.save(json.dumps({"unit": "EUR / MWh", "license": licence, "data": data}), "v2.json")
    result = desk.take(table(clock(), wiggle(24)), *BERLIN, "--prices", reply)
    assert set(result.scenario.days[0].tariff.energy_price) == {0.08}
    assert f"Energy-Charts.info: {licence}" in (result.folder / "scenario.yaml").read_text("utf-8")
    assert (licence in result.warnings) == is_warned


def test_nord_pool_and_entsoe_in_a_zip(desk):
    rows = [{"deliveryStart": f"{time}Z", "entryPerArea": {"FI": 9}} for time in clock("2025-07-14 22:00")]
    with zipfile.ZipFile(path := desk.folder / "prices.zip", "w") as archive:
        archive.writestr("a.xml", entsoe({1: 5}))
        archive.writestr("b.json", json.dumps({"currency": "EUR", "multiAreaEntries": rows}))
    assert [set(by_slot(path, day)) for day in ("2025-07-14", "2025-07-15")] == [{5}, {9}]


def test_a_table_of_hours_that_end(desk):
    path = desk.save(table(range(1, 25), PRICES, "time,EUR/MWh", "2025-07-14 {:02}:00,{}"))
    assert by_slot(path, "2025-07-14") == pytest.approx(PRICES)


@pytest.mark.parametrize(("day", "hours"), [("2025-03-30", 23), ("2025-10-26", 25)])
def test_a_table_over_a_clock_change(desk, day, hours):
    path = desk.save(table(stamps(day, hours), range(hours), "time,EUR/MWh"))
    assert by_slot(path, day) == pytest.approx(range(hours))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (table(clock(), PRICES, "time,price"), "names no unit. Set --price-unit"),
        (
            table(clock(), ["1,2"] * 24, "time,AT EUR/MWh,DE EUR/MWh"),
            "--price-column 'DE EUR/MWh'\n    gives",
        ),
        (table(clock() * 2, PRICES + PRICES[::-1], "time,EUR/MWh"), "two prices for 2025-07-13T22:00"),
        (table(clock(count=23), PRICES[:23], "time,EUR/MWh"), "no price for 2025-07-14 23:00"),
        (json.dumps({"unix_seconds": [1752444000, 1752447600], "price": [1, None]}), "for 2025-07-14 01:00"),
        ('{"unix_seconds": [1], "price": []}', "is not Energy-Charts' JSON"),
        (entsoe({1: "NaN"}), "no finite price"),
        (entsoe({1: 1})[:-9], "not valid XML"),
        ("<html/>", "documentType=A44"),
        ("", "holds no prices"),
        ("a," * 200_000, "a line is over the limit"),
        ("<a>" * 200_000, "nested deeper than the limit"),
        ("[" * 200_000, "nested deeper than the limit"),
    ],
    ids=range(13),
)
def test_bad_prices_are_refused_with_the_fix(desk, text, expected):
    assert expected in desk.refusal(table(clock(), wiggle(24)), *BERLIN, "--prices", desk.save(text, "p.csv"))


def test_an_import_and_a_scenario_give_the_same_tariff(desk):
    meter, prices = (
        table(clock(), wiggle(24)),
        desk.save(table(clock(), PRICES, "time,EUR/MWh"), "prices.csv"),
    )
    rule = ("--price-factor", 1.1, "--price-markup", 0.15, "--price-tax", 0.2, "--feed-in-markup", -0.01)
    imported = desk.take(meter, *BERLIN, "--prices", prices, *rule).scenario
    desk.save(table(clock(), [f"a,{kwh}" for kwh in wiggle(24)], "time,home,inflexible_kwh"), "series.csv")
    keys = "timezone: Europe/Berlin\nprices:\n  file: prices.csv\n  feed_in: {markup: -0.01}\n"
    keys += "  energy: {factor: 1.1, markup: 0.15, tax: 0.2}\n"
    for scenario in (imported, load_scenario(desk.save(keys, "scenario.yaml"))):
        tariff = scenario.days[0].tariff
        assert tariff.energy_price[[0, 23]] == pytest.approx([0.114, 0.4176])
        assert (tariff.feed_in_price[0], scenario.currency) == (pytest.approx(-0.06), "EUR")
    with pytest.raises(InputError, match=r"sets energy_price, as tariff\.energy_price does"):
        load_scenario(desk.save(keys + "tariff: {energy_price: 0.3}\n", "scenario.yaml"))
    assert "--price-tax: is a share" in desk.refusal(meter, "--prices", prices, "--price-tax", 19)
    assert "Give --prices" in desk.refusal(meter, "--price-markup", 0.1)
