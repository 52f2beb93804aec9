"""A home's config, meter and forecast files, and the forecast from them."""

import json
from datetime import date, timedelta

import numpy as np
import pytest
from tests.operations.support import ZONE, days_from, invoke, invoke_json, write_series

from wattmesh.importing.assemble import import_files
from wattmesh.importing.options import ImportSettings
from wattmesh_agent.service.config import HomeConfig
from wattmesh_agent.service.metering.inbox import Inbox
from wattmesh_agent.service.planner import Planner
from wattmesh_core.calendar import slots_of
from wattmesh_core.service.config import load_config

RPC = "http://127.0.0.1:1"
TODAY = date(2016, 11, 5)
"""Tomorrow has 25 hours."""
SLOTS = slots_of(TODAY - timedelta(1), ZONE, 60)
METER = "time,import_kwh,export_kwh,generation_kwh,controlled_kwh"


def starts(minutes=60, first=-30, count=33):
    return [
        start
        for day in days_from(TODAY + timedelta(first), count)
        for start in slots_of(day, ZONE, minutes).starts
    ]


@pytest.fixture
def home(site):
    site.set_time(TODAY, 12)
    return lambda **keys: site.configure(
        "home", RPC, **{"timezone": ZONE.key, "meter": {"file": "meter.csv"}} | keys
    )


def planner_of(config):
    return Planner(load_config(config, HomeConfig))


def test_the_forecast_follows_the_clock_and_leaves_out_devices_and_today(site, home):
    def row(start):
        load, sun, battery = (
            (9 if start.date() >= TODAY else start.hour / 10),
            3 * (start.hour == 12),
            start.day % 3 - 1,
        )
        net = load - sun + battery
        return start, max(net, 0) / 4, max(-net, 0) / 4, sun / 4, battery / 4

    write_series(site.folder / "meter.csv", map(row, starts(15)), METER)
    found = invoke_json("agent", home(), "--check")
    hours = [0, 1, *range(1, 24)]
    assert found["forecast"]["inflexible_kwh"] == pytest.approx([hour / 10 for hour in hours])
    assert found["forecast"]["renewable_kwh"] == pytest.approx([3 * (hour == 12) for hour in hours])
    assert found["forecast_error"]["mean_absolute_kw"] == 0


def test_the_back_test_sees_only_what_was_known(site, home):
    """Load grows by 0.1 kW a day, and the mean of days 2 to 15 before is 8.5 days old."""
    rows = [(start, 5 + (start.date() - TODAY).days / 10 + start.hour % 2) for start in starts()]
    write_series(site.folder / "meter.csv", rows, "time,import_kwh")
    error = invoke_json("agent", home(), "--check")["forecast_error"]
    assert (error["days"], error["mean_absolute_kw"], error["naive_kw"]) == (14, 0.85, 0.2)


def test_without_a_device_meter_the_plan_is_taken_out_of_the_load(site, home):
    write_series(site.folder / "meter.csv", [(start, 6) for start in starts()], "time,import_kwh")
    planner = planner_of(home(tariff={"energy_price": [0.1] * 12 + [0.9] * 12}))
    plan = planner.plan_at(SLOTS.starts[0].timestamp())
    assert abs(plan.controlled_kwh()).sum() > 1
    assert planner.meter.day(SLOTS).load_kwh == pytest.approx(6 - plan.controlled_kwh())


def test_a_forecast_file_wins_where_it_has_rows(site, home):
    write_series(site.folder / "forecast.csv", [(start, 2, 1) for start in starts(60, 1, 1)[:20]])
    write_series(site.folder / "meter.csv", [(start, 0.7) for start in starts()], "time,import_kwh")
    found = invoke_json("agent", home(forecast_file="forecast.csv"), "--check")
    assert found["forecast"]["inflexible_kwh"] == [2] * 20 + [0.7] * 5


NAN = np.nan


