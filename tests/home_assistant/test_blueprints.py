"""The blueprints in Home Assistant, with Mosquitto, an agent and a devnet. The tests run in order."""

import json
import shutil
import signal
import socket
import time
from contextlib import ExitStack, closing
from datetime import UTC, datetime, timedelta
from functools import partial
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import pytest
from tests.home_assistant.support import OPTIONS, PAUSE, House
from tests.live.support import line
from tests.operations.support import BATTERY, Site, invoke, wait_for
from tests.operations.test_agent import PASSWORD, Mosquitto

from wattmesh.aggregator.operator import Operator
from wattmesh.aggregator.service import Aggregator
from wattmesh.devnet import Devnet
from wattmesh_agent.bidding.live import LiveBidder
from wattmesh_agent.service.metering.inbox import Inbox
from wattmesh_agent.service.store import Store
from wattmesh_core.account import Signer
from wattmesh_core.calendar import slots_of
from wattmesh_core.chain.lookup import community_at
from wattmesh_core.market.clearing import INTERVAL, interval_at
from wattmesh_core.market.live_view import LiveView
from wattmesh_core.market.records import day_number
from wattmesh_core.service.clock import read_clock, set_clock

pytestmark = pytest.mark.home_assistant

HOME = {
    "id": "home",
    "battery": BATTERY,
    "ev": {"capacity_kwh": 40, "initial_kwh": 38, "charge_kw": 11, "discharge_kw": 0, "away": [0, 0]},
    "hvac": {"setpoint_c": 21},
    "grid_limit_kw": 40,
    "devices": [
        {"kind": "battery", "name": "cellar", "capacity_kwh": 5},
        {"kind": "ev", "name": "van", "capacity_kwh": 70, "charge_kw": 2, "discharge_kw": 0},
        {"kind": "water_heater", "name": "tank"},
        {"kind": "appliance", "name": "dishes", "hours": [22, 6]},
    ],
}
RELEASED = {
    "inverter": ["Auto"],
    "mode_action": ["self_consumption"],
    "current": ["16"],
    "charger": ["ON"],
    "room": ["70.0"],
    "limit": ["7000"],
}


@pytest.fixture(scope="module")
def street(tmp_path_factory):
    assert [name for _, name in socket.if_nameindex() if name != "lo"] == [], "Run make test-home-assistant."
    folder = tmp_path_factory.mktemp("street")
    # Home Assistant keeps real time, so the street lies where it is now about ten in the morning.
    zone = ZoneInfo(f"Etc/GMT{(datetime.now(UTC).hour - 10 + 12) % 24 - 12:+d}")
    with ExitStack() as stack:
        broker = Mosquitto(folder, shutil.which("mosquitto") or "/usr/sbin/mosquitto")
        broker.start()
        stack.callback(broker.stop)
        client, _ = stack.enter_context(broker.watch())
        login = {"broker": "127.0.0.1", "port": broker.port, "username": "home", "password": PASSWORD}
        house = House(folder / "house", client, login)
        house.start()
        stack.callback(lambda: (house.kill(), print(house.log())))
        rpc, site = stack.enter_context(Devnet.start(1)).rpc, stack.enter_context(closing(Site(folder)))
        set_clock(folder / "clock.json", time.time() - 20 * 3600, 0)
        keys = {"version": 2, "timezone": zone.key, "tariff": {"energy_price": 0.3, "feed_in_price": 0.1}}
        operator = Operator(site.configure("aggregator", rpc, **keys))
        meter, sensors = {"topic": "home/meter", "values": "cumulative"}, {"topic": "home/sensors"}
        site.configure("home", rpc, home=HOME, meter=meter, sensors=sensors, mqtt=broker.keys, **keys)
        neighbours = [Signer(), Signer()]
        operator.found()
        operator.admit([site.addresses["home"], *(each.address for each in neighbours)])
        chain, service = stack.enter_context(community_at(rpc, operator.registry)), Aggregator(operator)
        service.poll(chain)
        set_clock(folder / "clock.json", time.time(), 1)
        service.poll(chain)
        site.start("home")
        house.await_start()
        site.wait_for(lambda: house.call()["order"], "the first order")
        house.settle(lambda order: order.get("control") == "fallback")
        yield SimpleNamespace(house=house, site=site, chain=chain, neighbours=neighbours, zone=zone)


