"""Small scenarios for tests, built without the product's writer."""

from dataclasses import astuple
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from wattmesh.scenario import load_scenario
from wattmesh_core.errors import InputError

BERLIN = ZoneInfo("Europe/Berlin")
TOP = "timezone: Europe/Berlin\ntariff: {energy_price: 0.3}\n"
YAML = TOP + "homes:\n- id: a\n- id: b\n"


def stamps(first="2025-07-14", hours=24, minutes=60):
    start = datetime.fromisoformat(first).replace(tzinfo=BERLIN).astimezone(UTC)
    return [(start + timedelta(minutes=m)).astimezone(BERLIN) for m in range(0, hours * 60, minutes)]


def series(times=None, homes="ab", spell=lambda time: time.isoformat(timespec="minutes"), **columns):
    """Home number h uses h + slot/100 kWh. Further columns are constants, or functions of home and slot."""
    lines = [",".join(["time", "home", "inflexible_kwh", *columns])]
    for number, home in enumerate(homes):
        for slot, time in enumerate(times or stamps()):
            more = [str(cell(home, slot) if callable(cell) else cell) for cell in columns.values()]
            lines.append(",".join([spell(time), home, f"{number + slot / 100:.2f}", *more]))
    return "\n".join(lines) + "\n"


def with_line(text, number, line):
    lines = text.split("\n")
    lines[number - 1 : number] = [] if line is None else [line]
    return "\n".join(lines)


def load(folder, yaml=YAML, csv=None):
    for name, content in (("scenario.yaml", yaml), ("series.csv", series() if csv is None else csv)):
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return load_scenario(folder)


def refusal(folder, yaml=YAML, csv=None):
    with pytest.raises(InputError) as caught:
        load(folder, yaml, csv)
    return str(caught.value).replace(f"{folder}/", "")


def column(scenario, home, name="inflexible_kwh"):
    return np.concatenate([getattr(day.forecasts[home], name) for day in scenario.days]).tolist()


def content(scenario):
    """All that a market would use, in a form that `==` compares."""

    def plain(record):
        return [np.asarray(value).tolist() for value in astuple(record)]

    return [home.model_dump() for home in scenario.homes], [
        (
            [start.isoformat() for start in day.slots.starts],
            day.slots.dt,
            plain(day.tariff),
            {home: plain(forecast) for home, forecast in day.forecasts.items()},
        )
        for day in scenario.days
    ]
