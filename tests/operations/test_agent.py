"""One agent as a process, against a real Mosquitto, with and without a chain."""

import getpass
import json
import os
import shutil
import signal
import socket
import subprocess
from contextlib import contextmanager
from datetime import date, timedelta

import pytest
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion
from tests.operations.support import TARIFF, ZONE, invoke, invoke_json, wait_for

from wattmesh.aggregator.operator import Operator
from wattmesh.aggregator.service import Aggregator
from wattmesh_agent.service.metering.inbox import Inbox
from wattmesh_agent.service.store import Store
from wattmesh_core.account import Signer
from wattmesh_core.calendar import slots_of
from wattmesh_core.chain.lookup import community_at

TODAY, TOMORROW = date(2016, 9, 1), date(2016, 9, 2)
PASSWORD = "correct horse battery"


class Mosquitto:
    def __init__(self, folder, program):
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]
        self._command = [program, "-c", folder / "mosquitto.conf"]
        subprocess.run(["mosquitto_passwd", "-c", "-b", folder / "users", "home", PASSWORD], check=True)
        (folder / "password").write_text(PASSWORD + "\n")
        (folder / "mosquitto.conf").write_text(
            f"listener {self.port} 127.0.0.1\npassword_file {folder / 'users'}\nuser {getpass.getuser()}\n"
        )
        self.keys = {
            "host": "127.0.0.1",
            "port": self.port,
            "username": "home",
            "password_file": "password",
            "prefix": "wm",
        }

    def start(self):
        self._process = subprocess.Popen(self._command, stderr=subprocess.DEVNULL)

    def stop(self):
        self._process.kill()
        self._process.wait()

    @contextmanager
    def watch(self):
        """A new client, and the last message that it has seen on each topic."""
        seen, client = {}, Client(CallbackAPIVersion.VERSION2)
        client.username_pw_set("home", PASSWORD)
        client.on_connect = lambda *_: client.subscribe("#")
        client.on_message = lambda _, __, message: seen.update({message.topic: message.payload.decode()})
        client.connect_async("127.0.0.1", self.port)
        client.loop_start()
        try:
            wait_for(client.is_connected, "the broker")
            yield client, seen
        finally:
            client.disconnect()
            client.loop_stop()


@pytest.fixture
def broker(tmp_path):
    program = shutil.which("mosquitto", path=os.environ["PATH"] + ":/usr/sbin")
    if program is None:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("Install mosquitto.")
    server = Mosquitto(tmp_path, program)
    server.start()
    yield server
    server.stop()


def state(seen):
    return json.loads(seen.get("wm/state", "{}"))


def test_without_a_chain_set_points_flow_and_outlast_the_broker(site, broker):
    site.set_time(TODAY, 3)
    with socket.socket() as no_node:
        no_node.bind(("127.0.0.1", 0))
        rpc = f"http://127.0.0.1:{no_node.getsockname()[1]}"
        config = site.configure(
            "home", rpc, timezone=ZONE.key, tariff=TARIFF, meter={"synthetic": {}}, mqtt=broker.keys
        )
        site.start("home")
        with broker.watch() as (_, seen):
            site.wait_for(lambda: state(seen).get("plan") == "offline", "the first set-points")
            assert (state(seen)["price"], state(seen)["data"]) == (0.21, "synthetic")
            site.set_time(TODAY, 18)
            site.wait_for(lambda: state(seen)["price"] == 0.5, "the evening's price")
            assert state(seen)["battery_kw"] < -0.1
        assert invoke("health", site.folder / "home").exit_code == 0
        assert invoke("health", site.folder / "home", "--chain").exit_code == 1
        assert "another service runs here" in invoke("agent", config).output

        broker.stop()
        broker.start()
        with broker.watch() as (_, seen):
            site.wait_for(lambda: seen.get("wm/availability") == "online", "the agent to reconnect")
            site.kill("home")
            wait_for(lambda: seen["wm/availability"] == "offline", "the last will")
    with broker.watch() as (_, retained):
        wait_for(lambda: len(retained) == 3 + 11, "the retained messages")
    sensors = [
        json.loads(text) for topic, text in retained.items() if topic.startswith("homeassistant/sensor/")
    ]
    keys = {sensor["value_template"].strip("{ }").removeprefix("value_json.") for sensor in sensors}
    assert {"battery_kw", "price", "bill"} <= keys <= state(retained).keys() - {"ev_kw"}
    assert all({sensor["state_topic"], sensor["availability_topic"]} <= retained.keys() for sensor in sensors)
    assert PASSWORD not in site.log("home")
    assert invoke("health", site.folder / "home").exit_code == 1


