"""A car's real charging sessions, from a CSV file."""

import math
from collections.abc import Sequence
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

from wattmesh_core.errors import InputError
from wattmesh_core.reading.numbers import parse_number
from wattmesh_core.reading.stamps import parse_stamp
from wattmesh_core.reading.table import find_table, match_header, read_blocks
from wattmesh_core.reading.words import some

_COLUMNS = ("plugged_in", "unplugged", "kwh")
_WEEK = timedelta(weeks=1)


class Session(NamedTuple):
    plugged_in: datetime
    unplugged: datetime
    kwh: float


def read_sessions(path: Path, driver: str | None) -> list[Session]:
    table, found = find_table(path, _COLUMNS), dict[str, list[Session]]()
    places = match_header(table, ("driver", *_COLUMNS), _COLUMNS, lambda _: None, lambda _: None)
    for block in read_blocks(table):
        for line, *cells in zip(block.lines, *block.columns, strict=True):
            row = {name: cells[at].strip() for name, at in places.items()}
            try:
                comes, goes = (parse_stamp(row[name], "day-first") for name in _COLUMNS[:2])
                kwh = parse_number(row["kwh"])
                if not (0 <= kwh < math.inf and (goes - comes).total_seconds() > 0):
                    raise ValueError("a session ends after it begins, and its kwh is not negative")
            except (ValueError, TypeError) as error:
                raise InputError(f"{path}:{line}: {error}. Correct or remove this row.") from None
            found.setdefault(row.get("driver", ""), []).append(Session(comes, goes, kwh))
    driver = next(iter(found)) if driver is None and len(found) == 1 else driver
    if driver not in found:
        raise InputError(f"{path}: has sessions of {some(found) or 'nobody'}. Name one as actual.driver.")
    return sorted(found[driver], key=lambda session: session.plugged_in.replace(tzinfo=None))


def timed(sessions: Sequence[Session], start: datetime) -> list[tuple[float, float, float]]:
    """In Unix time, from `start` on. Those of another year move by whole weeks, to begin just before it."""
    begins, first, last = (time.replace(tzinfo=None) for time in (start, sessions[0][0], sessions[-1][1]))
    shift = timedelta() if first - 4 * _WEEK <= begins <= last else (begins - first) // _WEEK * _WEEK

    def unix(time: datetime) -> float:
        return (time + shift).replace(tzinfo=time.tzinfo or start.tzinfo).timestamp()

    return [(unix(comes), unix(goes), kwh) for comes, goes, kwh in sessions if unix(goes) > start.timestamp()]
