"""The homes' sealed meter readings: who owes them, what they say, and the billing rules that use them."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any

from wattmesh.aggregator.billing.plans import DayPlans
from wattmesh.aggregator.billing.settlement import BillingRule
from wattmesh_core.account import NOBODY, Address
from wattmesh_core.billing.baseline import Baselines, Estimates
from wattmesh_core.billing.charges import Charges
from wattmesh_core.billing.filings import file_call
from wattmesh_core.billing.firm import Trade, firm_usage
from wattmesh_core.billing.invoice import Invoice, SharingDay
from wattmesh_core.billing.readings import Readings, Series, credible, slot_limit
from wattmesh_core.billing.sharing import Shares, clearings_of, slot_prices
from wattmesh_core.market.clearing import LiveTerms
from wattmesh_core.market.contracts import Contracts
from wattmesh_core.market.postings import answering
from wattmesh_core.market.records import Call
from wattmesh_core.market.sealing import label, unseal
from wattmesh_core.market.statement import Statement
from wattmesh_core.market.tariff import ChainTariff


def liable(contracts: Contracts, day: int) -> list[Address]:
    """The homes that were members when the day opened, and later ones that took part in it."""
    since = contracts.status(day).opened_at_block
    members = Counter(contracts.read("registry", "members"))
    members.update(home for (home,) in contracts.events("registry", "Removed", since=since))
    members.subtract(home for (home,) in contracts.events("registry", "Admitted", since=since))
    seated = (home for home, _ in contracts.read("market", "roster", day))
    senders = (
        args[0] for event in ("Committed", "Reported") for args in contracts.day_events("market", event, day)
    )
    return sorted(answering(contracts, day, {*+members, *seated, *senders}))


def unreported(contracts: Contracts, day: int) -> list[Address]:
    """The homes whose readings are awaited. A removed home can send none."""
    members = set(contracts.read("registry", "members"))
    homes = [home for home in liable(contracts, day) if home in members]
    reported = contracts.read_many([Call("market", "hasReported", (day, home)) for home in homes])
    return [home for home, done in zip(homes, reported, strict=True) if not done]


def read_reports(
    contracts: Contracts, secret: bytes, day: int, tariff: ChainTariff, count: int | None = None
) -> Mapping[Address, Readings]:
    """The readable ones among a day's reports, or among its first `count`."""
    found = {}
    for home, sealed in contracts.day_events("market", "Reported", day)[:count]:
        message = unseal(sealed, secret, label("readings", day, home))
        if readings := Readings.decode(message or b"", len(tariff.energy_price)):
            found[home] = readings
    return found


def metered_rule(
    contracts: Contracts,
    secret: bytes,
    connection_kw: float,
    plans: DayPlans,
    baseline: Callable[[Address], Series] | None = None,
    *,
    charges: Charges | None = None,
    reports: Mapping[Address, Readings] | None = None,
) -> "MeteredRule":
    """The rule that a day was opened with. `charges` hold unless its settlement has begun with others.

    `baseline` replaces the one from earlier reports, and `reports` the day's own, for a correction.
    """
    day, earlier = plans.view.day, partial(read_reports, contracts, secret)
    rule = Sharing if contracts.live_terms(day) else FirmTrades
    baseline = baseline or Baselines(contracts, day, earlier, connection_kw).of
    return rule(contracts, secret, connection_kw, plans, baseline, charges or Charges(), reports)


class MeteredRule(BillingRule, ABC):
    """What the rules that bill by the meter have in common."""

    SHARES = False

    def __init__(
        self,
        contracts: Contracts,
        secret: bytes,
        connection_kw: float,
        plans: DayPlans,
        baseline: Callable[[Address], Series],
        charges: Charges,
        reports: Mapping[Address, Readings] | None,
    ) -> None:
        super().__init__(plans)
        self._contracts, self._connection_kw, self._baseline = contracts, connection_kw, baseline
        self._day, self._tariff, self._wanted = plans.view.day, plans.view.tariff, charges
        self._limit, self._is_correction = slot_limit(self._tariff, connection_kw), reports is not None
        self._estimates = Estimates(
            contracts, self._day, partial(read_reports, contracts, secret), connection_kw
        )
        self._nets: dict[Address, Series] = {}
        if reports is None:
            reporters = self._counted(
                [home for home, _ in contracts.day_events("market", "Reported", self._day)]
            )
            reports = read_reports(contracts, secret, self._day, self._tariff, len(reporters))
        else:
            reporters = list(reports)
        self.reports, self._reporters = reports, set(reporters)

    @abstractmethod
    def invoice(self, home: Address, net: Series, baseline: Series | None = None) -> Invoice:
        """`baseline` replaces the rule's."""

    @abstractmethod
    def cost_alone(self, home: Address, net: Series) -> int:
        """What the energy on the home's bill would have cost outside the community."""

    def bill(self, home: Address) -> tuple[int, bytes]:
        invoice = self.invoice(home, self.net(home))
        return invoice.total, invoice.digest(self.salt(home))

    def salt(self, home: Address) -> bytes:
        return self.reports[home].salt if home in self.reports else super().salt(home)

    def net(self, home: Address) -> Series:
        """A removed home can report no more, and is billed as if its meter read zero."""
        if home not in self._nets:
            net = credible(self.reports.get(home), self._tariff, self._connection_kw)
            is_gone = home not in self._reporters and not self._contracts.read("registry", "isMember", home)
            self._nets[home] = (0,) * len(net) if is_gone else net
        return self._nets[home]

    def _counted(self, reporters: list[Address]) -> list[Address]:
        return reporters

    def _usual(self, home: Address) -> Series:
        """An estimated slot has no demand response."""
        baseline = self._baseline(home)
        return self.reports[home].only_measured(baseline) if home in self.reports else baseline


