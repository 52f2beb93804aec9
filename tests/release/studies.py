"""A researcher's files: meter readings, scenarios and results."""

import shutil
from datetime import datetime, timedelta
from pathlib import Path

import yaml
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
# Five days, with the keys that came with version 2.
RECORDED = """
timezone: Europe/Madrid
series: series.csv
tariff: {peak_price: 0}
prices:
  file: prices.csv
  unit: MWh
  column: day ahead
  sequence: 1
  energy: {factor: 1.1, markup: 0.15, tax: 0.19}
  feed_in: {factor: 0.5}
feeder: {import_kw: 20, export_kw: 15}
homes:
  - ash
  - {id: birch, battery: {capacity_kwh: 5, reserve_kwh: 0.5}}
  - {id: cedar, battery: {capacity_kwh: 8}}
"""
REPLAY = ("replay", "recorded", "--from", "2025-07-04", "--workers", 0)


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


def write_recording(folder):
    series, prices = ["time,home,inflexible_kwh,renewable_kwh"], ["time,day ahead,intraday"]
    for hour in range(24 * 5):
        time = f"{datetime(2025, 7, 1) + timedelta(hours=hour):%Y-%m-%dT%H:%M}+02:00"
        prices.append(f"{time},{40 + hour % 5 + 90 * (17 <= hour % 24 < 22)},0")
        series += [
            "{},{},{},{}".format(time, name, *reading(hour, solar_kw))
            for name, solar_kw in (("ash", 0), ("birch", 2), ("cedar", 4))
        ]
    folder.mkdir()
    (folder / "scenario.yaml").write_text(RECORDED)
    for name, lines in (("series", series), ("prices", prices)):
        (folder / f"{name}.csv").write_text("\n".join([*lines, ""]))


def store(install, folder, version):
    for index, name in enumerate(METER_FILES):
        write_meter_file(folder / name, datetime(2025, 7, 1), 2, solar_kw=2 * index)
    inventory = yaml.safe_load(INVENTORY.read_bytes())
    if version >= 2:
        inventory["all"]["vars"] |= {"wattmesh_retain_days": 400, "wattmesh_osaka_block": 1000}
    (folder / "inventory.yaml").write_text(yaml.safe_dump(inventory))
    install.json(folder, *IMPORT, "--out", "imported")
    (folder / "edited").mkdir()
    (folder / "edited" / "scenario.yaml").write_text(EDITED)
    install.json(folder, "init", "generated", "--homes", 4, "--days", 2)
    install.json(folder, "run", "imported", *OFF_CHAIN, "--out", "results")
    install.json(folder, "compare", "imported", "--workers", 0, "--out", "comparison")
    return folder


def replay(install, folder):
    """Replays the recorded days into the folder `replayed`, and returns what the command prints."""
    write_recording(folder / "recorded")
    return install.json(folder, *REPLAY, "--out", "replayed")


def lost_from_scenario(release, today, scenario, scratch):
    """What is missing when today's code loads a scenario and saves it again."""
    for name, install in (("release", release), ("today", today)):
        install.ask("save_again", scratch, scenario, name)
    return lost_values(contents(scratch / "release"), contents(scratch / "today"))


def copy_for(install, stored, scratch):
    return shutil.copytree(stored, scratch / install.root.name)
