"""What a user can tell the importer. None means: as the files suggest."""

from dataclasses import dataclass
from datetime import date
from typing import Literal
from zoneinfo import ZoneInfo

from wattmesh_agent.reading.numbers import DecimalMark
from wattmesh_agent.reading.stamps import DateOrder


@dataclass(frozen=True)
class Options:
    timezone: ZoneInfo | None = None
    unit: str | None = None
    stamp: Literal["start", "end"] | None = None
    cumulative: bool | None = None
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    encoding: str | None = None
    sheet: str | None = None
    columns: tuple[tuple[str, str], ...] = ()
    """Pairs of a role (time, end, home, or that of a channel) and the name of a column."""
    solar_kw: float | None = None
    names: tuple[str, ...] = ()
    homes: int | None = None
    slot: int | None = None
    first_day: date | None = None
    last_day: date | None = None
    gaps: Literal["fill", "zero", "refuse"] = "fill"
    repeats: Literal["refuse", "first", "last"] = "refuse"
    shiftable: float = 0
    curtailable: float = 0
    energy_price: float | None = None
    feed_in_price: float | None = None
    peak_price: float = 0
    demand_response: tuple[tuple[float, float, float], ...] = ()
    """First hour, last hour and price."""
    currency: str | None = None
