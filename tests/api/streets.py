"""Scenario files of a few homes, small enough to work out by hand."""

import csv

import numpy as np
import yaml
from tests.scenario.samples import stamps

COLUMNS = ("inflexible_kwh", "renewable_kwh", "outdoor_c")
NEIGHBOURS = {"ash": {"inflexible_kwh": 1}, "birch": {"inflexible_kwh": 2}}


def write_street(folder, homes, times=None, top=None, **tariff):
    """`homes` gives each id its devices and columns. A column is one number, or 24 by local hour."""
    folder.mkdir(parents=True, exist_ok=True)
    settings = {
        "timezone": "Europe/Berlin",
        **(top or {}),
        "tariff": {"energy_price": 0.2, "feed_in_price": 0.05, **tariff},
        "homes": [
            {"id": home, **{key: value for key, value in keys.items() if key not in COLUMNS}}
            for home, keys in homes.items()
        ],
    }
    (folder / "scenario.yaml").write_text(yaml.safe_dump(settings, allow_unicode=True), encoding="utf-8")
    with (folder / "series.csv").open("w", encoding="utf-8", newline="") as file:
        rows = csv.writer(file)
        rows.writerow(["time", "home", *COLUMNS])
        for home, keys in homes.items():
            columns = [np.broadcast_to(keys.get(name, 0), 24) for name in COLUMNS]
            for time in times or stamps():
                rows.writerow([time.isoformat(), home, *(column[time.hour] for column in columns)])
    return folder


def during(hours, value, otherwise=0):
    return [value if hour in hours else otherwise for hour in range(24)]


# From 10 to 14 it has 2 kWh an hour to spare, and its neighbours need 3. So the price is the grid's 0.20,
# and it gains 8 * (0.20 - 0.05) = 1.20 a day over feeding in.
SUNNY = {"inflexible_kwh": 1, "renewable_kwh": during(range(10, 14), 3)}
STREET = {"sunny": SUNNY, **NEIGHBOURS}
