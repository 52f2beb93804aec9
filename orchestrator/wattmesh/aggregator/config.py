"""The keys of aggregator.yaml."""

from collections.abc import Sequence
from decimal import Decimal
from ipaddress import ip_address
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from wattmesh.aggregator.community.register import Member, named
from wattmesh.aggregator.prices import PriceSource
from wattmesh_core.account import Address
from wattmesh_core.billing.charges import Charges
from wattmesh_core.errors import InputError
from wattmesh_core.feeder import Feeder
from wattmesh_core.market.fixed import ONE, TOKEN
from wattmesh_core.reading.words import quote, suggestion
from wattmesh_core.section import ConfigSection
from wattmesh_core.service.config import MqttConfig, ServiceConfig


class BillingConfig(ConfigSection):
    fee: float = Field(default=0, ge=0, le=1e6)
    standing_charge: float = Field(default=0, ge=0, le=1e6)
    vat: float = Field(default=0, ge=0, lt=1)
    keys: dict[str, Annotated[float, Field(ge=0, le=1)]] | None = None
    own_supplier: bool | tuple[str, ...] = False
    posting: Literal["day", "month"] = "day"

    @model_validator(mode="after")
    def _shares_no_more_than_all(self) -> Self:
        if (total := sum(_scaled(key, ONE) for key in (self.keys or {}).values())) > ONE:
            raise ValueError(f"the keys add up to {total / ONE:g}. Give shares that add up to 1 at most")
        return self

    @property
    def fixed_fee(self) -> int:
        return _scaled(self.fee, ONE)

    def charges(self, members: Sequence[Member]) -> Charges:
        keys, own = self.keys, self.own_supplier
        return Charges(
            standing_charge=_scaled(self.standing_charge, TOKEN),
            vat=_scaled(self.vat, ONE),
            keys=None
            if keys is None
            else {home: _scaled(key, ONE) for name, key in keys.items() for home in _keys_of(name, members)},
            own_supplier=own
            if isinstance(own, bool)
            else frozenset(home for name in own for home in _keys_of(name, members)),
            monthly=self.posting == "month",
        )


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ip_address(host).is_loopback
    except ValueError:
        return False


class PageConfig(ConfigSection):
    host: str = Field(default="127.0.0.1", pattern=r"^[\w.:-]{1,63}$")
    port: int = Field(default=8780, ge=0, le=65_535)
    password_file: str | None = None

    @model_validator(mode="after")
    def _is_private(self) -> Self:
        if not (self.password_file or is_loopback(self.host)):
            raise ValueError("other computers could read the members' names there. Add a password_file")
        return self


class AggregatorConfig(ServiceConfig):
    key_file: str = "aggregator.key"
    state_dir: str = "aggregator-state"
    open_hour: float = Field(default=12, ge=0, lt=24)
    join_seconds: int = Field(default=600, ge=1, le=86_400)
    round_seconds: int = Field(default=120, ge=1, le=86_400)
    clearing_seconds: int = Field(default=30, ge=1, le=100)
    report_hours: float = Field(default=48, ge=0, le=24 * 14)
    prices: PriceSource | None = None
    mqtt: MqttConfig | None = None
    page: PageConfig = PageConfig()
    disks: tuple[str, ...] = ()
    feeder: Feeder | None = None
    billing: BillingConfig = BillingConfig()


def _keys_of(name: str, members: Sequence[Member]) -> list[Address]:
    if not (found := named(name, members)):
        hint = suggestion(name, [member.name for member in members if member.name])
        raise InputError(f"billing: {quote(name)} is no member.{hint} No day settles until it is corrected.")
    return [home for member in found[-1:] for home in member.addresses]


def _scaled(value: float, unit: int) -> int:
    """From the number as it was typed, so that 0.1 is exactly a tenth."""
    return int(Decimal(str(value)) * unit)
