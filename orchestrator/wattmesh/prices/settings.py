"""The key `prices` of scenario.yaml and aggregator.yaml."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field, field_validator

from wattmesh_core.day import Vector
from wattmesh_core.reading.numbers import DecimalMark
from wattmesh_core.reading.stamps import DateOrder
from wattmesh_core.section import ConfigSection
from wattmesh_core.zones import known_zone

PriceUnit = Literal["MWh", "kWh", "ct/kWh"]
PER_MWH: dict[PriceUnit, float] = {"MWh": 1, "kWh": 1000, "ct/kWh": 10}


class PriceRule(ConfigSection):
    """A home's price of a kWh is (the exchange's price per kWh * factor + markup) * (1 + tax)."""

    factor: float = Field(default=1, ge=0, le=1000)
    markup: float = Field(default=0, ge=-10_000, le=10_000)
    tax: float = 0

    @field_validator("tax")
    @classmethod
    def _is_a_share(cls, tax: float) -> float:
        if not 0 <= tax < 1:
            raise ValueError("is a share from 0 to below 1. Write 19 % as 0.19")
        return tax

    def per_kwh(self, per_mwh: Vector) -> Vector:
        prices: Vector = ((per_mwh / 1000 * self.factor + self.markup) * (1 + self.tax)).round(6) + 0.0
        return prices


class PriceRules(ConfigSection):
    """What homes pay and earn for the exchange's prices."""

    energy: PriceRule | None = PriceRule()
    feed_in: PriceRule | None = None

    def columns(self, per_mwh: Vector) -> dict[str, Vector]:
        """The prices that take the place of the tariff's, for `Tariff.for_day`."""
        rules = {"energy_price": self.energy, "feed_in_price": self.feed_in}
        return {name: rule.per_kwh(per_mwh) for name, rule in rules.items() if rule}


class PriceSettings(PriceRules):
    """With how to read them."""

    unit: PriceUnit | None = None
    column: str | None = None
    timezone: Annotated[str, AfterValidator(known_zone)] | None = None
    sequence: int = Field(default=1, ge=1)
    decimal: DecimalMark | None = None
    date_order: DateOrder | None = None


class PriceFile(PriceSettings):
    file: str = Field(min_length=1)