class Sharing(MeteredRule):
    """Bills by the meter, with each slot's exports shared among its importers. Nobody owes a plan."""

    SHARES = True

    def invoice(self, home: Address, net: Series, baseline: Series | None = None) -> Invoice:
        return self._public.invoice(home, net, baseline or self._usual(home), self._estimates.of)

    def cost_alone(self, home: Address, net: Series) -> int:
        """Of a home with its own supplier, less the part that this supplier bills in either case."""
        public, given = self._public, (home, net, self._usual(home), self._estimates.of)
        alone = public.alone().invoice(*given).total
        if not public.charges.has_own_supplier(home):
            return alone
        whole = public._replace(charges=public.charges.model_copy(update={"own_supplier": False}))
        return alone - whole.invoice(*given).total + public.invoice(*given).total

    def bill(self, home: Address) -> tuple[int, bytes]:
        amount, digest = super().bill(home)
        return 0 if self._public.charges.monthly else amount, digest

    def publications(self) -> list[Call]:
        charges, shares, published = self._public.charges, self._public.shares, self._published
        if published:
            is_news = self._is_correction and tuple(map(tuple, published[-1][1:])) != shares
            return [Call("live", "share", (self._day, published[0][0], *shares))] * is_news
        calls = [Call("live", "share", (self._day, len(self._reporters), *shares))]
        if charges != Charges.filed(self._contracts, self._day):
            calls.insert(0, file_call(self._day, [(NOBODY, charges.model_dump_json().encode())]))
        return calls

    def _counted(self, reporters: list[Address]) -> list[Address]:
        """A report that arrives after the shares are published would change the bills already sent."""
        return reporters[: self._published[0][0]] if self._published else reporters

    @cached_property
    def _published(self) -> list[tuple[Any, ...]]:
        return self._contracts.day_events("live", "Shared", self._day)

    @cached_property
    def _public(self) -> SharingDay:
        contracts, day, tariff = self._contracts, self._day, self._tariff
        fee = LiveTerms(*contracts.read("live", "terms", day)).fee
        charges = Charges.filed(contracts, day) if self._published else self._wanted
        keys = None if charges.keys is None else [charges.keys.get(home, 0) for home in self.reports]
        shares = Shares.of(tariff, fee, [self.net(home) for home in self.reports], keys)
        prices = slot_prices(tariff, fee, clearings_of(contracts, day))
        return SharingDay(tariff, fee, charges, shares, prices, self._limit)


class FirmTrades(MeteredRule):
    """Bills by the meter, with the agreed trades owed whatever it reads."""

    def invoice(self, home: Address, net: Series, baseline: Series | None = None) -> Invoice:
        usage = firm_usage(self._tariff, self._trade(home), net, baseline or self._usual(home), self._limit)
        opening = self.plans.openings.get(home)
        return Invoice(usage, Statement.of(self._tariff, opening.plan if opening else None, usage))

    def cost_alone(self, home: Address, net: Series) -> int:
        usage = firm_usage(self._tariff, Trade.none(self._tariff), net, self._usual(home), self._limit)
        return Statement.unplanned(self._tariff, usage).total

    def _trade(self, home: Address) -> Trade:
        """The sale of one silent home follows from the total. Of several, only the sum is known, and an equal
        share of it might suit one of them better than its true sale."""
        view, unproven = self.plans.view, self.plans.unproven
        if self.plans.agreed is None or home not in view.seats:
            return Trade.none(view.tariff)
        sold = None if len(unproven) > 1 and home in unproven else self.plans.sold[home]
        return Trade.agreed(view.tariff, self.plans.agreed, sold, view.seats[home], len(view.seats))
