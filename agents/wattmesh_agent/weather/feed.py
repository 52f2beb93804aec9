"""The newest forecast from the home's source, kept up to date and over a restart."""

import tempfile
import threading
import time
from collections.abc import Mapping
from contextlib import suppress
from datetime import date
from functools import cache
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import ConfigDict

from wattmesh_agent.forecast import Measured
from wattmesh_agent.weather import open_meteo, roof
from wattmesh_agent.weather.config import WeatherConfig
from wattmesh_agent.weather.formats import read_forecast
from wattmesh_core.day import Slots, Vector
from wattmesh_core.errors import InputError
from wattmesh_core.series.intervals import Intervals
from wattmesh_core.series.local_time import DAY_SECONDS, HOUR_SECONDS
from wattmesh_core.series.repair import COVERED
from wattmesh_core.service.health import Fault, log
from wattmesh_core.service.state import File, Stored

RETRY_SECONDS = 600
FEWEST_REAL_SECONDS = 600
"""Between two requests, however fast the agent's clock runs. One counts as up to three of 10,000 a day."""
SAVE_SECONDS = 3 * HOUR_SECONDS
STALE_SECONDS = 2 * DAY_SECONDS
"""A judgement: by then the forecast for tomorrow is three days old, and little better than the mean."""


class Kept(Stored):
    model_config = ConfigDict(ser_json_inf_nan="constants")
    source: str
    taken: float
    columns: dict[str, tuple[list[float], list[float], list[float]]]


