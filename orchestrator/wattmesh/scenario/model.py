"""A scenario, checked and cut into market days."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from zoneinfo import ZoneInfo

import numpy as np

from wattmesh_agent.spec import HomeSpec
from wattmesh_core.billing.config import BillingConfig
from wattmesh_core.day import FORECAST_COLUMNS, DayTariff, Forecast, Slots, Vector
from wattmesh_core.feeder import Limits

LOAD_COLUMNS = ("inflexible_kwh", "shiftable_kwh", "curtailable_kwh")


@dataclass(frozen=True)
class MarketDay:
    slots: Slots
    tariff: DayTariff
    forecasts: Mapping[str, Forecast]
    """By home id, in the order of `ScenarioData.homes`."""
    limits: Limits | None = None
    """The feeder's."""
    tariffs: Mapping[str, DayTariff] = field(default_factory=dict)
    """By name, if the homes' differ. `tariff` is then their widest span."""
    tariff_names: Mapping[str, str] = field(default_factory=dict)
    """By home id."""

    def tariff_of(self, home: str) -> DayTariff:
        return self.tariffs[self.tariff_names[home]] if self.tariffs else self.tariff


@dataclass(frozen=True)
class ScenarioData:
    name: str
    timezone: ZoneInfo
    currency: str
    """A label for money, such as EUR. Empty if the scenario names none."""
    synthetic: bool
    """The data is made up, and results must say so."""
    homes: tuple[HomeSpec, ...]
    days: tuple[MarketDay, ...]
    """Consecutive days."""
    warnings: tuple[str, ...]
    billing: BillingConfig = field(default_factory=BillingConfig)


def spans_of(days: Sequence[Slots]) -> list[slice]:
    """Where each day lies among the slots of all days."""
    return [slice(*ends) for ends in pairwise(accumulate(map(len, days), initial=0))]


def forecasts_of(ids: list[str], columns: Mapping[str, Vector], span: slice) -> dict[str, Forecast]:
    """Each home's view of the slots `span`, from arrays of homes by slots. Absent columns are zero."""
    shape = columns["inflexible_kwh"][:, span].shape
    parts = [columns[name][:, span] if name in columns else np.zeros(shape) for name in FORECAST_COLUMNS]
    return {home: Forecast(*rows) for home, *rows in zip(ids, *parts, strict=True)}
