"""What a community bills besides energy, and how it shares and posts. It is filed for each day."""

from typing import Literal

from pydantic import Field, ValidationError

from wattmesh_core.account import NOBODY, Address
from wattmesh_core.billing.filings import filings
from wattmesh_core.errors import WattmeshError
from wattmesh_core.market.contracts import Contracts
from wattmesh_core.market.records import date_of
from wattmesh_core.market.tariff import ChainTariff
from wattmesh_core.section import ConfigSection

LATE_HOURS = 2
"""Only a day's last hours can belong to the next auction: one in Portugal and Ireland, two in the Azores."""


class Charges(ConfigSection):
    """Shares have 9 decimals, and money 18. The fee is not here: it is in the live market's terms."""

    version: Literal[1, 2] = 1
    """2 where there are `late_prices`."""
    standing_charge: int = 0
    vat: int = 0
    keys: dict[Address, int] | None = None
    """Each home's share of the street's exports. None shares pro rata."""
    own_supplier: bool | frozenset[Address] = False
    """The homes that are billed only for what they share. True is all."""
    monthly: bool = False
    late_prices: dict[int, tuple[int, int]] = Field(default_factory=dict)
    """By slot, the grid's two prices where they came from an auction after the day had opened."""

    @classmethod
    def filed(cls, contracts: Contracts, day: int) -> "Charges":
        found = filings(contracts, day, NOBODY)
        try:
            return cls.model_validate_json(found[-1].data) if found else cls()
        except ValidationError:
            raise WattmeshError(f"{date_of(day)} is billed by a newer release. Upgrade Wattmesh.") from None

    def encode(self) -> bytes:
        return self.model_dump_json(exclude=None if self.late_prices else {"late_prices"}).encode()

    def repriced(self, tariff: ChainTariff) -> ChainTariff:
        """The tariff by which the day is billed. Its earlier hours keep the prices that homes planned by."""
        prices = list(zip(tariff.energy_price, tariff.feed_in_price, strict=True))
        for slot in range(len(prices))[-LATE_HOURS * 60 // tariff.slot_minutes :]:
            prices[slot] = self.late_prices.get(slot, prices[slot])
        energy, feed_in = zip(*prices, strict=True)
        return tariff._replace(energy_price=energy, feed_in_price=feed_in)

    def key_of(self, home: Address) -> int | None:
        return None if self.keys is None else self.keys.get(home, 0)

    def has_own_supplier(self, home: Address) -> bool:
        return self.own_supplier if isinstance(self.own_supplier, bool) else home in self.own_supplier
