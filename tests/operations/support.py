"""A community's files in a folder, its services as processes, and five real homes to put in it."""

import csv
import json
import signal
import subprocess
import sys
import time
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import yaml
from click.testing import CliRunner

from wattmesh.cli import cli
from wattmesh_core.calendar import slots_of
from wattmesh_core.errors import WattmeshError
from wattmesh_core.service.clock import set_clock
from wattmesh_core.service.health import last_beat

ZONE = ZoneInfo("America/Los_Angeles")
CITYLEARN_START = date(2016, 8, 1)
BATTERY = {"capacity_kwh": 6.4, "charge_kw": 5, "discharge_kw": 5}
TARIFF = {"energy_price": [0.21] * 15 + [0.5] * 5 + [0.21] * 4, "feed_in_price": 0.05, "peak_price": 0.1}


def days_from(first, count):
    return [first + timedelta(index) for index in range(count)]


def citylearn(shared, building, days):
    """(start, load, solar) for each slot. The data has 24 rows a day, so a repeated hour repeats its row."""
    folder, name = shared / "data" / "citylearn-2022", f"Building_{building}"
    solar_kw = json.loads((folder / "schema.json").read_text())["buildings"][name]["pv"]["attributes"]
    with (folder / f"{name}.csv").open() as file:
        rows = list(csv.DictReader(file))
    return [
        (
            start,
            float(row["non_shiftable_load"]),
            float(row["solar_generation"]) * solar_kw["nominal_power"] / 1000,
        )
        for day in days
        for start in slots_of(day, ZONE, 60).starts
        for row in [rows[24 * (day - CITYLEARN_START).days + start.hour]]
    ]


def write_series(path, rows, header="time,inflexible_kwh,renewable_kwh"):
    lines = [",".join([start.isoformat(), *(f"{value:.4f}" for value in values)]) for start, *values in rows]
    path.write_text("\n".join([header, *lines, ""]))


def wait_for(condition, what, seconds=180):
    give_up = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < give_up, f"gave up waiting for {what}"
        time.sleep(0.05)
    return result


def invoke(*args):
    """A command in this process, which spares the seconds that its imports take."""
    return CliRunner().invoke(cli, list(map(str, args)), catch_exceptions=False)


def invoke_json(*args):
    result = invoke(*args, "--json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


class Site:
    def __init__(self, folder):
        self.folder, self.addresses, self._processes = folder, {}, {}

    def set_time(self, day, hour):
        set_clock(
            self.folder / "clock.json",
            datetime(day.year, day.month, day.day, hour, tzinfo=ZONE).timestamp(),
            0,
        )

    def configure(self, name, rpc, **keys):
        self.addresses[name] = invoke("key", self.folder / f"{name}.key").stdout.strip()
        own = {"rpc": rpc, "key_file": f"{name}.key", "state_dir": name, "clock_file": "clock.json"}
        if name != "aggregator":
            own["home"] = {"id": name, "battery": BATTERY}
        self.config(name).write_text(yaml.safe_dump(own | keys))
        return self.config(name)

    def config(self, name):
        return self.folder / f"{name}.yaml"

    def start(self, name, words=None, program=None):
        usual = ["aggregator", "run"] if name == "aggregator" else ["agent"]
        with (self.folder / f"{name}.log").open("a") as log:
            command = [
                sys.executable,
                *(program or ["-m", "wattmesh"]),
                *(words or [*usual, self.config(name)]),
            ]
            self._processes[name] = subprocess.Popen(command, stdout=log, stderr=log)

    def kill(self, name, how=signal.SIGKILL):
        process = self._processes.pop(name)
        process.send_signal(how)
        process.wait(60)

    def signal(self, name, number):
        self._processes[name].send_signal(number)

    def hold_at(self, name, condition):
        """Let a stopped service run in short bursts until `condition` holds, so the moment cannot slip by."""

        def burst():
            self.signal(name, signal.SIGCONT)
            time.sleep(0.05)
            self.signal(name, signal.SIGSTOP)
            return condition()

        self.wait_for(burst, f"the moment at which to hold {name}")

    def log(self, name):
        return (self.folder / f"{name}.log").read_text()

    def beat(self, name):
        try:
            return last_beat(self.folder / name)
        except WattmeshError:
            return {}

    def wait_for(self, condition, what):
        def checked():
            for name, process in self._processes.items():
                assert process.poll() is None, f"{name} has ended:\n{self.log(name)}"
            return condition()

        return wait_for(checked, what)

    def close(self):
        for name in list(self._processes):
            self.kill(name)
        for log in sorted(self.folder.glob("*.log")):
            print(f"--- {log.name}\n{log.read_text()}")
