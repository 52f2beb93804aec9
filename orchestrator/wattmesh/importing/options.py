"""What a user can tell the importer. None means: as the files suggest."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any, Literal
from zoneinfo import ZoneInfo

from wattmesh.prices.settings import PriceUnit
from wattmesh_core.meter_files.options import ReadOptions


@dataclass(frozen=True)
class ImportSettings(ReadOptions):
    per_file: tuple[tuple[str, Mapping[str, Any]], ...] = ()
    """A file's path, name or pattern, and those of `ReadOptions` that differ for it."""
    names: tuple[str, ...] = ()
    homes: int | None = None
    slot: int | None = None
    first_day: date | None = None
    last_day: date | None = None
    gaps: Literal["fill", "zero", "refuse"] = "fill"
    year: int | None = None
    outdoor: Path | None = None
    outdoor_column: str | None = None
    ev: tuple[str, ...] = ()
    hvac: tuple[str, ...] = ()
    """`[HOME=]FILE` for each device's own meter."""
    shiftable: float = 0
    curtailable: float = 0
    energy_price: float | None = None
    feed_in_price: float | None = None
    prices: Path | None = None
    price_unit: PriceUnit | None = None
    price_column: str | None = None
    price_timezone: ZoneInfo | None = None
    price_sequence: int | None = None
    price_factor: float | None = None
    price_markup: float | None = None
    price_tax: float | None = None
    feed_in_factor: float | None = None
    feed_in_markup: float | None = None
    feed_in_tax: float | None = None
    peak_price: float = 0
    demand_response: tuple[tuple[float, float, float], ...] = ()
    """First hour, last hour and price."""
    currency: str | None = None
