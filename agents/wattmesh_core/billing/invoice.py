"""A home's whole bill for a day: the lines for its energy, and the community's charges on top."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from eth_hash.auto import keccak

from wattmesh_core.account import Address
from wattmesh_core.billing.charges import Charges
from wattmesh_core.billing.readings import Series
from wattmesh_core.billing.sharing import Shares, sharing_usage, with_estimate
from wattmesh_core.market.commitment import statement_digest
from wattmesh_core.market.fixed import ONE, divide_towards_zero
from wattmesh_core.market.statement import Statement, Usage
from wattmesh_core.market.tariff import ChainTariff


class Surcharges(NamedTuple):
    fee: int = 0
    standing_charge: int = 0
    vat: int = 0


class Invoice(NamedTuple):
    usage: Usage
    lines: Statement
    surcharges: Surcharges = Surcharges()

    @property
    def total(self) -> int:
        return self.lines.total + sum(self.surcharges)

    def named(self) -> dict[str, int]:
        """Every line by its name. A bill without surcharges has the lines of version 1."""
        return self.lines._asdict() | (self.surcharges._asdict() if any(self.surcharges) else {})

    def digest(self, salt: bytes) -> bytes:
        return statement_digest(salt, tuple(self.named().values()))


def joint_digest(digests: Sequence[bytes]) -> bytes:
    """The note of a posting for the days with these digests."""
    return digests[0] if len(digests) == 1 else keccak(b"".join(digests))


class SharingDay(NamedTuple):
    """All that is public of a day that is billed by sharing."""

    tariff: ChainTariff
    fee: int
    charges: Charges
    shares: Shares
    prices: Sequence[int]
    limit: int

    def invoice(
        self, home: Address, net: Series, baseline: Series, estimate: Callable[[Address], Sequence[int]]
    ) -> Invoice:
        """VAT is on what the home buys and on the charges, not on what it earns. It rounds towards zero."""
        tariff, charges = self.tariff, self.charges
        usage = sharing_usage(
            tariff, self.shares, self.prices, net, baseline, self.limit, charges.key_of(home)
        )
        if None in net:
            usage = with_estimate(usage, tariff, net, estimate(home))
        lines = Statement.unplanned(tariff, usage)
        if charges.has_own_supplier(home):
            lines = Statement(peer=lines.peer)
        bought = sum(max(value or 0, 0) - (grid or 0) for value, grid in zip(net, usage.grid, strict=True))
        fee = self.fee * bought
        taxed = lines.energy + lines.unmetered + lines.peak + usage.purchases + fee + charges.standing_charge
        vat = divide_towards_zero(taxed * charges.vat, ONE)
        return Invoice(usage, lines, Surcharges(fee, charges.standing_charge, vat))

    def alone(self) -> "SharingDay":
        """The same tariff and VAT for a home outside the community."""
        nothing = (0,) * len(self.prices)
        return self._replace(charges=Charges(vat=self.charges.vat), shares=Shares(nothing, nothing))
