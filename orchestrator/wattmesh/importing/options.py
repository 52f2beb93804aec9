"""What a user can tell the importer. None means: as the files suggest."""

from dataclasses import dataclass
from datetime import date
from typing import Literal

from wattmesh_agent.meter_files.options import ReadOptions


@dataclass(frozen=True)
class Options(ReadOptions):
    names: tuple[str, ...] = ()
    homes: int | None = None
    slot: int | None = None
    first_day: date | None = None
    last_day: date | None = None
    gaps: Literal["fill", "zero", "refuse"] = "fill"
    shiftable: float = 0
    curtailable: float = 0
    energy_price: float | None = None
    feed_in_price: float | None = None
    peak_price: float = 0
    demand_response: tuple[tuple[float, float, float], ...] = ()
    """First hour, last hour and price."""
    currency: str | None = None
