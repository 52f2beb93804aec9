"""A researcher's files: meter readings, scenarios and results."""

import shutil
from datetime import datetime, timedelta
from pathlib import Path

from tests.release.losses import contents, lost_values

INVENTORY = Path(__file__).with_name("inventory.yaml")
METER_FILES = ["ash.csv", "birch.csv", "cedar.csv"]
OFF_CHAIN = ("--chain", "none", "--workers", 0)
IMPORT = ("import", *METER_FILES, "--timezone", "Europe/Madrid", "--demand-response", "18-20=0.15")
EDITED = """
version: 1
name: Edited by hand
timezone: Europe/Madrid
currency: EUR
series: ../imported/series.csv
encoding: utf-8
decimal: point
date_order: day-first
tariff: {energy_price: 0.3, feed_in_price: 0.05, peer_price: 0.15}
defaults:
  battery: {capacity_kwh: 5, wear_weight: 0.03}
homes: [ash, birch, {id: cedar, grid_limit_kw: 9}]
"""


def reading(hour, solar_kw):
    """Made-up import and export in kWh, for an hour counted from a midnight."""
    load = 0.4 + 0.05 * (hour % 7) + 1.2 * (17 <= hour % 24 < 22)
    net = load - solar_kw * max(0, 1 - abs(hour % 24 - 13) / 6)
    return round(max(net, 0), 3), round(max(-net, 0), 3)


def write_meter_file(path, first, days, solar_kw):
    rows = [
        "{:%Y-%m-%dT%H:%M},{},{}".format(first + timedelta(hours=hour), *reading(hour, solar_kw))
        for hour in range(24 * days)
    ]
    path.write_text("\n".join(["time,import_kwh,export_kwh", *rows, ""]))


def store(install, folder):
    for index, name in enumerate(METER_FILES):
        write_meter_file(folder / name, datetime(2025, 7, 1), 2, solar_kw=2 * index)
    install.json(folder, *IMPORT, "--out", "imported")
    (folder / "edited").mkdir()
    (folder / "edited" / "scenario.yaml").write_text(EDITED)
    install.json(folder, "init", "generated", "--homes", 4, "--days", 2)
    install.json(folder, "run", "imported", *OFF_CHAIN, "--out", "results")
    install.json(folder, "compare", "imported", "--workers", 0, "--out", "comparison")
    return folder


def lost_from_scenario(release, today, scenario, scratch):
    """What is missing when today's code loads a scenario and saves it again."""
    for name, install in (("release", release), ("today", today)):
        install.ask("save_again", scratch, scenario, name)
    return lost_values(contents(scratch / "release"), contents(scratch / "today"))


def copy_for(install, stored, scratch):
    return shutil.copytree(stored, scratch / install.root.name)
