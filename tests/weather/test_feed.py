"""Asking Open-Meteo: what is sent, how often, and what happens when it fails."""

import json
import logging
import time
from datetime import date
from email.utils import formatdate
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from pydantic import ValidationError
from tests.weather.server import open_meteo
from tests.weather.support import settle, weather_in

from wattmesh_agent.weather import feed
from wattmesh_agent.weather import open_meteo as client
from wattmesh_agent.weather.config import WeatherConfig
from wattmesh_core.calendar import slots_of

HOUR = 3600
SLOTS = slots_of(date(2025, 7, 2), ZoneInfo("Asia/Kolkata"), 60)
NOW = SLOTS.starts[0].timestamp() - 12 * HOUR


def warming(times):
    return 100, 50, (times - NOW) / HOUR / 10


@pytest.fixture
def server():
    with open_meteo(warming, lambda: NOW) as made:
        yield made


@pytest.fixture
def start(server, tmp_path):
    return lambda **keys: weather_in(
        tmp_path, **{"latitude": 12.97194, "longitude": 77.59369, "url": server.url} | keys
    )


@pytest.fixture
def real(monkeypatch):
    """The real time, as the feed sees it."""
    clock = SimpleNamespace(seconds=0, monotonic=lambda: clock.seconds)
    monkeypatch.setattr(feed, "time", clock)
    return clock


def celsius(weather):
    return weather.series(SLOTS, {})["outdoor_c"]


def test_only_a_rounded_place_is_sent_or_stored(server, start, tmp_path, caplog):
    caplog.set_level(logging.INFO, "wattmesh")
    weather = settle(start(url=f"{server.url}/v1/forecast?apikey=secret"), NOW)
    (query,) = server.requests
    assert (query["latitude"], query["longitude"], query["apikey"]) == ("13.0", "77.6", "secret")
    stored = (tmp_path / "state/weather.json").read_text()
    assert json.loads(stored)["version"] == 1
    assert not any(word in stored + caplog.text for word in ("12.97", "77.59", "secret"))
    assert (weather.version, weather.problem) == (1, None)
    assert caplog.text.count("CC BY 4.0") == caplog.text.count("non-commercial") == 1


def test_temperature_is_of_the_instant_and_radiation_of_the_hour_before(start):
    assert celsius(settle(start(), NOW)) == pytest.approx((12.5 + np.arange(24)) / 10, abs=0.051)
    noon = NOW // 86400 * 86400 + 12 * HOUR
    with open_meteo(lambda times: (500 * (abs(times - noon - 1800) < 1800), 0, 0), lambda: NOW) as server:
        starts, ends, watts = client.fetch(server.url, (0, 0))["direct"]
    assert (starts[watts > 0].tolist(), ends[watts > 0].tolist()) == ([noon], [noon + HOUR])


def test_it_asks_hourly_and_saves_rarely(server, start, tmp_path):
    weather, saved = start(), set()
    for minutes in range(0, 6 * 60, 20):
        settle(weather, NOW + 60 * minutes)
        saved.add(json.loads((tmp_path / "state/weather.json").read_text())["taken"])
    assert (len(server.requests), len(saved), weather.version) == (6, 2, 1)


def test_a_fast_clock_does_not_hurry_a_distant_server(server, start, real, monkeypatch):
    monkeypatch.setattr(client, "is_loopback", lambda _: False)
    weather = start()
    for real.seconds in range(0, 1200, 100):
        settle(weather, NOW + real.seconds * HOUR)
    assert len(server.requests) == 2


def test_only_this_machine_is_loopback():
    assert all(map(client.is_loopback, ("http://127.0.0.1:80", "http://[::1]/", "http://localhost")))
    assert not any(
        map(client.is_loopback, (client.PUBLIC_URL, "http://127.0.0.1.example", "http://192.0.2.1"))
    )


@pytest.mark.parametrize(("asked", "pause"), [("7200", 7200), ("date", 7200), ("", HOUR), ("9" * 400, 86400)])
def test_a_pause_is_kept_in_real_time(server, start, real, asked, pause):
    asked = formatdate(time.time() + pause, usegmt=True) if asked == "date" else asked
    server.replies.append((429, {"Retry-After": asked}, b""))
    weather = settle(start(), NOW)
    real.seconds = pause - 60
    assert "too many requests" in settle(weather, NOW + 2 * HOUR).problem
    real.seconds = pause + 1
    assert settle(weather, NOW + 2 * HOUR).problem is None
    assert len(server.requests) == 2


def hourly(times, values):
    names = ("direct_radiation", "diffuse_radiation", "temperature_2m")
    return 200, {}, json.dumps({"hourly": {"time": times} | dict.fromkeys(names, values)}).encode()


