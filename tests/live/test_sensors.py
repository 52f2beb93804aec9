"""What an agent takes from a home and gives to it: live readings, the owner's overrides, and orders."""

import json
import os
from datetime import UTC, datetime

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from tests.operations.support import BATTERY, invoke

from wattmesh_agent.devices.kinds import KEYED
from wattmesh_agent.devices.records import Order
from wattmesh_agent.live.orders import Orders, Overrides
from wattmesh_agent.service.config import HomeConfig
from wattmesh_agent.service.control.overrides import carry_out, parse_command
from wattmesh_agent.service.control.sensors import Sensors, keys_of
from wattmesh_agent.service.control.setpoints import order_keys, set_points
from wattmesh_agent.service.control.steering import Steering
from wattmesh_agent.service.planner import Planner
from wattmesh_agent.service.store import Store
from wattmesh_core.service.config import load_config

NOW = datetime(2025, 7, 1, 12, tzinfo=UTC).timestamp()
CAR = {"capacity_kwh": 40, "charge_kw": 11, "discharge_kw": 0, "min_charge_kw": 1.4}
HOME = {"id": "ash", "battery": BATTERY, "ev": CAR, "hvac": {"setpoint_c": 21}}
WHOLE = {"grid_kw": -1.2, "battery_percent": 50, "ev_kwh": 30, "indoor_c": 20}
IDLE = {"battery_mode": "self_consumption", "battery_kw": 0, "ev_mode": "charge", "ev_kw": 11}
IDLE |= {"indoor_c": 21, "hvac_kw": None, "spill_kw": 0}


def write_config(folder, **sensors):
    keys = {"rpc": ["http://127.0.0.1:1"], "home": HOME, "mqtt": {"host": "127.0.0.1"}}
    keys |= {"meter": {"topic": "meter"}, "sensors": sensors or {"topic": "sensors"}}
    (folder / "home.yaml").write_text(yaml.safe_dump(keys))
    return load_config(folder / "home.yaml", HomeConfig)


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    return write_config(tmp_path_factory.mktemp("home"))


@pytest.fixture
def sensors(config):
    return Sensors(config)


def stamp(time):
    return datetime.fromtimestamp(time, UTC).isoformat()


def send(sensors, message, now=NOW, retained=False):
    sensors.take(json.dumps(message).encode(), None if retained else now)
    return sensors.readings(now)


def test_a_message_becomes_a_reading(sensors):
    more = {"ev_plugged": "on", "battery_kw": "-2", "hvac_kw": -1, "generation_kw": -0.05, "outdoor_c": None}
    (reading,) = send(sensors, WHOLE | more)
    assert (reading.time, reading.grid_kw, reading.plugged) == (NOW, -1.2, {"ev": True})
    assert reading.levels == {"battery": 3.2, "ev": 30, "hvac": 20}
    assert (reading.draws, reading.generation_kw, reading.outdoor_c) == ({"battery": -2, "hvac": 1}, 0, None)
    assert sensors.fault.message is None


@pytest.mark.parametrize("wrong", [101, -1, "unavailable", float("nan"), True, [50]])
def test_an_impossible_value_is_named_and_the_others_are_used(sensors, wrong):
    (reading,) = send(sensors, WHOLE | {"battery_percent": wrong})
    assert reading.levels.keys() == {"ev", "hvac"}
    assert "battery_percent was" in sensors.fault.message
    send(sensors, WHOLE, NOW + 60)
    assert sensors.fault.message is None


def test_watts_sent_as_kilowatts_steer_nothing(sensors):
    assert send(sensors, WHOLE | {"grid_kw": 1200}) == []
    assert "nothing is steered" in sensors.fault.message


def test_a_fault_is_forgotten_once_the_value_is_no_longer_sent(sensors):
    send(sensors, WHOLE | {"outdoor_c": 99})
    send(sensors, WHOLE, NOW + 60)
    assert "outdoor_c" in sensors.fault.message
    send(sensors, WHOLE, NOW + 901)
    assert sensors.fault.message is None


def test_partial_messages_add_up_until_a_value_is_stale(sensors):
    assert send(sensors, {"battery_kwh": 2}) == []
    (reading,) = send(sensors, {"grid_kw": 1}, NOW + 900)
    assert reading.levels == {"battery": 2}
    (reading,) = send(sensors, {"grid_kw": 1, "ev_kwh": 3, "indoor_c": 20}, NOW + 960)
    assert (reading.seconds, reading.levels.keys()) == (60, {"ev", "hvac"})
    assert "No reading of battery_kwh is under 15 minutes old" in sensors.fault.message


def test_a_late_message_counts_from_its_own_time_unless_it_is_stale_or_overtaken(sensors):
    assert send(sensors, WHOLE | {"time": stamp(NOW - 901)}) == []
    assert "nothing is steered" in sensors.fault.message
    assert [each.time for each in send(sensors, WHOLE | {"time": stamp(NOW - 300)})] == [NOW - 300]
    assert send(sensors, WHOLE | {"time": stamp(NOW - 300)}) == []
    assert send(sensors, WHOLE | {"time": stamp(NOW - 400)}) == []


def test_a_retained_message_counts_only_with_its_time(sensors):
    assert send(sensors, WHOLE, retained=True) == []
    assert len(send(sensors, WHOLE | {"time": stamp(NOW - 5)}, retained=True)) == 1


