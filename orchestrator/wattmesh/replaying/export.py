"""A replay as files: replay.json and meters.csv."""

import csv
import io
import json
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

from wattmesh.replaying.result import ReplayResult
from wattmesh.simulation.export import write_result
from wattmesh_core.reading.words import guarded

METER_COLUMNS = ("time", "home", "import_kwh", "export_kwh", "battery_kwh")


def meter_rows(result: ReplayResult) -> Iterator[tuple[datetime, str, float, float, float | None]]:
    """What each meter showed with the live market, and the battery's charge at the slot's end."""
    for day in result.days:
        for slot, start in enumerate(day.slots.starts):
            for home, trace in day.live.items():
                net, battery = float(trace.net_kwh[slot]), trace.levels.get("battery_kwh")
                yield (
                    start,
                    home,
                    max(net, 0.0),
                    max(-net, 0.0),
                    None if battery is None else float(battery[slot]),
                )


def write_replay(result: ReplayResult, folder: Path) -> None:
    text = io.StringIO()
    rows = csv.writer(text, lineterminator="\n")
    rows.writerow(METER_COLUMNS)
    for start, home, *values in meter_rows(result):
        cells = ["" if value is None else f"{round(value, 6) + 0.0:.6f}" for value in values]
        rows.writerow([start.isoformat(timespec="minutes"), guarded(home), *cells])
    write_result(folder / "meters.csv", text.getvalue())
    write_result(folder / "replay.json", json.dumps(result.to_json(), indent=2) + "\n")
