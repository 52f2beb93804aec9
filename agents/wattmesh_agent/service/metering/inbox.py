"""Meter readings that arrive over MQTT, kept in SQLite so that a restart loses none."""

import json
import math
import re
import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from wattmesh_agent.service.metering.columns import METER_COLUMNS, SIGNED_COLUMNS, from_totals, on_slots
from wattmesh_core.day import Slots, Vector
from wattmesh_core.reading.stamps import parse_stamp
from wattmesh_core.reading.words import quote
from wattmesh_core.series.intervals import Intervals
from wattmesh_core.series.local_time import DAY_SECONDS
from wattmesh_core.series.repair import Column
from wattmesh_core.service.health import log

VERSION = 1
KEPT_SECONDS = 70 * DAY_SECONDS
_GAP_SECONDS = 3900
"""A little more than the longest slot."""
_lock = threading.RLock()
_KEYS = ("time", "minutes", *METER_COLUMNS)
_BARE_WORD = re.compile(rb'(?<=":)\s*(unavailable|unknown|None|nan)(?=\s*[,}])')
"""What a template writes for a sensor that is down, if it puts no quotes around the value."""


class Inbox:
    """The stored MQTT readings of one home. A row of running totals has a length of zero."""

    def __init__(self, folder: Path, *, cumulative: bool) -> None:
        self._path, self._cumulative = folder / f"readings-v{VERSION}.sqlite", cumulative
        self.is_behind = False
        """Whether the last reading had waited in the broker's queue."""

    def take(self, payload: bytes, now: float, *, retained: bool = False) -> str | None:
        """Store a message, and say which of its values was left out, if any.

        Raises ValueError, with the fix, if it is no reading.
        """
        message = _parse(payload)
        values, faults = [], []
        for name in METER_COLUMNS:
            try:
                values.append(_number(message, name))
            except ValueError as error:
                values.append(None)
                faults.append(str(error))
        if all(value is None for value in values):
            raise ValueError(faults[0])
        seconds = 0.0 if self._cumulative else 60 * (_number(message, "minutes") or 0)
        if not (self._cumulative or 0 < seconds <= DAY_SECONDS):
            raise ValueError(
                "it needs `minutes`, the interval's length; for totals, set `values: cumulative`"
            )
        if "time" in message:
            stamp = parse_stamp(str(message["time"]), "day-first")
            if stamp.tzinfo is None:
                raise ValueError("its time has no offset. Write it like 2025-07-01T13:00+02:00")
            start = stamp.timestamp()
        elif retained:
            return None  # The broker may have held it for any length of time.
        elif self._cumulative:
            start = now
        else:
            raise ValueError("it needs `time`, the interval's start")
        stop, self.is_behind = start + seconds, now - start - seconds > _GAP_SECONDS / 4
        ((last,),) = self._query(
            ("SELECT max(stop) FROM readings WHERE start = (SELECT max(start) FROM readings)", ()),
            (
                "DELETE FROM readings WHERE start < ? OR (start BETWEEN ? AND ? AND start < ? AND stop > ?)",
                (now - KEPT_SECONDS, start - DAY_SECONDS, stop, stop, start),
            ),
            ("REPLACE INTO readings VALUES (?,?,?,?,?,?,?)", (start, stop, *values)),
        )
        if last and start - last > _GAP_SECONDS:
            log.warning(
                "No meter readings came for %.1f hours before this one. If they were sent, the broker's "
                "queue was full: in Mosquitto, raise max_queued_messages.",
                (start - last) / 3600,
            )
        return faults[0] if faults else None

    def by_slot(self, slots: Slots) -> dict[str, Vector]:
        return on_slots(self.columns(slots), slots)

    def columns(self, slots: Slots, span: tuple[float, float] | None = None) -> dict[str, Column]:
        """The readings around a day, or around a `span` of Unix times."""
        first, last = span or (slots.starts[0].timestamp(), slots.starts[-1].timestamp())
        query = "SELECT * FROM readings WHERE start BETWEEN ? AND ? AND (stop = start) = ? ORDER BY 1"
        around = first - DAY_SECONDS, last + 2 * DAY_SECONDS, self._cumulative
        rows = self._query((query, around)) if self._path.exists() else []
        starts, ends, *values = np.array(rows, dtype=float).reshape(-1, len(_KEYS)).T
        return {
            name: from_totals(name, starts, column)
            if self._cumulative
            else Column(Intervals(starts, ends, column))
            for name, column in zip(METER_COLUMNS, values, strict=True)
            if name == "import_kwh" or np.isfinite(column).any()
        }

    def _query(self, *statements: tuple[str, tuple[object, ...]]) -> list[Any]:
        """The rows of the first, with all in one transaction."""
        with _lock:
            try:
                with self._database() as database:
                    first, *_ = (database.execute(*each).fetchall() for each in statements)
                return first
            except sqlite3.DatabaseError as error:
                if error.sqlite_errorcode & 0xFF not in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
                    raise
                self._set_aside()
                return self._query(*statements)

    def _set_aside(self) -> None:
        """What can be read from either end of a damaged file goes into a new one."""
        aside, rows = self._path.rename(self._path.with_suffix(f".damaged-{time.time_ns()}")), []
        for order in ("ASC", "DESC"):
            with suppress(sqlite3.DatabaseError), closing(sqlite3.connect(aside)) as damaged:
                for row in damaged.execute(f"SELECT * FROM readings ORDER BY rowid {order}"):
                    rows.append(row)
        with self._database() as database:
            database.executemany("REPLACE INTO readings VALUES (?,?,?,?,?,?,?)", rows)
        log.warning(
            "%s was damaged, and is now %s. %d readings were saved.", self._path, aside.name, len(set(rows))
        )

    @contextmanager
    def _database(self) -> Iterator[sqlite3.Connection]:
        if not self._path.exists():
            self._path.touch(mode=0o600)
        with closing(sqlite3.connect(self._path, timeout=30)) as database, database:
            # As safe as making and deleting the journal for each reading, with half the wear on a card.
            database.execute("PRAGMA journal_mode = PERSIST")
            columns = ", ".join(METER_COLUMNS)
            database.execute(f"CREATE TABLE IF NOT EXISTS readings (start REAL PRIMARY KEY, stop, {columns})")
            yield database


def _parse(payload: bytes) -> dict[str, object]:
    try:
        message = json.loads(_BARE_WORD.sub(rb'"\1"', payload[:10_000]))
    except (ValueError, RecursionError):
        message = None
    if isinstance(message, int | float):
        return {"import_kwh": message}
    if not isinstance(message, dict) or "import_kwh" not in message:
        raise ValueError('it must be JSON such as {"import_kwh": 1.5, "export_kwh": 0}')
    for key in message.keys() - _KEYS:
        raise ValueError(f"the key {quote(key)} is unknown. The keys are {', '.join(_KEYS)}")
    return message


def _number(message: dict[str, object], name: str) -> float | None:
    if name not in message:
        return None
    try:
        number = float(str(message[name]))
    except ValueError:
        number = math.nan
    if not (-1e9 if name in SIGNED_COLUMNS else 0) <= number <= 1e9:
        raise ValueError(
            f"{name} is {quote(str(message[name]))}. Send a number, with each direction positive"
        )
    return number