@pytest.mark.parametrize(
    ("message", "named"),
    [
        (0.4, "it must be JSON such as"),
        (WHOLE | {"grid_w": 5}, "grid_kw"),
        (WHOLE | {"time": "2025-07-01T12:00"}, "no offset"),
        (WHOLE | {"time": stamp(NOW + 3600)}, "in the future"),
    ],
)
def test_a_message_that_cannot_be_read_is_named(sensors, message, named):
    assert send(sensors, message) == []
    assert named in sensors.fault.message.partition("No reading")[0]


@given(
    st.dictionaries(
        st.sampled_from(list(keys_of(KEYED))), st.none() | st.floats() | st.integers() | st.text(max_size=30)
    )
)
def test_no_message_stops_the_agent_or_gives_an_impossible_reading(config, message):
    for reading in send(Sensors(config), message):
        assert abs(reading.grid_kw) <= 30
        assert 0 <= reading.levels.get("battery", 0) <= 1.05 * 6.4


def test_a_file_is_read_when_it_changes_and_is_at_first_as_old_as_it_is(tmp_path):
    sensors, path = Sensors(write_config(tmp_path, file="sensors.json")), tmp_path / "sensors.json"
    assert sensors.readings(NOW) == []
    assert "cannot be read" in sensors.fault.message
    path.write_text(json.dumps(WHOLE))
    os.utime(path, (NOW - 3600, NOW - 3600))
    assert sensors.readings(NOW) == []
    path.write_text(json.dumps(WHOLE)[:20])
    assert sensors.readings(NOW) == []
    path.write_text(json.dumps(WHOLE), "utf-8-sig")
    assert [each.time for each in sensors.readings(NOW + 1)] == [NOW + 1]
    path.rename(tmp_path / "away")
    sensors.readings(NOW + 2)
    (tmp_path / "away").rename(path)
    assert (sensors.readings(NOW + 3), sensors.fault.message) == ([], None)


@pytest.fixture
def command(config, tmp_path):
    file = Store(tmp_path).overrides

    def carry(text, later=0):
        carry_out(parse_command(text.encode()), config.home, file, NOW, config.zone)
        return file.load().is_paused(NOW + later), file.load().in_force(config.home.named(), NOW + later)

    return carry


def test_an_owners_order_keeps_the_devices_limits_and_ends_on_time(command):
    assert command('{"do": "discharge", "kw": 9}') == (False, {"battery": Order(-5, "discharge")})
    slowly = '{"do": "charge", "device": "ev", "kw": 1, "minutes": 10}'
    assert command(slowly, later=599)[1]["ev"] == Order(1.4, "charge")
    assert command(slowly, later=600)[1].keys() == {"battery"}
    assert command("resume") == (False, {})


def test_a_pause_takes_every_device_off_the_market(command):
    assert command('{"do": "pause", "minutes": 1}', later=60) == (False, {})
    assert command("Pause\n") == (True, dict.fromkeys(("battery", "ev", "hvac")))
    with pytest.raises(ValueError, match="Resume first"):
        command("charge")


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("stop", "do: "),
        ('{"do": "charge", "kw": -1}', "kw: "),
        ('{"do": "hold", "device": "hvac"}', "These do: battery, ev"),
        ('{"do": "self_consumption", "device": "ev"}', "no self-consumption"),
        ('{"do": "discharge", "device": "ev"}', "cannot discharge"),
    ],
)
def test_a_wrong_command_is_refused_with_the_fix(command, text, named):
    with pytest.raises(ValueError, match=named):
        command(text)


def test_the_command_line_saves_an_override_only_where_the_agent_can_read_it(tmp_path, monkeypatch):
    write_config(tmp_path)
    path, file = tmp_path / "home.yaml", Store(tmp_path / "home-state").overrides
    assert invoke("override", path, "pause").exit_code == 0
    assert file.load().paused
    file.path.write_text("{")
    assert invoke("override", path, "hold").exit_code == 2
    assert invoke("override", path, "resume").exit_code == 0
    monkeypatch.setattr(os, "geteuid", lambda: os.getuid() + 1)
    assert "agent's user" in invoke("override", path, "pause").output
    assert file.load() == Overrides()


def test_orders_are_published_as_modes_powers_and_a_temperature(config):
    devices = {"battery": Order(-2.0004, "discharge"), "hvac": Order(1.5)}
    orders = Orders(devices, 0.3, "live", NOW, {"hvac": 22.04}, grid_kw=-0.5)
    ordered = {"battery_mode": "discharge", "battery_kw": -2, "hvac_kw": 1.5, "indoor_c": 22}
    assert order_keys(config.home, orders) == IDLE | ordered | {"spill_kw": 0.3}
    assert set_points(config.home, Planner(config).plan_at(NOW), orders, NOW)["grid_kw"] == -0.5


def state_of(config):
    planner = Planner(config)
    plan = planner.plan_at(NOW)
    return set_points(config.home, plan, Steering(config, planner).orders(NOW, plan.tariff), NOW), plan


def test_without_sensors_a_battery_is_left_to_itself_and_the_rest_follows_the_plan(tmp_path):
    state, plan = state_of(write_config(tmp_path).model_copy(update={"version": 2, "sensors": None}))
    assert (state["control"], state["battery_mode"], state["battery_kw"]) == ("plan", "self_consumption", 0)
    assert (state["ev_mode"], state["indoor_c"]) == ("hold", round(plan.columns["indoor_c"][12], 1))


def test_a_plan_expires_and_can_be_paused_too(tmp_path):
    config = write_config(tmp_path)
    state, _ = state_of(config)
    assert (state["control"], state["expires"], state["idle"]) == ("plan", stamp(NOW + 3720), IDLE)
    Planner(config).store.overrides.save(Overrides(paused=True))
    assert state_of(config)[0] == state | IDLE | {"control": "paused"}
