"""The keys of aggregator.yaml."""

from collections.abc import Sequence
from ipaddress import ip_address
from typing import Annotated, Self

from pydantic import Field, model_validator

from wattmesh.aggregator.community.issuer import InvoicesConfig
from wattmesh.aggregator.community.register import Member, named
from wattmesh.aggregator.prices import MemberTariff, PriceSource
from wattmesh_core.account import Address
from wattmesh_core.billing.charges import Charges
from wattmesh_core.billing.config import KEYS_NEED_ONE_TARIFF, BillingConfig
from wattmesh_core.errors import InputError
from wattmesh_core.feeder import Feeder
from wattmesh_core.reading.words import quote, suggestion
from wattmesh_core.section import ConfigSection
from wattmesh_core.service.config import MqttConfig, ServiceConfig

_MOST_PRICES = 3500
"""Slots of all tariffs together, which leaves room for 1,000 members' sealed choice."""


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
    invoices: InvoicesConfig | None = None
    tariffs: dict[Annotated[str, Field(pattern=r"^[\w-]{1,30}$")], MemberTariff] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _has_usable_tariffs(self) -> Self:
        if self.tariffs and self.billing.keys is not None:
            raise ValueError(KEYS_NEED_ONE_TARIFF)
        if len(self.tariffs) > (most := _MOST_PRICES * self.slot_minutes // (24 * 60)):
            raise ValueError(f"tariffs: one transaction holds {most} with these slots. Give no more")
        holders = [member for each in self.tariffs.values() for member in each.members]
        for member in (member for member in holders if holders.count(member) > 1):
            raise ValueError(f"tariffs: {quote(member)} is listed twice. Give each member one tariff")
        for name in (name for name, each in self.tariffs.items() if each.prices and not self.prices):
            raise ValueError(f"tariffs.{name}.prices needs the exchange's prices. Add the key `prices`")
        return self

    def charges(self, members: Sequence[Member]) -> Charges:
        return self.billing.charges(lambda name: _keys_of(name, members))

    def tariff_names(self, members: Sequence[Member]) -> dict[Address, str]:
        """For every home. The street's tariff has no name."""
        held = {
            home: name
            for name, each in self.tariffs.items()
            for one in each.members
            for home in _keys_of(one, members, "tariffs")
        }
        return {home: held.get(home, "") for member in members for home in member.addresses}


def _keys_of(name: str, members: Sequence[Member], key: str = "billing") -> list[Address]:
    """A meter id stands for all its tenants, since only one of them is billed for a day."""
    if not (found := named(name, members)):
        hint = suggestion(name, [member.name for member in members if member.name])
        raise InputError(f"{key}: {quote(name)} is no member.{hint} Days wait until it is corrected.")
    return [home for member in found for home in member.addresses]
