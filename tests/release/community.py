"""An operator's folder: keys, configs, a devnet and four services, driven through commands and MQTT alone.

The release founds the community and is cut off in a market. Either installation can carry on from a copy.
"""

import getpass
import json
import os
import shutil
import signal
import socket
import subprocess
import time
from contextlib import ExitStack, contextmanager
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import yaml
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion
from requests.utils import DEFAULT_CA_BUNDLE_PATH
from tests.release import rpc
from tests.release.studies import reading, write_meter_file

ZONE = ZoneInfo("Europe/Madrid")
# At the cut, these days are: settled twice, half metered, in the rounds, and still to open.
DAYS = FIRST, SECOND, METERED, CUT, NEW = [f"2025-07-0{number}" for number in range(1, 6)]
CUT_ROUND = 4
STORAGE = {
    "initial_kwh": 3,
    "charge_kw": 4,
    "discharge_kw": 3,
    "charge_efficiency": 0.93,
    "discharge_efficiency": 0.94,
    "wear_weight": 0.02,
}
HVAC = {"mode": "cooling", "alpha": 0.7, "beta": 0.15, "weight": 0.5, "max_kw": 3}
TEMPERATURES = {"setpoint_c": 23, "min_c": 16, "max_c": 30, "initial_c": 24}
HOMES = {
    "ash": {
        "home": {"id": "ash", "battery": {"capacity_kwh": 6.4, **STORAGE}},
        "meter": {"file": "ash.csv"},
        "encoding": "utf-8",
        "decimal": "point",
        "date_order": "day-first",
    },
    "birch": {
        "home": {
            "id": "birch",
            "grid_limit_kw": 14,
            "shiftable": {"weight": 0.8, "hours": [6, 23]},
            "curtailable": {"weight": 1.5},
            "hvac": HVAC | TEMPERATURES,
            "battery": {"capacity_kwh": 5},
            "ev": {"capacity_kwh": 40, "trip_kwh": 2, "away": [8, 17], **STORAGE},
        },
        "meter": {"topic": "birch/meter", "values": "interval"},
        "forecast_file": "forecast.csv",
        "wait_hours": 30,
    },
    "cedar": {"home": {"id": "cedar"}, "meter": {"synthetic": {"seed": 3, "solar_kw": 6}}},
}
TARIFF = {
    "energy_price": [0.2] * 17 + [0.4] * 5 + [0.2] * 2,
    "feed_in_price": 0.05,
    "peak_price": 0.1,
    "demand_response": {"hours": [18, 21], "price": 0.2, "dates": [CUT]},
}
AGGREGATOR = {"open_hour": 12, "join_seconds": 3600, "round_seconds": 3600, "report_hours": 72}
SERVICES = ("aggregator", *HOMES)


def moment(day, hours):
    return datetime.fromisoformat(day).replace(tzinfo=ZONE) + timedelta(hours=hours)