def send_readings(house, automation="automation.readings", topic="home/sensors"):
    house.call("automation.trigger", entity_id=automation)
    house.settle()
    return json.loads(house.seen(topic)[-1])


def give(house, seconds=600, **changes):
    """The agent's last state with other values, while the agent is held."""
    expires = (datetime.now(UTC) + timedelta(seconds=seconds)).isoformat(timespec="seconds")
    state = json.loads(house.seen("wm/state")[-1]) | {"control": "live", "expires": expires} | changes
    house.publish("wm/state", json.dumps(state))
    house.settle(lambda order: order and order.items() <= state.items())
    return house.writes()


def steer_everything(house, seconds=600):
    orders = {"battery_mode": "charge", "battery_kw": 2.004, "ev_mode": "hold", "ev_kw": 0, "indoor_c": 23}
    return give(house, seconds, **orders, spill_kw=1, grid_kw=-0.5)


def test_readings_reach_the_agent_in_its_units(street):
    house, site = street.house, street.site
    rest = {"generation_kw": 0, "battery_kw": -0.25, "ev_kwh": 20, "ev_plugged": "on"}
    rest |= {"grid_kw": 0.6, "indoor_c": 20, "outdoor_c": 5, "ev_kw": 0, "hvac_kw": 0}
    assert send_readings(house) == rest | {"battery_percent": 50}
    totals = json.loads(house.seen("home/meter")[-1])
    assert (totals["import_kwh"], totals["export_kwh"]) == (5210.4, 880)
    named = {"van_percent": 50, "van_plugged": "on", "tank_c": 55, "dishes_kw": 0.25, "attic_c": 20}
    assert send_readings(house, "automation.named_readings", "named") == named
    house.publish("home/sensors", json.dumps({"cellar_kwh": 5, "van_kwh": 70, "tank_c": 55}), retain=False)
    site.wait_for(lambda: site.beat("home")["state"]["sensor_problem"] is None, "complete readings")
    house.wait_for(
        lambda: house.call()["states"]["sensor.wattmesh_home_sensor_problem"] == "no", "its sensor"
    )
    # With an earlier total, the one from Home Assistant closes a slot.
    earlier = datetime.fromisoformat(totals["time"]) - timedelta(hours=3)
    house.publish("home/meter", json.dumps({"time": earlier.isoformat(), "import_kwh": 5207.4}), retain=False)
    inbox, slots = Inbox(site.folder / "home", cumulative=True), earlier.astimezone(street.zone)
    used = partial(inbox.by_slot, slots_of(slots.date(), street.zone, 60))
    site.wait_for(lambda: used()["import_kwh"][slots.hour + 1] == pytest.approx(1, abs=0.05), "the totals")

    for name in ("charge", "sold"):
        house.publish(f"up/{name}", "offline")
    assert send_readings(house) == rest
    assert json.loads(house.seen("home/meter")[-1]).keys() == {"time", "import_kwh", "outdoor_c"}
    house.publish("up/night", "offline")
    house.settle()
    house.writes("home/meter")
    assert send_readings(house) == rest
    assert not house.seen("home/meter"), "half a total would be taken for the whole"
    for name in ("charge", "sold", "night"):
        house.publish(f"up/{name}", "online")
    assert send_readings(house, "automation.wrong_unit", "wrong") == {"grid_kw": "3 A"}


