"""Made-up meter files, and the command as a user runs it."""

import json
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
from click.testing import CliRunner

from wattmesh.cli import cli
from wattmesh.scenario import load_scenario
from wattmesh.scenario.model import LOAD_COLUMNS

BERLIN = ("--timezone", "Europe/Berlin")


def wattmesh(*words):
    return CliRunner().invoke(cli, list(map(str, words)), catch_exceptions=False)


@dataclass
class Result:
    report: dict
    folder: object

    def __post_init__(self):
        self.scenario = load_scenario(self.folder)
        self.ids = [home["id"] for home in self.report["homes"]]
        self.warnings = "\n".join(self.report["warnings"])
        self.assumed = "\n".join(self.report["assumptions"])

    def totals(self, home=0):
        """Consumption, generation, import and export."""
        return tuple(self.report["homes"][home].values())[1:]

    def column(self, name, home=0):
        return np.concatenate([getattr(day.forecasts[self.ids[home]], name) for day in self.scenario.days])

    def load(self, home=0):
        return sum(self.column(name, home) for name in LOAD_COLUMNS)


class Desk:
    """A folder to save files in and import them from."""

    def __init__(self, folder):
        self.folder, self.count = folder, 0

    def save(self, content, name="meter.csv"):
        path = self.folder / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    def _call(self, file, options):
        self.count += 1
        out = self.folder / f"out-{self.count}"
        file = self.save(file) if isinstance(file, str | bytes) else file
        return wattmesh("import", file, *options, "--out", out, "--json"), out

    def take(self, file, *options):
        done, out = self._call(file, options)
        assert done.exit_code == 0, done.output
        return Result(json.loads(done.stdout), out)

    def refusal(self, file, *options):
        done, out = self._call(file, options)
        assert (done.exit_code, done.stdout, out.exists()) == (2, "", False), done.output
        return done.stderr.replace(f"{self.folder}/", "")


def clock(first="2025-07-14", count=24, minutes=60):
    return [datetime.fromisoformat(first) + timedelta(minutes=minutes * n) for n in range(count)]


def wiggle(count):
    """Values that neither rise throughout nor repeat from slot to slot."""
    return [(7 * n % 11 + 1) / 10 for n in range(count)]


def table(times, values, header="time,kWh", spell="{:%Y-%m-%d %H:%M},{}"):
    return "\n".join([header, *(spell.format(*row) for row in zip(times, values, strict=True))]) + "\n"


def pecan_street():
    """Home 26 has solar, a car and a pool; home 77 has none. Columns are not in the usual order."""
    lines = ["dataid,local_15min,leg1v,solar2,air1,car1,clotheswasher1,grid,poolpump1,solar,furnace1,drye1"]
    for time in clock("2018-11-21", 96, 15):
        solar = 4.0 if 10 <= time.hour < 14 else -0.004
        car = 3.0 if time.hour == 22 else 0
        lines.append(f"26,{time}-06,121.5,,0.5,{car},0.1,{1.5 + car - solar:.3f},0.2,{solar},0.1,")
        lines.append(f"77,{time}-06,122.5,,,,,0.8,,,,0.3")
    return "\n".join(lines) + "\n"


def green_button(readings, kind="<uom>72</uom>", prolog=""):
    rows = "".join(
        f"<e:IntervalReading><e:timePeriod><e:duration>{length}</e:duration><e:start>{start}</e:start>"
        f"</e:timePeriod><e:value>{value}</e:value></e:IntervalReading>\n"
        for start, length, value in readings
    )
    return (
        f'<?xml version="1.0"?>{prolog}<feed xmlns="http://www.w3.org/2005/Atom" xmlns:e="http://naesb.org/espi">'
        f"<entry><content><e:ReadingType>{kind}</e:ReadingType></content></entry>\n"
        f"<entry><content><e:IntervalBlock>{rows}</e:IntervalBlock></content></entry></feed>"
    )


def history(**sensors):
    """Each sensor's states, hour by hour."""
    rows = (
        f"sensor.{name},{state},{time:%Y-%m-%dT%H:%M:%S}.000Z"
        for name, states in sensors.items()
        for time, state in zip(clock(count=len(states)), states, strict=True)
    )
    return "\n".join(["entity_id,state,last_changed", *rows]) + "\n"