class Site:
    """The folder in the hands of one installation. Leaving `running` ends all that it started."""

    version, validators = 1, 4

    def __init__(self, install, folder):
        self.install, self.folder = install, folder
        self.processes, self.published = {}, {}

    def json(self, *words):
        return self.install.json(self.folder, *words)

    def address(self, name):
        return self.json("key", f"{name}.key")["address"]

    @contextmanager
    def running(self):
        with ExitStack() as self._stack:
            self._stack.callback(self.json, "devnet", "down")
            self.devnet = self.json("devnet", "up", "--validators", self.validators)
            self.url = self.devnet["rpc"][0]
            self.registry = self.json("key", "aggregator.key")["registry"]
            self._start_broker()
            (self.folder / "password").write_text("seven green lanterns\n")
            for name, keys in self.configs().items():
                (self.folder / f"{name}.yaml").write_text(yaml.safe_dump(keys))
            yield self

    def _start_broker(self):
        program = shutil.which("mosquitto", path=os.environ["PATH"] + ":/usr/sbin")
        assert program, "Install mosquitto."
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self._port = probe.getsockname()[1]
        settings = self.folder / "mosquitto.conf"
        settings.write_text(
            f"listener {self._port} 127.0.0.1\nallow_anonymous true\nuser {getpass.getuser()}\n"
        )
        self._own(subprocess.Popen([program, "-c", settings], stderr=subprocess.DEVNULL))
        self._client = client = Client(CallbackAPIVersion.VERSION2)
        client.on_connect = lambda *_: client.subscribe([("wm/#", 0), ("sensors/#", 0)])
        client.on_message = lambda _, __, message: self.published.update({message.topic: message.payload})
        client.connect_async("127.0.0.1", self._port)
        client.loop_start()
        self._stack.callback(client.loop_stop)
        self._stack.callback(client.disconnect)

    def configs(self):
        """By file name. From one start to the next, only the ports differ."""
        mqtt = {"host": "127.0.0.1", "port": self._port, "tls": False, "username": "birch"}
        mqtt |= {"password_file": "password", "prefix": "wm", "discovery_prefix": "sensors"}
        configs = {}
        for name in SERVICES:
            keys = {"version": self.version, "rpc": self.devnet["rpc"], "key_file": f"{name}.key"}
            keys |= {"state_dir": name, "clock_file": "clock.json", "timezone": ZONE.key, "slot_minutes": 60}
            keys |= {"connection_kw": 15, "tariff": TARIFF}
            keys |= HOMES[name] | {"registry": self.registry} if name in HOMES else AGGREGATOR
            configs[name] = keys | ({"mqtt": mqtt} if name == "birch" else {})
        # For `agent --check` alone: the keys that the running homes cannot have.
        spare = {"rpc": self.url, "key_file": "ash.key", "clock_file": "clock.json", "home": {"id": "spare"}}
        spare |= {"meter": {"replay": "forecast.csv"}, "mqtt": mqtt | {"ca_file": DEFAULT_CA_BUNDLE_PATH}}
        return configs | {"spare": spare}

    def _own(self, process):
        self._stack.callback(process.wait)
        self._stack.callback(process.kill)
        return process

    def start(self, name):
        words = ("aggregator", "run") if name == "aggregator" else ("agent",)
        process = self.install.start(self.folder, self.folder / f"{name}.log", *words, f"{name}.yaml")
        self.processes[name] = self._own(process)

    def kill(self, name):
        process = self.processes.pop(name)
        process.kill()
        process.wait()

    def start_services(self):
        for name in SERVICES:
            self.start(name)
        self.wait_for(self._client.is_connected, "the broker")
        self.wait_for(lambda: self.published.get("wm/availability") == b"online", "birch to subscribe")

    def kill_services(self):
        """Returns once all nodes have the last transactions, so that each reopening finds the same head."""
        for name in SERVICES:
            self.kill(name)

        def at_rest():
            heads = set()
            for url in self.devnet["rpc"]:
                with rpc.caller(url) as call:
                    if int(call("txpool_status")["result"]["pending"], 16):
                        return False
                    heads.add(call("eth_blockNumber")["result"])
            return len(heads) == 1

        self.wait_for(at_rest, "the chain to rest")

    def set_time(self, day, hours):
        return self.json("clock", "clock.json", "--set", moment(day, hours).isoformat())

    def publish(self, topic, message):
        self._client.publish(topic, json.dumps(message), qos=1).wait_for_publish(60)

    def send_readings(self, day, hours):
        for hour in hours:
            message = dict(zip(("import_kwh", "export_kwh"), reading(hour, 1), strict=True))
            self.publish("birch/meter", message | {"time": moment(day, hour).isoformat(), "minutes": 60})

    def status(self):
        return self.json("status", "--rpc", self.url, "--registry", self.registry)

    def day(self, date):
        return next((day for day in self.status()["days"] if day["date"] == date), {})

    def await_plans(self, date):
        self.wait_for(lambda: self.day(date).get("waiting_for") == "readings", f"the plans of {date}")

    def await_bills(self, date, homes=HOMES):
        def billed(home):
            status, output, _ = self.install.attempt(self.folder, "health", home, "--json")
            return status == 0 and json.loads(output)["state"]["bill_date"] == date

        self.wait_for(lambda: all(map(billed, homes)), f"the bills of {date}")

    def statements(self, days):
        return {
            f"{home} {day}": self.json("statement", f"{home}.yaml", day) for home in HOMES for day in days
        }

    def wait_for(self, condition, what, pause=0.5):
        give_up = time.monotonic() + 240
        while not (result := condition()):
            ended = [name for name, process in self.processes.items() if process.poll() is not None]
            if ended or time.monotonic() > give_up:
                logs = "".join(f"--- {log}\n{log.read_text()}" for log in sorted(self.folder.glob("*.log")))
                raise AssertionError(f"Gave up waiting for {what}. Services that ended: {ended}\n{logs}")
            time.sleep(pause)
        return result

    def enrol(self):
        ash, birch, cedar = map(self.address, HOMES)
        self.json("aggregator", "admit", "aggregator.yaml", ash, birch, cedar)
        # Birch gets no tokens, so that the chain holds arrears.
        self.json("aggregator", "fund", "aggregator.yaml", "pool", ash, cedar, "--total", 100)
        # A second community on the chain, for the other protocol's contract.
        self.json(
            "demo", "--homes", 3, "--days", 1, "--protocol", "pairwise", "--rpc", self.url, "--workers", 0
        )

    def at(self, stage):
        """A later version does more at the stages that `store` and `carry_on` name."""
        return {}

    def stored(self):
        """All that the installation shows before any service has run."""
        return {
            "keys": {name: self.json("key", f"{name}.key") for name in SERVICES},
            "clock": self.json("clock", "clock.json"),
            "status": self.status() | {"node": ""},
            "audit": self.json("audit", "--rpc", self.url),
            "statements": self.statements([FIRST, SECOND]),
        }

    def manage(self):
        newcomer = self.address("elm")
        changes = {"found": [], "admit": [newcomer], "fund": [newcomer, "--total", 5], "remove": [newcomer]}
        return {
            word: self.json("aggregator", word, "aggregator.yaml", *more) for word, more in changes.items()
        }


