"""The feeder's limits on the sum of all meters: as a user writes them, by slot, and as one home's share."""

from collections.abc import Mapping
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field

from wattmesh_core.day import DayTariff, Slots, Vector
from wattmesh_core.section import ConfigSection

MAX_KW = 1e6
LIMIT_COLUMNS = ("feeder_import_kw", "feeder_export_kw")
"""The columns in which a series may give the limits slot by slot."""
LADDER_REACH = 8
"""The live market's highest price lies this many times the grid's price above it."""
_MINUTES = 1440
_LENGTHS = (1, 24, 48, 96, 288)


def _plausible(kw: float) -> float:
    if kw < 0:
        raise ValueError(f"{kw:g} is negative. Give the most that may flow, in kW; export is positive too")
    if not kw <= MAX_KW:
        raise ValueError(f"{kw:g} is no power up to {MAX_KW:,.0f} kW. For no limit, remove the key")
    return kw


def _covers_the_day(limits: tuple[float, ...]) -> tuple[float, ...]:
    if len(limits) not in _LENGTHS:
        raise ValueError(
            f"has {len(limits)} numbers, which leaves gaps. Give one, or 24, 48, 96 or 288 by clock time"
        )
    return limits


Kilowatts = Annotated[float, AfterValidator(_plausible)]
_Limit = Annotated[
    tuple[Kilowatts, ...],
    BeforeValidator(lambda value: value if isinstance(value, list | tuple) else (value,)),
    AfterValidator(_covers_the_day),
]


class Share(NamedTuple):
    """What one home may take from the grid and give to it, in kWh by slot. Infinity is no limit.

    Homes pass energy on to each other, so their shares bind only when the street's sum does.
    """

    import_kwh: Vector
    export_kwh: Vector
    excess_price: float
    """What a plan counts for each kWh beyond the share. Nobody pays it."""


class Limits(NamedTuple):
    """The most that the street may import and export in each slot, as mean power. Infinity is no limit."""

    import_kw: Vector
    export_kw: Vector

    def equal_share(self, homes: int, dt: float, excess_price: float) -> Share:
        return Share(self.import_kw * dt / homes, self.export_kw * dt / homes, excess_price)


def dearest_kwh(tariff: DayTariff, dt: float) -> float:
    """The most that one more kWh can cost or earn on this day."""
    prices = np.abs([tariff.energy_price + tariff.dr_price, tariff.feed_in_price])
    return float(prices.max()) + tariff.peak_price / dt or 1.0


class Feeder(ConfigSection, allow_inf_nan=True):  # `Kilowatts` has better advice for those.
    """The cable or transformer that all homes share."""

    import_kw: _Limit | None = Field(default=None, description="The most that the street draws in all.")
    export_kw: _Limit | None = Field(default=None, description="The most that the street feeds in, in all.")

    def for_day(self, slots: Slots, columns: Mapping[str, Vector] | None = None) -> Limits | None:
        """None without any limit. `columns` holds those of `LIMIT_COLUMNS` that come from a series."""
        limits = Limits(
            *(
                (columns or {}).get(column, _by_slot(written or (np.inf,), slots))
                for column, written in zip(LIMIT_COLUMNS, (self.import_kw, self.export_kw), strict=True)
            )
        )
        return limits if np.isfinite(limits).any() else None


def _by_slot(limits: tuple[float, ...], slots: Slots) -> Vector:
    """A slot that spans several numbers takes the lowest."""
    by_minute, length = np.repeat(limits, _MINUTES // len(limits)), round(60 * slots.dt)
    firsts = np.round(60 * slots.clock).astype(int)
    return np.array([by_minute[first : first + length].min() for first in firsts], dtype=np.float64)
