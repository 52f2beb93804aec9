"""How a day is billed: by the rule that it was opened with. Home and aggregator both ask `rule_of`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Protocol

from wattmesh_core.account import Address
from wattmesh_core.billing.allocation import Allocation, Shares
from wattmesh_core.billing.baseline import Estimates, Reported
from wattmesh_core.billing.charges import Charges
from wattmesh_core.billing.firm import Trade, firm_usage
from wattmesh_core.billing.invoice import Invoice, Surcharges
from wattmesh_core.billing.readings import Series, slot_limit
from wattmesh_core.billing.sharing import clearings_of, sharing_usage, slot_prices, with_estimate
from wattmesh_core.market.clearing import Clearing, price_band
from wattmesh_core.market.contracts import Contracts
from wattmesh_core.market.fixed import ONE, TOKEN, divide_towards_zero
from wattmesh_core.market.statement import GridPlan, Statement
from wattmesh_core.market.tariff import ChainTariff

MISLEADING = 0.35
"""Of all that sharing could have gained a home in a day, beyond the price of one kWh. Replays with late and
noisy readings stayed below it."""


class Witness(Protocol):
    """What a rule needs that home and aggregator each learn in their own way. It asks only for its part."""

    def promise(self, home: Address) -> tuple[Trade, GridPlan | None]:
        """The home's agreed trade, and the plan that it committed to."""

    def sharing(self, fee: int) -> tuple[Charges, Shares]: ...

    def tariff_name(self, home: Address) -> str: ...


def shares_of(
    tariff: ChainTariff,
    fee: int,
    charges: Charges,
    nets: Mapping[Address, Series],
    name: Callable[[Address], str],
) -> Shares:
    """What the aggregator publishes. `name` gives that of a home's tariff."""
    keys = None if charges.keys is None else [charges.keys.get(home, 0) for home in nets]
    homes = [
        (charges.tariff_named(name(home), tariff), _part(net, charges.part_of(home)))
        for home, net in nets.items()
    ]
    return _allocation(tariff, charges).shares(fee, homes, keys)


def _part(net: Series, part: int) -> Series:
    return net if part == ONE else tuple(value and divide_towards_zero(value * part, ONE) for value in net)


def _allocation(tariff: ChainTariff, charges: Charges) -> Allocation:
    return Allocation(
        [charges.tariff_named(name, tariff) for name in charges.tariffs or [""]], charges.by_merit
    )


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
    clearings: Sequence[Clearing]
    estimate: Callable[[Address], Sequence[int]]
    tariff_name: Callable[[Address], str]

    @cached_property
    def allocation(self) -> Allocation:
        return _allocation(self.tariff, self.charges)

    @cached_property
    def prices(self) -> tuple[int, ...]:
        return slot_prices(self.allocation.served(self.shares), self.fee, self.clearings, self.charges)

    def own(self, home: Address) -> tuple[ChainTariff, Shares]:
        """The home's tariff, and the parts of its readings that were shared."""
        tariff = self.charges.tariff_named(self.tariff_name(home), self.tariff)
        shares = self.allocation.own_shares(self.shares, tariff) if self.charges.tariffs else self.shares
        if (part := self.charges.part_of(home)) < ONE:
            shares = Shares(*(tuple(share * part // ONE for share in side) for side in shares))
        return tariff, shares

    def invoice(self, home: Address, net: Series, baseline: Series) -> Invoice:
        """VAT is on what the home buys and on the charges, and on its sales only at a rate of its own.

        It rounds towards zero.
        """
        (tariff, shares), charges = self.own(home), self.charges
        usage = sharing_usage(tariff, shares, self.prices, net, baseline, self.limit, charges.key_of(home))
        if None in net:
            usage = with_estimate(usage, tariff, net, self.estimate(home))
        lines = Statement.unplanned(tariff, usage)
        if charges.has_own_supplier(home):
            lines = Statement(peer=lines.peer)
        bought = sum(max(value or 0, 0) - (grid or 0) for value, grid in zip(net, usage.grid, strict=True))
        fee = self.fee * bought
        taxed = lines.energy + lines.unmetered + lines.peak + usage.purchases + fee + charges.standing_charge
        (rate, on_sales), sales = charges.vat_of(home), lines.feed_in + lines.peer - usage.purchases
        vat = divide_towards_zero(taxed * rate + sales * on_sales, ONE)
        return Invoice(usage, lines, Surcharges(fee, charges.standing_charge, vat))

    def cost_alone(self, home: Address, net: Series, baseline: Series) -> int:
        """With the same tariff and VAT, less what a home's own supplier bills in either case."""
        given, nothing = (home, net, baseline), (0,) * len(self.prices)
        outside = replace(
            self,
            tariff=self.own(home)[0],
            charges=Charges(vat=self.charges.vat, members=self.charges.members),
            shares=Shares(nothing, nothing),
            clearings=(),
        )
        alone = outside.invoice(*given).total
        if not self.charges.has_own_supplier(home):
            return alone
        whole = replace(self, charges=self.charges.model_copy(update={"own_supplier": False}))
        return alone - whole.invoice(*given).total + self.invoice(*given).total

    def has_misled(self, home: Address, net: Series) -> bool:
        """Whether the prices that steered the home promised much that it did not get from its neighbours."""
        (tariff, shares), lost, at_stake = self.own(home), 0, 0
        if not self.clearings or self.charges.keys is not None or self.charges.part_of(home) < ONE:
            return False
        steered = slot_prices(tariff._replace(peer_price=()), self.fee, self.clearings)
        for slot in {tariff.slot_at(each.time) for each in self.clearings}:
            (low, high), value = price_band(tariff, slot, self.fee), net[slot] or 0
            share, gap = (
                (shares.bought, high - steered[slot]) if value > 0 else (shares.sold, steered[slot] - low)
            )
            lost += abs(value) * (ONE - share[slot]) * max(gap, 0) // ONE
            at_stake += abs(value) * max(high - low, 0)
        return lost > MISLEADING * at_stake + tariff.price_scale() * TOKEN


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
    clearings, estimates = clearings_of(contracts, day), Estimates(contracts, day, reported, connection_kw)
    return Sharing(tariff, limit, charges, shares, terms.fee, clearings, estimates.of, witness.tariff_name)