@pytest.mark.parametrize("way", ["file", "mqtt"])
@pytest.mark.parametrize(
    ("totals", "kwh"),
    [
        pytest.param([100, 101, NAN, NAN, 107, 108], [1, 2, 2, 2, 1], id="a gap"),
        pytest.param([100, 101, 0, 105, 106], [1, 2, 2, 1], id="a stray zero"),
        pytest.param([100, 0, 0, 106, 107], [2, 2, 2, 1], id="two stray zeros"),
        pytest.param([100, 101, 99999, 105, 106], [1, 2, 2, 1], id="a spike"),
        pytest.param([100, 101, 0, 3, 4], [1, 0, 3, 1], id="a new meter at zero"),
        pytest.param([100, 101, 2, 3, 4], [1, 2, 1, 1], id="a new meter that has counted"),
        pytest.param([100, 101, 102, 0], [1, 1, NAN], id="a zero that may yet prove stray"),
        pytest.param([100, 101, 70, 71, 73], [1, NAN, 1, 2], id="a lasting step back"),
        pytest.param([100, *[NAN] * 24, 125], [], id="over a day of silence"),
    ],
)
def test_running_totals_survive_a_faulty_meter(site, home, way, totals, kwh):
    times = [SLOTS.starts[0] + timedelta(hours=hour) for hour in range(len(totals))]
    rows = [(time, total) for time, total in zip(times, totals, strict=True) if total is not NAN]
    write_series(site.folder / "meter.csv", zip(times, totals, strict=True), "time,import_kwh")
    source = {"file": "meter.csv"} if way == "file" else {"topic": "meter"}
    meter = planner_of(home(meter=source | {"values": "cumulative"}, mqtt={"host": "localhost"})).meter
    if way == "mqtt":
        (site.folder / "home").mkdir(exist_ok=True)
        for time, total in rows:
            message = json.dumps({"time": time.isoformat(), "import_kwh": total})
            meter.inbox.take(message.encode(), time.timestamp())
    np.testing.assert_allclose(meter.day(SLOTS).net_kwh, kwh + [NAN] * (24 - len(kwh)))
    if kwh and NAN not in kwh:
        options = ImportSettings(timezone=ZONE, cumulative=True, gaps="zero")
        (day,) = import_files([site.folder / "meter.csv"], options, "street").scenario.days
        assert day.forecasts["meter"].inflexible_kwh[: len(kwh)].tolist() == kwh


def test_a_glitch_is_a_gap_in_a_meter_file_and_an_error_in_a_forecast(site, home):
    cells = [(0, 1), (1, "unavailable"), (2, -1), (3, 1), (3, 2), (4, 5), (4, 5)]
    rows = "".join(f"\n2016-11-04 {hour}:00,{cell}" for hour, cell in cells)
    (site.folder / "meter.csv").write_text("time,import_kwh" + rows)
    np.testing.assert_allclose(
        planner_of(home()).meter.day(SLOTS).net_kwh[:5], [1, np.nan, np.nan, np.nan, 5]
    )
    assert "meter.csv:4: import_kwh: is negative" in invoke("agent", home(), "--check").stderr
    (site.folder / "forecast.csv").write_text("time,inflexible_kwh" + rows)
    refused = invoke("agent", home(forecast_file="forecast.csv"), "--check")
    assert refused.exit_code == 2
    assert "forecast.csv:3: inflexible_kwh: is no number" in refused.stderr


def test_a_new_meter_file_may_lack_rows_and_an_empty_column_is_no_gap(site, home):
    path = site.folder / "meter.csv"
    path.write_text("time,import_kwh,export_kwh\n")
    assert invoke_json("agent", home(), "--check")["forecast"]["inflexible_kwh"] == [0.4] * 25
    path.write_text("time,import_kwh,export_kwh\n2016-11-04 00:00,2,\n")
    assert planner_of(home()).meter.day(SLOTS).net_kwh[0] == 2


