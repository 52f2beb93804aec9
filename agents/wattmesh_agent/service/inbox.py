"""Meter readings that arrive over MQTT, kept in SQLite so that a restart loses none."""

import json
import math
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np

from wattmesh_agent.day import Slots, Vector
from wattmesh_agent.reading.stamps import parse_stamp
from wattmesh_agent.reading.words import quote
from wattmesh_agent.series.intervals import Intervals
from wattmesh_agent.service.columns import (
    LONGEST_GAP_SECONDS,
    METER_COLUMNS,
    SIGNED_COLUMNS,
    from_totals,
    on_slots,
)

VERSION = 1
KEPT_SECONDS = 70 * 24 * 3600
_KEYS = ("time", "minutes", *METER_COLUMNS)


class Inbox:
    """The stored MQTT readings of one home. A row of running totals has a length of zero."""

    def __init__(self, folder: Path, *, cumulative: bool) -> None:
        self._path, self._cumulative = folder / f"readings-v{VERSION}.sqlite", cumulative

    def take(self, payload: bytes, now: float, *, retained: bool = False) -> None:
        """Store a message. Raises ValueError, with the fix, if it is no reading."""
        message = _parse(payload)
        values = [_number(message, name) for name in METER_COLUMNS]
        seconds = 0.0 if self._cumulative else 60 * (_number(message, "minutes") or 0)
        if not (self._cumulative or 0 < seconds <= LONGEST_GAP_SECONDS):
            raise ValueError(
                "it needs `minutes`, the interval's length; for totals, set `values: cumulative`"
            )
        if "time" in message:
            stamp = parse_stamp(str(message["time"]), "day-first")
            if stamp.tzinfo is None:
                raise ValueError("its time has no offset. Write it like 2025-07-01T13:00+02:00")
            start = stamp.timestamp()
        elif retained:
            return  # The broker may have held it for any length of time.
        elif self._cumulative:
            start = now
        else:
            raise ValueError("it needs `time`, the interval's start")
        with self._database() as database:
            database.execute(
                "DELETE FROM readings WHERE start < ? OR (start BETWEEN ? AND ? AND start < ? AND stop > ?)",
                (now - KEPT_SECONDS, start - LONGEST_GAP_SECONDS, start + seconds, start + seconds, start),
            )
            database.execute(
                "REPLACE INTO readings VALUES (?,?,?,?,?,?,?)", (start, start + seconds, *values)
            )

    def by_slot(self, slots: Slots) -> dict[str, Vector]:
        first, last = (slots.starts[end].timestamp() for end in (0, -1))
        rows = []
        if self._path.exists():
            with self._database() as database:
                rows = database.execute(
                    "SELECT * FROM readings WHERE start BETWEEN ? AND ? AND (stop = start) = ? ORDER BY 1",
                    (first - LONGEST_GAP_SECONDS, last + 2 * LONGEST_GAP_SECONDS, self._cumulative),
                ).fetchall()
        starts, ends, *values = np.array(rows, dtype=float).reshape(-1, len(_KEYS)).T
        columns = {
            name: from_totals(name, starts, column) if self._cumulative else Intervals(starts, ends, column)
            for name, column in zip(METER_COLUMNS, values, strict=True)
            if name == "import_kwh" or np.isfinite(column).any()
        }
        return on_slots(columns, slots)

    @contextmanager
    def _database(self) -> Iterator[sqlite3.Connection]:
        self._path.touch(mode=0o600)
        with closing(sqlite3.connect(self._path, timeout=30)) as database, database:
            columns = ", ".join(METER_COLUMNS)
            database.execute(f"CREATE TABLE IF NOT EXISTS readings (start REAL PRIMARY KEY, stop, {columns})")
            yield database


def _parse(payload: bytes) -> dict[str, object]:
    try:
        message = json.loads(payload[:10_000])
    except (ValueError, RecursionError):
        message = None
    if isinstance(message, int | float):
        return {"import_kwh": message}
    if not isinstance(message, dict) or message.get("import_kwh") is None:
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
