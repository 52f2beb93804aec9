"""The `billing` section of aggregator.yaml."""

from collections.abc import Sequence
from decimal import Decimal
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from wattmesh.aggregator.members.register import Member
from wattmesh_core.account import Address
from wattmesh_core.billing.charges import Charges
from wattmesh_core.errors import InputError
from wattmesh_core.market.fixed import ONE, TOKEN
from wattmesh_core.reading.words import quote, suggestion


class BillingConfig(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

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


def named(name: str, members: Sequence[Member]) -> list[Member]:
    """The members with this name, meter id or address. A meter that changed hands has several."""
    wanted = name.casefold()
    return [
        member
        for member in members
        if wanted and wanted in (member.name.casefold(), member.meter_id.casefold(), *member.addresses)
    ]


def _keys_of(name: str, members: Sequence[Member]) -> list[Address]:
    if not (found := named(name, members)):
        hint = suggestion(name, [member.name for member in members if member.name])
        raise InputError(f"billing: {quote(name)} is no member.{hint} No day settles until it is corrected.")
    return [home for member in found[-1:] for home in member.addresses]


def _scaled(value: float, unit: int) -> int:
    """From the number as it was typed, so that 0.1 is exactly a tenth."""
    return int(Decimal(str(value)) * unit)