def test_a_file_that_turns_bad_keeps_its_last_content_until_it_is_mended(site, home):
    path = site.folder / "meter.csv"
    write_series(path, [(start, 1) for start in SLOTS.starts], "time,import_kwh")
    meter = planner_of(home()).meter
    assert meter.day(SLOTS).net_kwh.sum() == 24
    path.write_text("time,imp")
    assert meter.day(SLOTS).net_kwh.sum() == 24
    write_series(path, [(start, 20) for start in SLOTS.starts], "time,import_kwh")
    assert meter.day(SLOTS).net_kwh.sum() == 480


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,import_kwh,exprot_kwh\n2016-11-01 00:00,1,1", "meter.csv:1: unknown column 'exprot_kwh'"),
        ('time,import_kwh\n2016-11-01 00:00,"1,234"', "meter.csv:2: import_kwh: '1,234' could be"),
        ("time,import_kwh\n2016-13-45 00:00,1", "meter.csv:2: time:"),
        (
            "time,import_kwh\n" + "\n".join(f"{t.isoformat()},{n}" for n, t in enumerate(starts()[:60])),
            "cumulative",
        ),
    ],
    ids=["slip", "ambiguous", "time", "totals"],
)
def test_a_bad_meter_file_is_refused_with_its_place(site, home, text, message):
    (site.folder / "meter.csv").write_text(text)
    result = invoke("agent", home(), "--check")
    assert result.exit_code == 2
    assert message in result.output


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"meter": {"file": "a.csv", "replay": "b.csv"}}, "exactly one"),
        ({"meter": {"topic": "meter"}}, "needs a broker"),
        ({"timezone": "Madrid"}, "Europe/Madrid"),
        ({"version": 4}, "Upgrade"),
        ({"mqtt": {"host": "me:hunter2@localhost"}}, "only a name"),
        ({"mqtt": {"host": "localhost", "password": "hunter2"}}, "password_file"),
        ({"tariff": {"demand_response": {"hours": [1, 2], "price": 1, "rule": "scheduled"}}}, "scheduled"),
    ],
)
def test_a_bad_config_is_refused_with_the_fix(home, keys, message):
    result = invoke("agent", home(**keys), "--check")
    assert result.exit_code == 2
    assert message in result.output
    assert "hunter2" not in result.output


def test_synthetic_data_says_so(home):
    found = invoke_json("agent", home(meter={"synthetic": {"solar_kw": 4}}), "--check")
    assert found["data"] == "synthetic"
    assert found["forecast_error"]["mean_absolute_kw"] > 0


@pytest.mark.parametrize(
    "payload",
    [
        b"",
        b"\xff",
        b"unavailable",
        b"true",
        b"[1]",
        b'{"import_kwh": NaN}',
        b'{"import_kwh": 1, "export": 2}',
        b"[" * 9999,
    ],
    ids=range(8),
)
def test_a_message_that_is_no_reading_is_refused(tmp_path, payload):
    with pytest.raises(ValueError, match=r"must be|is "):
        Inbox(tmp_path, cumulative=True).take(payload, 0)


def test_intervals_by_message_count_once_and_survive_a_restart(tmp_path):
    now = SLOTS.starts[-1].timestamp()
    for time, minutes, kwh in (
        ("00:00", 30, 1),
        ("00:30", 30, 9),
        ("00:30", 30, 2),
        ("01:00", 30, 1),
        ("02:00", 120, 4),
    ):
        message = f'{{"time": "2016-11-04T{time}-07:00", "minutes": {minutes}, "import_kwh": {kwh}}}'
        Inbox(tmp_path, cumulative=False).take(message.encode(), now)
    found = Inbox(tmp_path, cumulative=False).by_slot(SLOTS)["import_kwh"]
    np.testing.assert_allclose(found[:5], [3, np.nan, 2, 2, np.nan])
