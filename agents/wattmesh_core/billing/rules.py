"""How a day is billed: by the rule that it was opened with. Home and aggregator both ask `rule_of`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Protocol

from wattmesh_core.account import Address
from wattmesh_core.billing.baseline import Estimates, Reported
from wattmesh_core.billing.charges import Charges
from wattmesh_core.billing.firm import Trade, firm_usage
from wattmesh_core.billing.invoice import Invoice, Surcharges
from wattmesh_core.billing.readings import Series, slot_limit
from wattmesh_core.billing.sharing import Shares, clearings_of, sharing_usage, slot_prices, with_estimate
from wattmesh_core.market.contracts import Contracts
from wattmesh_core.market.fixed import ONE, divide_towards_zero
from wattmesh_core.market.statement import GridPlan, Statement
from wattmesh_core.market.tariff import ChainTariff


class Witness(Protocol):
    """What a rule needs that home and aggregator each learn in their own way. It asks only for its part."""

    def promise(self, home: Address) -> tuple[Trade, GridPlan | None]:
        """The home's agreed trade, and the plan that it committed to."""

    def sharing(self, fee: int) -> tuple[Charges, Shares]: ...


@dataclass(frozen=True)
class FirmTrades:
    """Bills by the meter, with the agreed trades owed whatever it reads."""

    tariff: ChainTariff
    limit: int
    witness: Witness
    charges: ClassVar[Charges] = Charges()
    shares: ClassVar[None] = None

    def invoice(self, home: Address, net: Series, baseline: Series) -> Invoice:
        trade, plan = self.witness.promise(home)
        usage = firm_usage(self.tariff, trade, net, baseline, self.limit)
        return Invoice(usage, Statement.of(self.tariff, plan, usage))

    def cost_alone(self, home: Address, net: Series, baseline: Series) -> int:
        """What the energy on the home's bill would have cost outside the community."""
        usage = firm_usage(self.tariff, Trade.none(self.tariff), net, baseline, self.limit)
        return Statement.unplanned(self.tariff, usage).total


@dataclass(frozen=True)
class Sharing:
    """Bills by the meter, with each slot's exports shared among its importers. Nobody owes a plan."""

    tariff: ChainTariff
    limit: int
    charges: Charges
    shares: Shares
    fee: int
    prices: Sequence[int]
    estimate: Callable[[Address], Sequence[int]]

    def invoice(self, home: Address, net: Series, baseline: Series) -> Invoice:
        """VAT is on what the home buys and on the charges, not on what it earns. It rounds towards zero."""
        tariff, charges, key = self.tariff, self.charges, self.charges.key_of(home)
        usage = sharing_usage(tariff, self.shares, self.prices, net, baseline, self.limit, key)
        if None in net:
            usage = with_estimate(usage, tariff, net, self.estimate(home))
        lines = Statement.unplanned(tariff, usage)
        if charges.has_own_supplier(home):
            lines = Statement(peer=lines.peer)
        bought = sum(max(value or 0, 0) - (grid or 0) for value, grid in zip(net, usage.grid, strict=True))
        fee = self.fee * bought
        taxed = lines.energy + lines.unmetered + lines.peak + usage.purchases + fee + charges.standing_charge
        vat = divide_towards_zero(taxed * charges.vat, ONE)
        return Invoice(usage, lines, Surcharges(fee, charges.standing_charge, vat))

    def cost_alone(self, home: Address, net: Series, baseline: Series) -> int:
        """With the same tariff and VAT, less what a home's own supplier bills in either case."""
        given, nothing = (home, net, baseline), (0,) * len(self.prices)
        outside = replace(self, charges=Charges(vat=self.charges.vat), shares=Shares(nothing, nothing))
        alone = outside.invoice(*given).total
        if not self.charges.has_own_supplier(home):
            return alone
        whole = replace(self, charges=self.charges.model_copy(update={"own_supplier": False}))
        return alone - whole.invoice(*given).total + self.invoice(*given).total


Rule = FirmTrades | Sharing


def is_shared(contracts: Contracts, day: int) -> bool:
    """Whether the day is billed by `Sharing`, as each with a live market is."""
    return contracts.live_terms(day) is not None


def rule_of(
    contracts: Contracts,
    day: int,
    tariff: ChainTariff,
    connection_kw: float,
    reported: Reported,
    witness: Witness,
) -> Rule:
    limit = slot_limit(tariff, connection_kw)
    if (terms := contracts.live_terms(day)) is None:
        return FirmTrades(tariff, limit, witness)
    charges, shares = witness.sharing(terms.fee)
    tariff = charges.repriced(tariff)
    prices = slot_prices(tariff, terms.fee, clearings_of(contracts, day))
    estimates = Estimates(contracts, day, reported, connection_kw)
    return Sharing(tariff, limit, charges, shares, terms.fee, prices, estimates.of)
