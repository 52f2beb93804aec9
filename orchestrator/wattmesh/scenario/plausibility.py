"""Warnings for values that are valid but unlikely for a home, which mostly means a wrong unit."""

from collections.abc import Iterator, Sequence

import numpy as np

from wattmesh.scenario.grid import SeriesGrid
from wattmesh.scenario.model import LOAD_COLUMNS, MarketDay
from wattmesh_agent.spec import HomeSpec
from wattmesh_core.day import Mask
from wattmesh_core.reading.words import some

# Judgements, beyond any usual home: tighter bounds catch more wrong units, and doubt more true data.
HIGHEST_KW = 100
HIGHEST_MEAN_KW = 20
LOWEST_MEAN_KW = 0.005
HOTTEST_C = 55
LARGEST_STORAGE_KWH = 500


def doubts(homes: Sequence[HomeSpec], grid: SeriesGrid, days: Sequence[MarketDay]) -> Iterator[str]:
    def about(which: Mask | list[bool], message: str) -> Iterator[str]:
        if np.any(which):
            yield message.format(some(homes[int(position)].id for position in np.flatnonzero(which)))

    dt = days[0].slots.dt
    for name, values in grid.columns.items():
        if name == "outdoor_c":
            yield from about(
                values.max(axis=1) > HOTTEST_C,
                f"{name} of {{}} is above {HOTTEST_C} °C. Check the unit: Celsius, not Fahrenheit.",
            )
            continue
        yield from about(
            (values.max(axis=1) > HIGHEST_KW * dt) | (values.mean(axis=1) > HIGHEST_MEAN_KW * dt),
            f"{name} of {{}} is very high for a home (up to {values.max() / dt:,.0f} kW). "
            "Check the unit: kWh in the slot, not Wh, W or a meter's running total.",
        )
    mean_kw = (
        np.sum([grid.columns[name].mean(axis=1) for name in LOAD_COLUMNS if name in grid.columns], 0) / dt
    )
    yield from about(
        (mean_kw > 0) & (mean_kw < LOWEST_MEAN_KW),
        f"The load of {{}} averages under {LOWEST_MEAN_KW * 1000:g} W. Check the unit: kWh, not MWh.",
    )
    yield from about(
        [_largest(home, "capacity_kwh") > LARGEST_STORAGE_KWH for home in homes],
        f"capacity_kwh of {{}} is above {LARGEST_STORAGE_KWH}. Check the unit: kWh, not Wh.",
    )
    yield from about(
        [_largest(home, "_kw") > 5 * HIGHEST_KW for home in homes],
        f"A power limit of {{}} is above {5 * HIGHEST_KW} kW. Check the unit: kW, not W.",
    )
    for day in days:
        if day.tariff.feed_in_price.max() > 20 * day.tariff.energy_price.max() > 0:
            yield "feed_in_price is over 20 times energy_price. Check that both have the same unit."
            break


def _largest(home: HomeSpec, ending: str) -> float:
    """The highest of the settings of a home and its devices whose key has this ending."""
    specs = (home, *home.named().values())
    return max((value or 0 for spec in specs for key, value in spec if key.endswith(ending)), default=0)