BAD_REPLIES = {
    "an error": (500, {}, b""),
    "moved": (302, {"Location": "/v1/forecast?hourly=temperature_2m&latitude=0&longitude=0"}, b""),
    "a page": (200, {}, b"<html>Sign in to this network</html>"),
    "cut off": (200, {"Content-Length": 999}, b"{"),
    "too large": (200, {}, hourly([0, HOUR], [1, 1])[2] + b" " * 1_000_000),
    "nested": (200, {}, b"[" * 100_000),
    "uneven": hourly([0, HOUR], [1]),
    "unsorted": hourly([HOUR, 0], [1, 1]),
    "empty": hourly([], []),
    "nulls": hourly([0, HOUR], [None, None]),
    "absurd": hourly([0, HOUR], [1e9, 1e9]),
    "no lists": hourly(0, 1),
}


@pytest.mark.parametrize("name", BAD_REPLIES)
def test_a_bad_reply_is_named_and_loses_nothing(server, start, name):
    server.replies.append(BAD_REPLIES[name])
    weather = settle(start(), NOW)
    assert "Check the network" in weather.problem
    assert np.isnan(celsius(weather)).all()
    known = celsius(settle(weather, NOW + feed.RETRY_SECONDS))
    server.replies.append(BAD_REPLIES[name])
    assert celsius(settle(weather, NOW + 2 * HOUR)).tolist() == known.tolist()
    assert (weather.version, weather.problem, len(server.requests)) == (1, None, 3)


def test_a_silent_server_holds_nothing_up(server, start, monkeypatch):
    monkeypatch.setattr(client, "TIMEOUT_SECONDS", 0.3)
    server.is_open.clear()
    weather, deadline = start(), time.monotonic() + 5
    for hours in range(5):
        weather.refresh(NOW + hours * HOUR)
    assert np.isnan(celsius(weather)).all()
    assert weather.problem is None
    while not weather.problem and time.monotonic() < deadline:
        time.sleep(0.01)
    assert "TimeoutError" in weather.problem
    assert len(server.requests) == 1


def test_a_forecast_goes_stale(server, start):
    weather = settle(start(), NOW)
    server.replies += [(503, {}, b"")] * 2
    assert np.isfinite(celsius(settle(weather, NOW + 47 * HOUR))).all()
    assert np.isnan(celsius(settle(weather, NOW + 49 * HOUR))).all()
    assert weather.version == 2
    assert "answered 503" in weather.problem


def test_a_restart_keeps_the_forecast_of_the_same_place(server, start):
    known = celsius(settle(start(), NOW))
    assert celsius(settle(start(), NOW + 600)).tolist() == known.tolist()
    assert len(server.requests) == 1
    assert np.isnan(celsius(start(latitude=20))).all()


def test_unknown_hours_stay_unknown_over_a_restart(tmp_path):
    with open_meteo(
        lambda times: (0, 0, np.where(times < NOW + 24 * HOUR, 5, np.nan)), lambda: NOW
    ) as server:
        keys = {"latitude": 0, "longitude": 0, "url": server.url}
        settle(weather_in(tmp_path, **keys), NOW)
        assert np.isfinite(celsius(weather_in(tmp_path, **keys))).tolist() == [True] * 11 + [False] * 13


@pytest.mark.parametrize("fault", ["damaged", "a folder"])
def test_trouble_with_the_stored_file_costs_only_a_warning(start, tmp_path, caplog, fault):
    (path := tmp_path / "state/weather.json").parent.mkdir()
    path.write_text('{"version": 1, "sou') if fault == "damaged" else path.mkdir()
    assert np.isfinite(celsius(settle(start(), NOW))).all()
    assert "weather.json: cannot be read" in caplog.text
    assert ("cannot be written" in caplog.text) == (fault == "a folder")


def test_without_a_source_it_says_so_once(tmp_path, caplog):
    caplog.set_level(logging.INFO, "wattmesh")
    weather = settle(feed.Weather(None, tmp_path, tmp_path), NOW)
    weather.receive(b"time,renewable_kwh\n2025-07-02 12:00,1")
    series = weather.series(SLOTS, {})
    assert list(series) == ["renewable_kwh", "outdoor_c"]
    assert np.isnan(list(series.values())).all()
    assert (weather.version, weather.problem, caplog.text.count("history alone")) == (0, None, 1)


@pytest.mark.parametrize(
    ("keys", "fault"),
    [
        ({}, "exactly one"),
        ({"latitude": 0, "longitude": 0, "file": "sun.csv"}, "exactly one"),
        ({"file": "sun.csv", "topic": "sun"}, "exactly one"),
        ({"latitude": 47}, "both latitude and longitude"),
        ({"file": "sun.csv", "url": "http://127.0.0.1"}, "both latitude and longitude"),
        ({"latitude": 151, "longitude": -33}, "less than or equal to 90"),
        ({"latitude": 0, "longitude": 0, "url": "meteo:8080"}, "no web address"),
        ({"topic": "home/#"}, "not one MQTT topic"),
    ],
)
def test_a_wrong_config_is_refused(keys, fault):
    with pytest.raises(ValidationError, match=fault):
        WeatherConfig(**keys)
