"""The key `billing` of aggregator.yaml and scenario.yaml."""

from collections.abc import Callable, Iterable, Mapping
from decimal import Decimal
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from wattmesh_core.account import Address
from wattmesh_core.billing.charges import BatteryRule, Charges, OwnTerms, Prices
from wattmesh_core.day import DayTariff
from wattmesh_core.market.fixed import ONE, TOKEN
from wattmesh_core.section import ConfigSection
from wattmesh_core.tariff import MAX_PRICE

KEYS_NEED_ONE_TARIFF = "billing.keys needs one tariff for all. Remove the keys, or the members' own tariffs"


class MemberBilling(ConfigSection):
    vat: float | None = Field(default=None, ge=0, lt=1)
    vat_on_sales: float = Field(default=0, ge=0, lt=1)
    part: float = Field(default=1, ge=0, le=1)

    def terms(self) -> OwnTerms:
        return OwnTerms(**{key: _scaled(value, ONE) for key, value in self if value is not None})


class BillingConfig(ConfigSection):
    fee: float = Field(default=0, ge=0, le=1e6)
    standing_charge: float = Field(default=0, ge=0, le=1e6)
    vat: float = Field(default=0, ge=0, lt=1)
    keys: dict[str, Annotated[float, Field(ge=0, le=1)]] | None = None
    own_supplier: bool | tuple[str, ...] = False
    posting: Literal["day", "month"] = "day"
    allocation: Literal["pro_rata", "merit_order"] = "pro_rata"
    floor: float | None = Field(default=None, ge=-MAX_PRICE, le=MAX_PRICE)
    ceiling: float | None = Field(default=None, ge=-MAX_PRICE, le=MAX_PRICE)
    batteries: BatteryRule = BatteryRule()
    members: dict[str, MemberBilling] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if (total := sum(_scaled(key, ONE) for key in (self.keys or {}).values())) > ONE:
            raise ValueError(f"the keys add up to {total / ONE:g}. Give shares that add up to 1 at most")
        if self.floor is not None and self.ceiling is not None and self.floor > self.ceiling:
            raise ValueError(f"floor ({self.floor:g}) is above ceiling ({self.ceiling:g}). Swap them")
        if self.keys is not None and any(each.part < 1 for each in self.members.values()):
            raise ValueError("a member's `part` does not go with fixed keys. Remove one of them")
        return self

    @property
    def fixed_fee(self) -> int:
        return _scaled(self.fee, ONE)

    def opening(self, tariffs: Mapping[str, DayTariff]) -> Charges:
        """What homes must know to plan. `tariffs` are the day's by name, or none if all have the street's."""
        return Charges(
            vat=_scaled(self.vat, ONE),
            by_merit=self.allocation == "merit_order" and bool(tariffs),
            floor=None if self.floor is None else _scaled(self.floor, ONE),
            ceiling=None if self.ceiling is None else _scaled(self.ceiling, ONE),
            batteries=self.batteries,
            tariffs={name: Prices.of(tariff) for name, tariff in tariffs.items()},
        )

    def charges(self, addresses_of: Callable[[str], Iterable[Address]]) -> Charges:
        """What may be decided as late as the day's settlement."""
        keys, own = self.keys, self.own_supplier
        return Charges(
            standing_charge=_scaled(self.standing_charge, TOKEN),
            vat=_scaled(self.vat, ONE),
            keys=None
            if keys is None
            else {home: _scaled(key, ONE) for name, key in keys.items() for home in addresses_of(name)},
            own_supplier=own
            if isinstance(own, bool)
            else frozenset(home for name in own for home in addresses_of(name)),
            members={home: own.terms() for name, own in self.members.items() for home in addresses_of(name)},
            monthly=self.posting == "month",
        )


def _scaled(value: float, unit: int) -> int:
    """From the number as it was typed, so that 0.1 is exactly a tenth."""
    return int(Decimal(str(value)) * unit)
