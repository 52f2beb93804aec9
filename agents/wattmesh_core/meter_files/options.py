"""What a user can tell the reader about a file. None means: as the file suggests."""

from dataclasses import dataclass
from typing import Literal
from zoneinfo import ZoneInfo

from wattmesh_core.reading.numbers import DecimalMark
from wattmesh_core.reading.stamps import DateOrder


@dataclass(frozen=True)
class ReadOptions:
    timezone: ZoneInfo | None = None
    unit: str | None = None
    stamp: Literal["start", "end"] | None = None
    cumulative: bool | None = None
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    encoding: str | None = None
    sheet: str | None = None
    table: int | None = None
    """Which of the tables in a sheet, from 1."""
    home_columns: bool = False
    """Each column of values is one home's."""
    columns: tuple[tuple[str, str], ...] = ()
    """Pairs of a role (time, hour, end, home, ignore, or a channel's) and a column, or a word in one."""
    solar_kw: float | None = None
    repeats: Literal["refuse", "first", "last"] = "refuse"
