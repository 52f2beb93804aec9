"""The time and memory of `wattmesh import`, as a process of its own, on a made-up file."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv

from wattmesh_core.errors import WattmeshError
from wattmesh_core.series.estimates import HOUSEHOLD, SUN

_SLOTS_PER_HOUR = 4


def measure(homes: int, days: int) -> dict[str, float]:
    """Time an import, with its start-up and writing, and check its totals against the file's."""
    with tempfile.TemporaryDirectory(prefix="wattmesh-") as folder:
        file, result, log = (Path(folder, name) for name in ("meters.csv", "result.json", "log"))
        expected = write_meters(file, homes, days)
        command = [sys.executable, "-c", "from wattmesh.cli import main; main()", "import", str(file)]
        command += ["--out", str(Path(folder, "street")), "--timezone", "Europe/Berlin", "--json"]
        began = time.perf_counter()
        with (
            result.open("w") as out,
            log.open("w") as err,
            subprocess.Popen(command, stdout=out, stderr=err) as run,
        ):
            _, status, usage = os.wait4(run.pid, 0)
        seconds = time.perf_counter() - began
        if status:
            raise WattmeshError(f"the import failed: {log.read_text().strip()}")
        found = sum(home["consumption_kwh"] for home in json.loads(result.read_text())["homes"])
        if not np.isclose(found, expected, rtol=1e-9, atol=0):
            raise WattmeshError(f"the import found {found} kWh in a file of {expected} kWh.")
        return {
            "homes": homes,
            "rows": homes * days * 24 * _SLOTS_PER_HOUR,
            "file_mb": file.stat().st_size / 1e6,
            "seconds": seconds,
            "cpu_seconds": usage.ru_utime + usage.ru_stime,
            "memory_mb": usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6,
        }


def write_meters(path: Path, homes: int, days: int) -> float:
    """Write quarter-hours, with a row missing now and then, and return the kWh consumed."""
    random = np.random.default_rng(1)
    slots = np.arange(days * 24 * _SLOTS_PER_HOUR)
    hours = slots // _SLOTS_PER_HOUR % 24
    times = np.datetime64("2024-12-31T23:00") + slots * (60 // _SLOTS_PER_HOUR)
    stamps = pa.array(np.datetime_as_string(times, timezone="UTC").tolist())
    total = 0.0
    with path.open("wb") as file:
        file.write(b"time,home,consumption_kwh,generation_kwh\n")
        for home in range(homes):
            used = (HOUSEHOLD[hours] * random.gamma(2, 0.04, len(slots))).round(4)
            made = (SUN[hours] * random.uniform(0, 1, len(slots))).round(4)
            kept = random.random(len(slots)) > 1e-4
            total += used[kept].sum()
            rows = pa.table(
                [stamps, pa.repeat(f"home-{home + 1}", len(slots)), used, made], names=list("abcd")
            )
            csv.write_csv(
                rows.filter(kept), file, csv.WriteOptions(include_header=False, quoting_style="none")
            )
    return total