class Weather:
    """Any thread may call it. `version` rises when a forecast comes, and when one goes stale."""

    def __init__(self, config: WeatherConfig | None, folder: Path, state_dir: Path) -> None:
        self.version = 0
        self._config, self._lock = config, threading.RLock()
        self._place, self._topic = (config.place, config.topic) if config else (None, None)
        self._path = folder / config.file if config and config.file else None
        self._url = (config and config.url) or open_meteo.PUBLIC_URL
        self._store, self._source = File(state_dir / "weather.json", Kept), str(self._place or self._topic)
        self._columns: dict[str, Intervals] = {}
        self._fault, self._say = Fault("The weather forecast is back."), cache(log.warning)
        self._zone, self._stat = ZoneInfo("UTC"), object()
        self._messages: list[bytes] = []  # The last good one, and any refused one since.
        # On the agent's clock, and NaN until there is such a time.
        self._now = self._taken = self._saved = self._asked = np.nan
        self._not_before = 0.0
        if not config:
            log.info("No `weather` in home.yaml, so the home forecasts from its history alone.")
        elif not self._path:
            self._restore()
        if self._place:
            log.info("%s", open_meteo.CREDIT)

    @property
    def problem(self) -> str | None:
        with self._lock:
            ahead = (each.values[~(each.ends <= self._now)] for each in self._columns.values())
            if not self._config or any(np.isfinite(values).any() for values in ahead):
                return None
            if self._fault.message or (self._place and not self.version):
                return self._fault.message
            source = self._path or self._topic or "Open-Meteo"
            return f"No forecast for the time ahead has come from {source}. Check what should send it."

    def refresh(self, now: float) -> None:
        with self._lock:
            self._now = now
            if self._columns and np.isnan(self._taken):
                self._taken = now
            if self._path:
                self._read_file(self._path)
            elif self._columns and now - self._taken > STALE_SECONDS:
                self._columns, self.version = {}, self.version + 1
                log.warning("The weather forecast is two days old, so the home forecasts from its history.")
            wait = RETRY_SECONDS if self._fault.message else HOUR_SECONDS
            if self._place and not abs(now - self._asked) < wait and time.monotonic() >= self._not_before:
                self._asked, self._not_before = now, np.inf
                threading.Thread(target=self._fetch, args=(self._place,), daemon=True).start()

    def receive(self, payload: bytes) -> None:
        """An empty message only clears a retained one."""
        if payload and self._topic:
            with self._lock:
                self._read_message(payload, self._columns)
                self._messages = [*self._messages[:1], payload] if self._fault.message else [payload]
            self._save()

    def series(self, slots: Slots, history: Mapping[date, Measured]) -> dict[str, Vector]:
        self._learn_zone(ZoneInfo(str(slots.starts[0].tzinfo)))
        columns, found = self._columns, {}
        edges = int(slots.starts[0].timestamp()) + round(slots.dt * HOUR_SECONDS) * np.arange(len(slots) + 1)
        for name, share in (("renewable_kwh", Intervals.sums), ("outdoor_c", Intervals.means)):
            column = columns.get(name, Intervals(*np.empty((3, 0))))
            found[name] = np.where(column.coverage(edges) >= COVERED, share(column, edges), np.nan)
        if self._place and columns:
            kwh = roof.generation(columns, self._place, slots, history)
            if kwh is not None:
                found["renewable_kwh"] = kwh
            elif any((day.generation_kwh > 0).any() for day in history.values()):
                self._say(
                    "The meter does not yet show how the roof answers to the sun, so history forecasts it. "
                    f"That takes {roof.FEWEST_DAYS} days of readings, and the right place under `weather`."
                )
        return found

    def _learn_zone(self, zone: ZoneInfo) -> None:
        """Stamps without an offset are in the slots' zone, so what came before it was known is read again."""
        with self._lock:
            if zone == self._zone:
                return
            self._zone, self._stat = zone, object()
            if self._path:
                self._read_file(self._path)
            for payload in self._messages:
                self._read_message(payload, {})
                self._saved = np.nan
        if self._messages:
            self._save()

    def _read_message(self, payload: bytes, old: Mapping[str, Intervals]) -> None:
        try:
            with tempfile.TemporaryDirectory(prefix="wattmesh-") as folder:
                (path := Path(folder, "message")).write_bytes(payload)
                self._read(path, f"The message on {self._topic}", old)
        except OSError as error:
            self._fault.report(f"A forecast cannot be taken in ({error.strerror}). Check the disk.")

    def _read_file(self, path: Path) -> None:
        stat = None
        with suppress(OSError):
            stat = (found := path.stat()).st_mtime_ns, found.st_ctime_ns, found.st_size
        if stat != self._stat:
            self._stat = stat
            self._read(path, str(path), {})

    def _read(self, path: Path, name: str, old: Mapping[str, Intervals]) -> None:
        try:
            read = read_forecast(path, self._zone, lambda text: self._say(text.replace(str(path), name)))
            self._take({key: _with_past(new, old.get(key)) for key, new in read.items()})
        except InputError as error:
            self._fault.report(str(error).replace(str(path), name))

    def _fetch(self, place: tuple[float, float]) -> None:
        pause: float = 0 if open_meteo.is_loopback(self._url) else FEWEST_REAL_SECONDS
        try:
            self._take(open_meteo.fetch(self._url, place))
            self._save()
        except open_meteo.Unavailable as error:
            pause = max(pause, error.pause)
            self._fault.report(error)
        finally:
            self._not_before = time.monotonic() + pause

    def _take(self, columns: dict[str, Intervals]) -> None:
        with self._lock:
            old, self._columns, self._taken = self._columns, columns, self._now
            self.version += old.keys() != columns.keys() or not all(
                np.array_equal(old[name], columns[name], equal_nan=True) for name in old
            )
            self._fault.clear()

    def _save(self) -> None:
        with self._lock:
            if not self._columns or abs(self._taken - self._saved) < SAVE_SECONDS:
                return
            columns = {name: np.array(each).tolist() for name, each in self._columns.items()}
            kept, self._saved = Kept(source=self._source, taken=self._taken, columns=columns), self._taken
        try:
            self._store.save(kept)
        except OSError as error:
            self._say(f"{self._store.path}: cannot be written ({error.strerror}). Check space and rights.")

    def _restore(self) -> None:
        try:
            if (kept := self._store.load()) and kept.source == self._source:
                self._take({name: Intervals(*np.array(each)) for name, each in kept.columns.items()})
                self._taken = self._asked = kept.taken
        except (InputError, ValueError):
            log.warning("%s: cannot be read. The next forecast replaces it.", self._store.path)


def _with_past(new: Intervals, old: Intervals | None) -> Intervals:
    """Solcast's forecast begins when it is made, so the hours before it stay as they were."""
    if old is None:
        return new
    before = (old.ends <= new.starts[0]) & (old.starts >= new.starts[0] - DAY_SECONDS)
    return Intervals(*np.hstack([np.array(old)[:, before], new]))