def test_readings_from_mqtt_become_a_bill_that_the_home_can_check(site, broker, devnet):
    site.set_time(TODAY, 12)
    operator = Operator(
        site.configure("aggregator", devnet.rpc[0], timezone=ZONE.key, tariff={"energy_price": 0.25})
    )
    config = site.configure(
        "home", devnet.rpc[0], meter={"topic": "meter", "values": "cumulative"}, mqtt=broker.keys
    )
    site.start("home")
    operator.found()
    operator.admit([site.addresses["home"]])
    service, files = Aggregator(operator), Store(site.folder / "home").day(TOMORROW)
    with community_at(devnet.rpc[:1], operator.registry) as chain, broker.watch() as (client, seen):
        service.poll(chain)
        site.wait_for(lambda: chain.events("market", "Committed"), "the plan")
        site.wait_for(lambda: seen.get("wm/availability") == "online", "the subscription")
        site.kill("home", signal.SIGTERM)
        wait_for(lambda: seen["wm/availability"] == "offline", "the farewell")

        # The broker keeps these for the agent. The last hour's is missing.
        slots = slots_of(TOMORROW, ZONE, 60)
        client.publish("meter", "unavailable", qos=1)
        for hour, start in enumerate(slots.starts):
            reading = {"time": start.isoformat(), "import_kwh": 5000 + 2 * hour, "export_kwh": 70}
            if hour == 5:
                reading["import_kwh"] = 0  # A stray zero must not change the bill.
            client.publish("meter", json.dumps(reading), qos=1).wait_for_publish(60)
        site.set_time(TOMORROW + timedelta(1), 1)
        site.start("home")
        inbox = Inbox(site.folder / "home", cumulative=True)
        site.wait_for(lambda: inbox.by_slot(slots)["import_kwh"][22] == 2, "the queued readings")
        assert not files.report.path.exists()
        site.set_time(TOMORROW + timedelta(1), 6)
        site.wait_for(lambda: service.poll(chain) or state(seen).get("bill"), "the bill")
        assert state(seen)["bill"] == -state(seen)["balance"] == 0.25 * 24 * 2
        assert state(seen)["bill_estimated"]
        assert len(chain.events("market", "Committed", 20160902)) == 1
    assert {path.stat().st_mode & 0o777 for path in files.plan.path.parent.iterdir()} == {0o600}
    assert invoke_json("statement", config)["estimated_slots"] == 3

    plan = files.plan.load()
    plan.committed = plan.committed._replace(grid=(0,) * 24)
    files.plan.save(plan)
    differs = invoke("statement", config, "--json")
    assert differs.exit_code == 1
    assert json.loads(differs.stdout)["total"] == json.loads(differs.stdout)["ledger"]


@pytest.mark.operations
def test_set_points_flow_while_the_market_waits_and_a_restart_keeps_the_inputs(site, devnet):
    site.set_time(TODAY, 12)
    operator = Operator(site.configure("aggregator", devnet.rpc[0], timezone=ZONE.key))
    site.configure("home", devnet.rpc[0], timezone=ZONE.key, meter={"synthetic": {"seed": 1}})
    site.start("home")
    operator.found()
    operator.admit([site.addresses["home"], Signer().address, Signer().address])
    service, files = Aggregator(operator), Store(site.folder / "home").day(TOMORROW)
    with community_at(devnet.rpc[:1], operator.registry) as chain:
        service.poll(chain)
        site.wait_for(lambda: chain.status(20160902).homes == 1, "the home to join")
        site.set_time(TODAY, 15)
        site.wait_for(lambda: "T15:00" in str(site.beat("home").get("state")), "the next set-points")
        inputs, secret = files.inputs.load(), files.journal.load().secret
        site.kill("home")
        site.configure("home", devnet.rpc[0], timezone=ZONE.key, meter={"synthetic": {"seed": 2}})
        site.start("home")
        site.set_time(TOMORROW, 0)
        service.poll(chain)
        site.wait_for(lambda: chain.events("market", "Committed"), "the plan")
    assert files.journal.load().secret == secret
    assert files.plan.load().source == "alone"
    assert files.plan.load().columns["inflexible_kwh"] == inputs.series["inflexible_kwh"]
