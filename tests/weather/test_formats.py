"""Forecasts from a file and from MQTT."""

import json
import re
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import jinja2
import numpy as np
import pytest
import yaml
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from tests.weather.support import weather_in

from wattmesh_agent.weather.formats import read_forecast
from wattmesh_core.calendar import slots_of
from wattmesh_core.errors import InputError

ZONE = ZoneInfo("Europe/Berlin")
SLOTS = slots_of(date(2025, 7, 2), ZONE, 60)
MIDNIGHT = SLOTS.starts[0]
NOW = MIDNIGHT.timestamp()
KWH = [0] * 9 + [0.25, 1.5, 2, 0.5] + [0] * 11

POWER = {9.5: 0, 10: 1000, 11: 2000, 12: 2000, 12.5: 0}
WATTS = {(MIDNIGHT + timedelta(hours=hour)).isoformat(): watts for hour, watts in POWER.items()}
LOCAL = {time[:19].replace("T", " "): watts for time, watts in WATTS.items()}
HALVES = [(MIDNIGHT + timedelta(minutes=30 * half), KWH[half // 2]) for half in range(48)]
PERIODS = [{"period_start": start.isoformat(), "pv_estimate": kw, "pv_estimate10": 0} for start, kw in HALVES]
TABLE = "time,renewable_kwh\n" + "".join(f"2025-07-02 {hour}:00,{kwh}\n" for hour, kwh in enumerate(KWH))
FORMS = {
    "Forecast.Solar": {"result": {"watts": LOCAL}, "message": {"info": {"timezone": "Europe/Berlin"}}},
    "its action": {"watts": WATTS, "wh_period": {}},
    "Solcast": {
        "forecasts": [
            {
                "pv_estimate": kw,
                "period_end": f"{start.astimezone(UTC) + timedelta(minutes=30):%Y-%m-%dT%H:%M}:00.0000000Z",
                "period": "PT30M",
            }
            for start, kw in HALVES
        ]
    },
    "its attribute": PERIODS,
    "its sensor": {"state": "4.25", "attributes": {"detailedForecast": PERIODS}},
    "its query, newest first": {"data": PERIODS[::-1]},
    "two roofs": [
        {"watts": {time: watts / 2 for time, watts in WATTS.items()}},
        [each | {"pv_estimate": each["pv_estimate"] / 2} for each in PERIODS],
    ],
    "a table": TABLE,
    "a spreadsheet's": "\ufeff" + TABLE.replace(",", ";").replace(".", ",").replace("\n", "\r\n"),
}


def encoded(form):
    return (form if isinstance(form, str) else json.dumps(form)).encode()


def sun(weather, slots=SLOTS):
    return weather.series(slots, {})["renewable_kwh"]


@pytest.fixture(params=["file", "topic"])
def source(request, tmp_path):
    """A feed, and a function that hands it a forecast."""
    weather = weather_in(tmp_path, **{request.param: "sun"})

    def send(form):
        (tmp_path / "new").write_bytes(encoded(form))
        (tmp_path / "new").replace(tmp_path / "sun")
        weather.receive(encoded(form))
        weather.refresh(NOW)

    return weather, send


@pytest.mark.parametrize("name", FORMS)
def test_every_form_gives_the_same_day(source, name):
    weather, send = source
    send(FORMS[name])
    assert sun(weather) == pytest.approx(KWH)
    assert sun(weather, slots_of(SLOTS.date, ZONE, 5)).reshape(24, 12).sum(1) == pytest.approx(KWH)
    assert np.isnan(sun(weather, slots_of(date(2025, 7, 3), ZONE, 60))).all()
    assert weather.problem is None


def test_a_reply_that_names_its_zone_is_read_in_it(source):
    weather, send = source
    send({"result": {"watts": LOCAL}, "message": {"info": {"timezone": "Europe/London"}}})
    assert sun(weather)[1:] == pytest.approx(KWH[:-1])


def test_a_night_is_dark_but_a_gap_is_unknown(source):
    weather, send = source
    later = {time.replace("07-02", day): watts for day in ("07-03", "07-05") for time, watts in WATTS.items()}
    send({"watts": WATTS | later})
    assert sun(weather) == pytest.approx(KWH)
    assert np.isnan(sun(weather, slots_of(date(2025, 7, 4), ZONE, 60))).all()


@pytest.mark.parametrize("day", [date(2025, 3, 30), date(2025, 10, 26)])
def test_local_times_hold_as_the_clocks_change(source, day):
    (weather, send), slots = source, slots_of(day, ZONE, 60)
    rows = [f"{start:%Y-%m-%d %H:%M},{at},{at - 5}" for at, start in enumerate(slots.starts)]
    send("\n".join(["time,renewable_kwh,outdoor_c", *rows]))
    series = weather.series(slots, {})
    assert series["renewable_kwh"] == pytest.approx(np.arange(len(slots)))
    assert series["outdoor_c"] == pytest.approx(np.arange(len(slots)) - 5)


@pytest.mark.parametrize(
    ("form", "fault"),
    [
        ('{"watts": {', "is not valid JSON"),
        pytest.param("[" * 100_000, "is not valid JSON", id="nested"),
        ({"result": {"2025-07-02 12:00:00": 5}}, "holds no forecast"),
        ({"result": None, "message": {"code": 429}}, "holds no forecast"),
        ("// from Solcast\n" + json.dumps(PERIODS[:1]), "is not valid JSON"),
        ([], "holds no forecast"),
        ({"watts": {"noon": 5}}, "'noon' is not a date"),
        ({"watts": dict.fromkeys(WATTS, "5 kW")}, "is no number"),
        ({"watts": dict.fromkeys(WATTS)}, "holds no values"),
        ("unavailable", "time is missing"),
        (TABLE.replace("1.5", "-1.5"), ":12: renewable_kwh at '2025-07-02 10:00' is not between"),
        (TABLE + "2025-07-02 10:00,3", ":26: renewable_kwh at '2025-07-02 10:00' stands twice"),
        (TABLE.replace("_kwh", "_wh"), "Did you mean 'renewable_kwh'"),
        ("time,renewable_kwh\n2025-07-02,20\n2025-07-03,25", "24 hours apart"),
        pytest.param(TABLE + " " * 2_000_000, "the limit is 2 MB", id="large"),
    ],
)
def test_a_bad_forecast_is_named_and_the_last_one_stays(source, form, fault):
    weather, send = source
    send(form)
    assert fault in weather.problem
    assert re.match(r"\S+/sun:|The message on sun:", weather.problem)
    send(PERIODS)
    send(form)
    assert sun(weather) == pytest.approx(KWH)
    assert (weather.version, weather.problem) == (1, None)


def test_only_a_new_forecast_is_a_new_version(source):
    weather, send = source
    weather.refresh(NOW)
    assert re.search("no such file|No forecast", weather.problem)
    versions = []
    for form in (PERIODS, PERIODS, {"watts": WATTS}):
        send(form)
        versions.append(weather.version)
    assert versions == [1, 1, 2]
    weather.refresh(NOW + 25 * 3600)
    assert "No forecast for the time ahead" in weather.problem


def test_a_message_that_begins_now_keeps_the_hours_before(tmp_path):
    weather = weather_in(tmp_path, topic="sun")
    weather.receive(encoded(PERIODS))
    sun(weather)
    weather.receive(encoded([each | {"pv_estimate": 1} for each in PERIODS[21:]]))
    assert sun(weather) == pytest.approx([*KWH[:10], 1.25, *[1] * 13])


def test_a_message_survives_a_restart_for_two_days(tmp_path):
    weather = weather_in(tmp_path, topic="sun")
    weather.refresh(NOW - 24 * 3600)
    weather.receive(encoded(PERIODS))
    weather = weather_in(tmp_path, topic="sun")
    weather.refresh(NOW)
    assert sun(weather) == pytest.approx(KWH)
    weather.refresh(NOW + 25 * 3600)
    assert np.isnan(sun(weather)).all()


def test_the_docs_template_for_solcast_gives_the_day(tmp_path):
    page = (Path(__file__).parents[2] / "docs/member/weather.md").read_text()
    (action,) = yaml.safe_load(re.findall(r"```yaml\n(.*?)```", page, re.DOTALL)[-1])["actions"]

    def state_attr(entity, _name):
        days = timedelta(entity.endswith("tomorrow"))
        return [{"period_start": start + days, "pv_estimate": kw} for start, kw in HALVES]

    weather = weather_in(tmp_path, topic=action["data"]["topic"])
    weather.receive(jinja2.Template(action["data"]["payload"]).render(state_attr=state_attr).encode())
    assert sun(weather) == pytest.approx(KWH)
    assert sun(weather, slots_of(date(2025, 7, 3), ZONE, 60)) == pytest.approx(KWH)


STAMPS = st.datetimes(datetime(1971, 1, 2), datetime(2199, 1, 1)).map(str) | st.sampled_from(list(WATTS))
VALUES = st.none() | st.floats() | st.integers() | st.floats(0, 10) | st.just("5")
ROOFS = st.fixed_dictionaries({"watts": st.dictionaries(STAMPS, VALUES, max_size=4)}) | st.lists(
    st.fixed_dictionaries({"period_end": STAMPS, "pv_estimate": VALUES}), max_size=4
)


@settings(max_examples=50, suppress_health_check=list(HealthCheck))
@given(
    ROOFS
    | st.lists(ROOFS, max_size=2)
    | st.dictionaries(st.sampled_from(["result", "message"]), ROOFS | VALUES)
)
def test_any_json_is_refused_or_gives_periods_in_order(tmp_path, form):
    (path := tmp_path / "sun").write_bytes(encoded(form))
    with suppress(InputError):
        starts, ends, kwh = read_forecast(path, ZONE, print)["renewable_kwh"]
        assert (starts < ends).all()
        assert (ends[:-1] <= starts[1:]).all()
        assert not (kwh < -1e-6).any()