def store(site):
    folder = site.folder
    write_meter_file(folder / "ash.csv", datetime(2025, 6, 24), 13, solar_kw=4)
    rows = [f"{moment(FIRST, hour).isoformat()},0.8,0.3,0.2,{22 + hour % 24 / 4}\n" for hour in range(24 * 6)]
    header = "time,inflexible_kwh,shiftable_kwh,curtailable_kwh,outdoor_c\n"
    (folder / "forecast.csv").write_text(header + "".join(rows))
    site.set_time(FIRST, -12)
    with site.running():
        site.json("aggregator", "found", "aggregator.yaml")
        site.enrol()
        site.start_services()
        site.await_plans(FIRST)
        site.set_time(FIRST, 12)
        site.await_plans(SECOND)
        site.set_time(SECOND, 0)
        site.send_readings(FIRST, range(24))
        site.at("after_the_first_day")
        site.set_time(SECOND, 12)
        site.await_plans(METERED)
        site.set_time(METERED, 9)
        site.send_readings(SECOND, range(24))
        site.await_bills(SECOND)
        site.at("in_the_morning")
        site.set_time(METERED, 11)
        site.send_readings(METERED, range(11))
        site.at("before_the_cut")
        _hold_in_the_rounds(site, site.processes["cedar"], site.address("cedar"))
        site.kill_services()
    return site


def _hold_in_the_rounds(site, process, address):
    """Let one home run only in short bursts, so that the market cannot slip by."""

    def far_enough():
        process.send_signal(signal.SIGCONT)
        time.sleep(0.05)
        process.send_signal(signal.SIGSTOP)
        return site.day(CUT).get("round", 0) >= CUT_ROUND

    process.send_signal(signal.SIGSTOP)
    site.set_time(METERED, 12)
    site.wait_for(lambda: site.day(CUT), "the market to open")
    site.wait_for(far_enough, "the rounds", pause=0.02)
    site.wait_for(lambda: site.day(CUT)["missing"] == [address], "the other homes' bids")
    assert site.day(CUT)["waiting_for"] == "bids"


def reopened(install, stored, folder):
    """A copy of the stored community, with the installation's own node on its chain."""
    return type(stored)(install, shutil.copytree(stored.folder, folder)).running()


def carry_on(install, stored, folder, questions):
    """All that an installation shows of the stored community, at first and after it has run two more days."""
    with reopened(install, stored, folder) as site:
        with rpc.caller(site.url) as call:
            seen = {"rpc": rpc.answers(call, questions)}
        seen["stored"] = site.stored()
        seen["commands"] = {"devnet up": site.devnet, "devnet status": site.json("devnet", "status")}
        seen["commands"] |= {
            home: site.json("agent", f"{home}.yaml", "--check") for home in (*HOMES, "spare")
        }
        _finish_two_days(site, seen)
        seen["commands"] |= site.manage()
        seen["audit"] = site.json("audit", "--rpc", site.url)
        seen["commands"]["devnet down"] = site.json("devnet", "down")
    return seen


def _finish_two_days(site, seen):
    site.start_services()
    site.await_plans(CUT)
    site.set_time(CUT, 11)
    site.send_readings(METERED, range(11, 24))
    site.await_bills(METERED)
    site.wait_for(
        lambda: METERED.encode() in site.published.get("wm/state", b""), "birch to publish its bill"
    )
    seen["steered"] = site.at("on_the_resumed_day")
    site.set_time(CUT, 12)
    site.await_plans(NEW)
    site.wait_for(lambda: CUT.encode() in site.published.get("wm/plan", b""), "birch to publish its plan")
    seen["mqtt"] = {
        topic: json.loads(payload) if payload.startswith(b"{") else payload.decode()
        for topic, payload in dict(site.published).items()
    }
    seen["commands"] |= {f"health {name}": site.json("health", name, "--chain") for name in SERVICES}
    site.set_time(NEW, 24)
    for day in (CUT, NEW):
        site.send_readings(day, range(24))
    site.await_bills(NEW)
    site.at("after_the_last_bill")
    seen["resumed"] = {"day": site.day(CUT), "statements": site.statements([METERED, CUT])}
    seen["new"] = {"day": site.day(NEW), "statements": site.statements([NEW])}
    # A digest is salted anew in each run.
    for statement in seen["resumed"]["statements"].values():
        del statement["digest"]
