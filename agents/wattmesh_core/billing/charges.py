"""What a community bills besides energy, and how it shares and posts. It is filed for each day."""

from base64 import b64decode, b64encode
from collections.abc import Mapping
from typing import Literal, NamedTuple, Self

from pydantic import Field, ValidationError

from wattmesh_core.account import NOBODY, Address
from wattmesh_core.day import DayTariff
from wattmesh_core.errors import WattmeshError
from wattmesh_core.market.contracts import Contracts
from wattmesh_core.market.fixed import ONE, fixed_tuple
from wattmesh_core.market.records import date_of
from wattmesh_core.market.sealing import label, public_key, seal, unseal
from wattmesh_core.market.tariff import ChainTariff
from wattmesh_core.section import ConfigSection

LATE_HOURS = 2
"""Only a day's last hours can belong to the next auction: one in Portugal and Ireland, two in the Azores."""
MOST_TARIFFS = 200
"""A home's is sealed as one byte."""
_LEAD_BLOCKS = 1000
"""Charges are first filed in the batch that opens their day, but ahead of that call."""
_OPENING = ("by_merit", "floor", "ceiling", "batteries", "tariffs", "holders")
_ADDED = {2: ("late_prices",), 3: (*_OPENING, "members")}
"""The fields of each later version."""

Source = Literal["grid", "neighbours", "surplus"]
"""Where a battery may charge from. Each is stricter than the one before."""


class BatteryRule(ConfigSection):
    charge_from: Source = "grid"
    feed_grid: bool = True


class Prices(NamedTuple):
    """The fields of a `ChainTariff` that are a supplier's."""

    energy_price: tuple[int, ...]
    feed_in_price: tuple[int, ...]
    peak_price: int

    @classmethod
    def of(cls, tariff: DayTariff) -> Self:
        energy, feed_in = fixed_tuple(tariff.energy_price), fixed_tuple(tariff.feed_in_price)
        return cls(energy, feed_in, round(tariff.peak_price * ONE))

    def in_place_of(self, tariff: ChainTariff) -> ChainTariff:
        return tariff._replace(**self._asdict())


class OwnTerms(ConfigSection):
    """What differs for one home, with 9 decimals."""

    vat: int | None = None
    vat_on_sales: int = 0
    part: int = ONE
    """Of each reading, that takes part in sharing."""


_USUAL = OwnTerms()


class Charges(ConfigSection):
    """Shares and prices have 9 decimals, and money 18. The fee is in the live market's terms."""

    version: Literal[1, 2, 3] = 1
    """It is filed in the lowest that holds it."""
    standing_charge: int = 0
    vat: int = 0
    keys: dict[Address, int] | None = None
    """Each home's share of the street's exports. None shares pro rata."""
    own_supplier: bool | frozenset[Address] = False
    """The homes that are billed only for what they share. True is all."""
    monthly: bool = False
    late_prices: dict[int, tuple[int, int]] = Field(default_factory=dict)
    """By slot, the grid's two prices where they came from an auction after the day had opened."""
    by_merit: bool = False
    floor: int | None = None
    ceiling: int | None = None
    batteries: BatteryRule = BatteryRule()
    tariffs: dict[str, Prices] = Field(default_factory=dict)
    """By name, where members' differ. The street's own has none. The day is opened with their widest span."""
    holders: str = ""
    """Who has which tariff, sealed to the aggregator itself."""
    members: dict[Address, OwnTerms] = Field(default_factory=dict)

    @classmethod
    def filed(cls, contracts: Contracts, day: int) -> "Charges":
        since = max(contracts.status(day).opened_at_block - _LEAD_BLOCKS, 0)
        found = contracts.events("accounts", "Filed", day, NOBODY, since=since)
        try:
            return cls.model_validate_json(found[-1][-1]) if found else cls()
        except ValidationError:
            raise WattmeshError(f"{date_of(day)} is billed by a newer release. Upgrade Wattmesh.") from None

    def encode(self) -> bytes:
        used = self.model_dump(exclude_defaults=True)
        version = max((number for number, names in _ADDED.items() if used.keys() & names), default=1)
        later = {name for number, names in _ADDED.items() if number > version for name in names}
        return self.model_copy(update={"version": version}).model_dump_json(exclude=later).encode()

    def opened_with(self, opening: "Charges") -> Self:
        """With the terms that homes have planned by. Its own `tariffs` may only reprice the last hours."""
        kept = {name: getattr(opening, name) for name in _OPENING}
        if opening.tariffs:
            kept |= {"tariffs": self.tariffs or opening.tariffs, "keys": None}
        return self.model_copy(update=kept)

    def tariff_named(self, name: str, tariff: ChainTariff) -> ChainTariff:
        """On a day that was opened with `tariff`. An unknown name stands for the street's."""
        if not self.tariffs:
            return self.repriced(tariff)
        return (self.tariffs.get(name) or next(iter(self.tariffs.values()))).in_place_of(tariff)

    def held_by(self, names: Mapping[Address, str], secret: bytes, day: int) -> Self:
        """With the tariffs' `names` for homes that it lacks. The length tells only the number of homes."""
        if not self.tariffs:
            return self
        numbers = {name: number for number, name in enumerate(self.tariffs)}
        held = {home.lower(): numbers.get(name, 0) for home, name in names.items()} | self._held(secret, day)
        message = b"".join(bytes([*bytes.fromhex(home[2:]), number]) for home, number in held.items())
        sealed = seal(message, public_key(secret), label("tariffs", day, NOBODY))
        return self.model_copy(update={"holders": b64encode(sealed).decode()})

    def names(self, secret: bytes, day: int) -> dict[str, str]:
        """Each home's tariff, by its address in lower case."""
        return {home: list(self.tariffs)[number] for home, number in self._held(secret, day).items()}

    def _held(self, secret: bytes, day: int) -> dict[str, int]:
        if not self.holders:
            return {}
        if (message := unseal(b64decode(self.holders), secret, label("tariffs", day, NOBODY))) is None:
            raise WattmeshError(
                f"{date_of(day)}: this key cannot open the members' tariffs. Restore a backup."
            )
        return {f"0x{message[at : at + 20].hex()}": message[at + 20] for at in range(0, len(message), 21)}

    def repriced(self, tariff: ChainTariff) -> ChainTariff:
        """The tariff by which the day is billed. Its earlier hours keep the prices that homes planned by."""
        prices = list(zip(tariff.energy_price, tariff.feed_in_price, strict=True))
        for slot in range(len(prices))[-LATE_HOURS * 60 // tariff.slot_minutes :]:
            prices[slot] = self.late_prices.get(slot, prices[slot])
        energy, feed_in = zip(*prices, strict=True)
        return tariff._replace(energy_price=energy, feed_in_price=feed_in)

    def key_of(self, home: Address) -> int | None:
        return None if self.keys is None else self.keys.get(home, 0)

    def vat_of(self, home: Address) -> tuple[int, int]:
        """The rates on what the home buys, and on the energy that it sells."""
        own = self.members.get(home, _USUAL)
        return self.vat if own.vat is None else own.vat, own.vat_on_sales

    def part_of(self, home: Address) -> int:
        return self.members.get(home, _USUAL).part

    def has_own_supplier(self, home: Address) -> bool:
        return self.own_supplier if isinstance(self.own_supplier, bool) else home in self.own_supplier
