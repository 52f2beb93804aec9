"""The time of the market: the device's own, or a fast one that services share through a file."""

import json
import time
from datetime import date, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

from wattmesh_core.errors import InputError
from wattmesh_core.files import write_atomic

VERSION = 1
HOUR_SECONDS = 3600


class Clock:
    def __init__(self, path: Path | None = None) -> None:
        self._path = path

    def now(self) -> float:
        """Unix seconds."""
        if self._path is None:
            return time.time()
        return read_clock(self._path)[0]

    def speed(self) -> float:
        return read_clock(self._path)[1] if self._path else 1.0

    def local(self, zone: ZoneInfo) -> datetime:
        return datetime.fromtimestamp(self.now(), zone)

    def today(self, zone: ZoneInfo) -> date:
        return self.local(zone).date()


def read_clock(path: Path) -> tuple[float, float]:
    """The time now, and the speed."""
    try:
        saved = json.loads(path.read_bytes())
        if saved["version"] == VERSION:
            return saved["time"] + saved["speed"] * (time.time() - saved["set_at"]), saved["speed"]
    except (OSError, ValueError, KeyError, TypeError):
        pass
    raise InputError(
        f"{path}: this is no readable clock file. Make it with: wattmesh clock {path} --set TIME"
    )


def set_clock(path: Path, now: float, speed: float) -> None:
    write_atomic(path, json.dumps({"version": VERSION, "time": now, "speed": speed, "set_at": time.time()}))