def test_a_clearing_reaches_the_devices(street):
    house, site, chain = street.house, street.site, street.chain
    day, clock = day_number(datetime.now(street.zone).date()), site.folder / "clock.json"
    tariff, bidders, sent = (
        chain.tariff(day),
        {each: LiveBidder(each.address) for each in street.neighbours},
        [],
    )

    def cleared():
        """The neighbours have much sun to spare, so the price is the lowest."""
        view = LiveView.read(chain, [each.address for each in bidders])
        due = interval_at(tariff, read_clock(clock)[0])
        for signer, bidder in bidders.items():
            call = bidder.act(view, day, tariff, due, lambda: line(-40, -40))
            if call and call not in sent:
                sent.append(call)
                chain.post([(signer, call)])
        return site.beat("home")["state"]["control"] == "live"

    # Early in an interval, so that its order lasts through the test.
    set_clock(clock, (time.time() // INTERVAL + 1) * INTERVAL, 1)
    send_readings(house)
    site.wait_for(cleared, "a clearing")
    shown = house.settle(lambda order: order["control"] == "live")
    order, states = shown["order"], shown["states"]
    assert (order["battery_mode"], order["ev_mode"]) == ("charge", "charge")
    assert (states["select.inverter"], states["switch.charger"]) == (OPTIONS["charge"], "on")
    assert float(states["number.watts"]) == pytest.approx(1000 * order["battery_kw"], abs=5)
    assert float(states["number.current"]) == pytest.approx(max(order["ev_kw"] / 0.69, 6), abs=0.5)
    assert float(states["sensor.wattmesh_home_price"]) == 0.1
    assert float(house.seen("act/celsius")[-1]) == order["indoor_c"]


def test_each_minute_brings_readings_and_only_the_repeat_that_was_asked_for(street):
    house = street.house
    for start in ("set/", "act/", "home/"):
        house.writes(start)
    house.wait_for(lambda: house.seen("act/ev_mode") and house.seen("home/sensors"), "the next minute")
    house.settle()
    assert (house.writes(), house.writes("act/").keys()) == ({}, {"ev_mode", "ev_kw"})


def test_a_target_and_a_return_can_be_entered(street):
    house, file = street.house, Store(street.site.folder / "home").overrides
    house.call("text.set_value", entity_id="text.wattmesh_home_van_target", value="80 % by 6:30")
    house.call(
        "text.set_value",
        entity_id="text.wattmesh_home_away_until",
        value=str(datetime.now(UTC).date() + timedelta(9)),
    )
    street.site.wait_for(lambda: file.load() and file.load().away_until, "the return")
    assert file.load().targets["van"][0] == 56


def test_a_pause_releases_the_devices_once_and_then_leaves_them_to_the_owner(street):
    house, site = street.house, street.site
    house.call("switch.turn_on", entity_id=PAUSE)
    assert house.settle(lambda order: order["control"] == "paused")["states"][PAUSE] == "on"
    assert house.writes()["inverter"] == ["Auto"]
    house.call("select.select_option", entity_id="select.inverter", option="Standby")
    house.call("switch.turn_off", entity_id="switch.charger")
    house.writes()
    expires = house.call()["order"]["expires"]
    set_clock(site.folder / "clock.json", datetime.fromisoformat(expires).timestamp() + 1, 1)
    house.settle(lambda order: order["expires"] != expires)
    house.publish("up/inverter", "offline")
    house.publish("up/inverter", "online")
    house.call("automation.trigger", entity_id="automation.by_entities")
    house.publish("wm/availability", "offline")
    house.settle(lambda order: not order)
    house.publish("up/inverter", "offline")
    house.publish("up/inverter", "online")
    house.publish("wm/availability", "online")
    house.settle(bool)
    assert house.writes() == {}

    house.call("switch.turn_off", entity_id=PAUSE)
    shown = house.settle(lambda order: order["control"] == "alone")
    resumed, mode = house.writes(), shown["order"]["battery_mode"]
    assert (shown["states"][PAUSE], resumed["inverter"], resumed["charger"]) == (
        "off",
        [OPTIONS[mode]],
        ["ON"],
    )
    assert invoke("override", site.config("home"), "self_consumption").exit_code == 0
    house.settle(lambda order: order["battery_mode"] == "self_consumption")
    house.writes()
    assert invoke("override", site.config("home"), "discharge", "--kw", 1.5).exit_code == 0
    house.settle(lambda order: order["battery_mode"] == "discharge")
    assert house.writes() == {"watts": ["1500"], "inverter": ["Force out"], "mode_action": ["discharge"]}


def test_only_what_changes_is_written(street):
    house = street.house
    street.site.signal("home", signal.SIGSTOP)
    assert steer_everything(house) == {
        "watts": ["2000"],
        "inverter": ["Force charge"],
        "mode_action": ["charge"],
        "charger": ["OFF"],
        "room": ["73.0"],
        "limit": ["500"],
    }
    assert house.seen("act/spill")[-1] == "1 0.5"
    assert "number.percent is not in W or kW" in house.seen("notice")[-1]
    assert give(house, 700) == {}
    assert give(house, battery_kw=9) == {"watts": ["5000"]}
    assert give(house, ev_mode="charge", ev_kw=6.9) == {"current": ["10"], "charger": ["ON"]}


def test_an_inverter_that_was_away_gets_the_order_that_it_missed(street):
    house = street.house
    house.publish("up/inverter", "offline")
    assert "inverter" not in give(house, battery_mode="hold", battery_kw=0)
    house.publish("up/inverter", "online")
    house.settle()
    assert house.writes()["inverter"] == ["Standby"]


def test_devices_return_to_themselves_when_the_order_expires(street):
    house = street.house
    give(house, ev_mode="charge", ev_kw=6.9)
    steer_everything(house)
    early = give(house, 3)
    house.wait_for(lambda: "70.0" in house.seen("set/room") + early.get("room", []), "the expiry")
    house.settle()
    assert early | house.writes() == RELEASED
    assert give(house, **json.loads(house.seen("wm/state")[-1])["idle"], control="fallback") == {}


def test_devices_return_to_themselves_when_the_agent_dies(street):
    house = street.house
    give(house, ev_mode="charge", ev_kw=6.9)
    steer_everything(house)
    street.site.kill("home")
    house.settle(lambda order: not order)
    assert house.writes() == RELEASED


def test_an_order_that_ended_while_home_assistant_was_down_is_withdrawn(street):
    house = street.house
    house.publish("wm/availability", "online")
    steer_everything(house)
    house.kill()
    state = json.loads(house.seen("wm/state")[-1]) | {"expires": datetime.now(UTC).isoformat()}
    house.publish("wm/state", json.dumps(state))
    house.writes("act/")
    house.start()
    house.await_start()
    house.wait_for(lambda: house.seen("act/celsius"), "the release")
    house.settle()
    released = house.writes("act/")
    assert (released["ev_mode"], released["celsius"]) == (["charge"], ["21.0"])


def test_named_devices_get_their_orders_and_a_missed_write_is_repeated_with_a_notice(street):
    house = street.house
    give(house, cellar_mode="charge", tank_mode="charge", dishes_mode="hold")
    house.publish("get/cellar", "charge")
    house.writes("named/")
    give(house, cellar_mode="self_consumption", tank_mode="hold", dishes_mode="charge")
    written = house.writes("named/")
    assert (written["cellar"][0], written["heater"], written["dishes"]) == (
        "self_consumption",
        ["OFF"],
        ["charge"],
    )
    house.writes("notice")
    house.wait_for(lambda: "cellar did not take" in "".join(house.seen("notice")), "the notice")
    house.wait_for(
        lambda: house.seen("named/cellar") and house.seen("named/cellar")[-1] == "self_consumption",
        "the repeat",
    )
    house.publish("get/cellar", "self_consumption")


def test_devices_return_to_themselves_when_home_assistant_shuts_down(street):
    house = street.house
    steer_everything(house)
    house.kill(signal.SIGTERM)
    wait_for(lambda: house.seen("set/inverter"), "the release", 10)
    assert house.seen("set/inverter") == ["Auto"]


def test_home_assistant_met_no_error_and_reached_for_nothing_outside(street):
    lines = street.house.log().splitlines()
    assert [each for each in lines if any(word in each for word in ("OUTWARD", "ERROR", "emplate"))] == []
