"""A replay as files: replay.json, meters.csv and devices.csv."""

import csv
import io
import json
import math
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np

from wattmesh.replaying.recording import Trace
from wattmesh.replaying.result import ReplayResult
from wattmesh.simulation.export import write_result
from wattmesh_core.day import Vector
from wattmesh_core.reading.words import guarded

METER_COLUMNS = ("import_kwh", "export_kwh", "battery_kwh", "spilled_kwh")
_Series = Iterable[tuple[Sequence[str], Sequence[Vector]]]
"""Of one home and day: some labels, each with its columns."""


def meter_columns(trace: Trace) -> list[Vector]:
    return [np.maximum(trace.net_kwh, 0), np.maximum(-trace.net_kwh, 0), trace.stored_kwh, trace.spilled_kwh]


def write_replay(result: ReplayResult, folder: Path) -> None:
    def devices(trace: Trace) -> _Series:
        return [([name], (kwh, trace.levels[name])) for name, kwh in trace.kwh.items()]

    meters = _table(result, METER_COLUMNS, lambda trace: [([], meter_columns(trace))])
    write_result(folder / "meters.csv", meters)
    write_result(folder / "devices.csv", _table(result, ("device", "kwh", "level"), devices))
    write_result(folder / "replay.json", json.dumps(result.to_json(), indent=2) + "\n")


def _table(result: ReplayResult, header: Sequence[str], series: Callable[[Trace], _Series]) -> str:
    text = io.StringIO()
    rows = csv.writer(text, lineterminator="\n")
    rows.writerow(["time", "home", *header])
    for day in result.days:
        found = [(guarded(home), *each) for home, trace in day.live.items() for each in series(trace)]
        for slot, start in enumerate(day.slots.starts):
            for home, labels, columns in found:
                values = (float(column[slot]) for column in columns)
                cells = ["" if math.isnan(value) else f"{round(value, 6) + 0.0:.6f}" for value in values]
                rows.writerow([start.isoformat(timespec="minutes"), home, *labels, *cells])
    return text.getvalue()
