"""The market benchmark: each protocol and a central solve, on the same communities, in one run."""

import json
import select
import subprocess
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import psutil

from wattmesh.bench.market_trial import CENTRAL, Trial
from wattmesh_core.errors import WattmeshError

SAMPLE_SECONDS = 0.2


def measure(trial: Trial) -> dict[str, Any]:
    """`seconds` runs from the start of Python to the result. Memory is the peak of all processes' RSS."""
    began, peak = time.monotonic(), 0
    with subprocess.Popen(trial.command(), stdout=subprocess.PIPE, start_new_session=True) as process:
        assert process.stdout is not None
        try:
            while not select.select([process.stdout], [], [], SAMPLE_SECONDS)[0]:
                peak = max(peak, _resident_bytes(process.pid))
            seconds = time.monotonic() - began
            peak = max(peak, _resident_bytes(process.pid))
            output = process.stdout.read()
        except BaseException:
            process.kill()  # Its workers and nodes end with it.
            raise
    if process.returncode:
        raise WattmeshError(f"the {trial.method} trial with {trial.homes} homes failed; see above.")
    figures = {"method": trial.method, "homes": trial.homes, "seconds": seconds, "memory_mb": peak / 1e6}
    return figures | dict(json.loads(output))


def measure_all(
    trial: Trial, protocols: Sequence[str], progress: Callable[[str], None]
) -> list[dict[str, Any]]:
    """The central solve, then each protocol with its gap to it."""
    rows = []
    for method in (CENTRAL, *protocols):
        progress(f"{trial.homes} homes: {method}")
        rows.append(measure(replace(trial, method=method)))
    optimum = rows[0]["total_cost"]
    return [row | {"gap": (row["total_cost"] - optimum) / (abs(optimum) or 1)} for row in rows]


def _resident_bytes(pid: int) -> int:
    total = 0
    with suppress(psutil.Error):
        root = psutil.Process(pid)
        for process in (root, *root.children(recursive=True)):
            with suppress(psutil.Error):
                total += process.memory_info().rss
    return total
