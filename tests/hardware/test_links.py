"""An agent's own weak parts: its database, its disk and its broker. And one with no community at all."""

import json
import sqlite3
import subprocess
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
import yaml
from tests.hardware.house import BATTERY, CAR, CHEAP_NIGHT
from tests.operations.support import ZONE, invoke, wait_for

from wattmesh_agent.service.config import HomeConfig
from wattmesh_agent.service.control.mqtt import HomeMqttClient
from wattmesh_agent.service.metering.inbox import Inbox
from wattmesh_agent.service.planner import Planner
from wattmesh_core.calendar import slots_of
from wattmesh_core.service.config import load_config

START = datetime.now(UTC).replace(hour=0, minute=0, second=0, microsecond=0) - timedelta(3)
ADDRESS = "0x" + "1" * 40


def total(minute):
    return json.dumps({"time": (START + timedelta(minutes=minute)).isoformat(), "import_kwh": minute / 60})


def first_day(inbox):
    return inbox.by_slot(slots_of(START.date(), ZoneInfo("UTC"), 60))["import_kwh"]


def link(folder, mqtt):
    keys = {
        "version": 3,
        "home": {"id": "ash", "battery": BATTERY},
        "meter": {"topic": "meter", "values": "cumulative"},
    }
    (folder / "home.yaml").write_text(yaml.safe_dump(keys | {"mqtt": mqtt, "state_dir": "."}))
    config = load_config(folder / "home.yaml", HomeConfig)
    planner = Planner(config)
    return HomeMqttClient(config, config.mqtt, ADDRESS, planner, None), planner


def subscribed(client):
    wait_for(lambda: client._subscribed, "the subscriptions")


def test_a_damaged_database_is_set_aside_and_named_and_what_can_be_read_is_kept(tmp_path, caplog):
    inbox, path = Inbox(tmp_path, cumulative=True), tmp_path / "readings-v1.sqlite"
    for minute in range(0, 1441, 2):
        inbox.take(total(minute).encode(), START.timestamp())
    with path.open("r+b") as file:
        file.seek(4096 * 5)
        file.write(bytes(4096))
    hours = first_day(inbox)
    assert hours[[0, 23]] == pytest.approx(1)
    assert (len(list(tmp_path.glob("*.damaged-*"))), "was damaged" in caplog.text) == (1, True)


def test_a_reading_is_acknowledged_only_once_it_is_stored(tmp_path, broker, monkeypatch, caplog):
    def full(*_):
        raise sqlite3.OperationalError("database or disk is full")

    (client, _), (again, planner) = link(tmp_path, broker.keys), link(tmp_path, broker.keys)
    with broker.watch() as (sender, _):
        with monkeypatch.context() as patch, client:
            patch.setattr(Inbox, "_query", full)
            subscribed(client)
            for minute in range(0, 500, 5):
                sender.publish("meter", total(minute), qos=1).wait_for_publish(60)
            wait_for(lambda: "disk is full" in caplog.text, "the warning")
        with again:
            wait_for(lambda: first_day(planner.meter.inbox)[:8] == pytest.approx(1), "all readings")


def test_readings_that_the_broker_dropped_are_named_and_a_pause_outlasts_the_agents_absence(
    tmp_path, broker, caplog
):
    client, planner = link(tmp_path, broker.keys)
    with broker.watch() as (sender, _):
        with client:
            subscribed(client)
        sender.publish("wm/command", "discharge", qos=1)
        for minute in range(1440):
            sender.publish("meter", total(minute), qos=1)
        sender.publish("wm/command", "pause", qos=1, retain=True).wait_for_publish(60)
        with link(tmp_path, broker.keys)[0]:
            wait_for(lambda: first_day(planner.meter.inbox)[15] == pytest.approx(1), "the queue")
            sender.publish("meter", total(1440), qos=1)
            wait_for(lambda: "max_queued_messages" in caplog.text, "the warning")
            wait_for(planner.store.overrides.load, "the pause")
    stored = planner.store.overrides.load()
    assert (stored.paused, stored.orders, "out of date" in caplog.text) == (True, {}, True)


def test_a_certificate_for_another_name_is_named(tmp_path, broker, caplog):
    broker.stop()
    key, certificate = tmp_path / "broker.key", tmp_path / "broker.pem"
    make = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=other.example"
    subprocess.run([*make.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True)
    with (tmp_path / "mosquitto.conf").open("a") as file:
        file.write(f"certfile {certificate}\nkeyfile {key}\n")
    broker.start()
    with link(tmp_path, broker.keys | {"ca_file": "broker.pem"})[0]:
        wait_for(lambda: "certificate is not valid for '127.0.0.1'" in caplog.text, "the cause")


@pytest.mark.parametrize(("version", "kw"), [(2, 5), (3, 0)])
def test_a_car_discharges_only_if_told_but_an_older_config_keeps_its_meaning(tmp_path, caplog, version, kw):
    keys = {"version": version, "meter": {"synthetic": {}}, "home": {"id": "ash", "ev": {"capacity_kwh": 40}}}
    (tmp_path / "home.yaml").write_text(yaml.safe_dump(keys))
    assert load_config(tmp_path / "home.yaml", HomeConfig).home.ev.discharge_kw == kw
    assert ("add `discharge_kw: 0`" in caplog.text) == bool(kw)


def test_a_home_in_no_community_plans_alone_within_its_fuse_and_takes_a_target(site):
    site.set_time(date(2016, 9, 1), 1)
    home = {"id": "ash", "grid_limit_kw": 7, "ev": CAR | {"away": [7, 18]}, "battery": BATTERY}
    keys = {"version": 3, "timezone": ZONE.key, "tariff": {"energy_price": CHEAP_NIGHT}, "home": home}
    config = site.configure(
        "ash",
        [],
        meter={"topic": "none"},
        sensors={"file": "now.json"},
        **keys,
        mqtt={"host": "127.0.0.1", "port": 1},
    )
    site.start("ash")
    site.wait_for(lambda: site.beat("ash").get("state", {}).get("control") == "fallback", "the first state")
    (site.folder / "now.json").write_text(json.dumps({"grid_kw": 1, "battery_kwh": 0, "ev_kwh": 20}))
    site.wait_for(lambda: site.beat("ash")["state"]["control"] == "alone", "orders")
    state = site.beat("ash")["state"]
    assert (state["ev_mode"], 5 < state["ev_kw"] + max(state["battery_kw"], 0) <= 6) == ("charge", True)
    assert invoke("override", config, "target", "--percent", 50, "--by", "6:30").exit_code == 0
    wished = json.loads((site.folder / "ash" / "overrides.json").read_text())["targets"]
    assert wished == {"ev": [30, datetime(2016, 9, 1, 6, 30, tzinfo=ZONE).timestamp()]}
