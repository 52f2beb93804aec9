"""The homes' sealed meter readings: who owes them, what they say, and the billing rules that use them."""

from collections import Counter
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any

from wattmesh.aggregator.plans import DayPlans
from wattmesh.aggregator.settlement import BillingRule
from wattmesh_agent.account import Address
from wattmesh_agent.billing.baseline import Baselines
from wattmesh_agent.billing.firm import Trade, firm_usage
from wattmesh_agent.billing.readings import Readings, Series, credible, slot_limit
from wattmesh_agent.billing.sharing import Shares, clearings_of, sharing_usage, slot_prices
from wattmesh_agent.market.clearing import LiveTerms
from wattmesh_agent.market.contracts import Contracts
from wattmesh_agent.market.offer import Offer
from wattmesh_agent.market.postings import answering
from wattmesh_agent.market.records import Call
from wattmesh_agent.market.sealing import label, unseal
from wattmesh_agent.market.statement import Statement, Usage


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
    contracts: Contracts, secret: bytes, day: int, offer: Offer, count: int | None = None
) -> Mapping[Address, Readings]:
    """The readable ones among a day's reports, or among its first `count`."""
    found = {}
    for home, sealed in contracts.day_events("market", "Reported", day)[:count]:
        message = unseal(sealed, secret, label("readings", day, home))
        if readings := Readings.decode(message or b"", len(offer.energy_price)):
            found[home] = readings
    return found


def metered_rule(
    contracts: Contracts,
    secret: bytes,
    connection_kw: float,
    plans: DayPlans,
    baseline: Callable[[Address], Series] | None = None,
) -> BillingRule:
    """The rule that a day was opened with. `baseline` replaces the one from earlier reports."""
    day, earlier = plans.view.day, partial(read_reports, contracts, secret)
    rule = Sharing if contracts.live_terms(day) else FirmTrades
    return rule(
        contracts,
        secret,
        connection_kw,
        plans,
        baseline or Baselines(contracts, day, earlier, connection_kw).of,
    )


class MeteredRule(BillingRule):
    """What the rules that bill by the meter have in common."""

    def __init__(
        self,
        contracts: Contracts,
        secret: bytes,
        connection_kw: float,
        plans: DayPlans,
        baseline: Callable[[Address], Series],
    ) -> None:
        super().__init__(plans)
        self._contracts, self._connection_kw, self._baseline = contracts, connection_kw, baseline
        self._day, self._offer = plans.view.day, plans.view.offer
        self._limit = slot_limit(self._offer, connection_kw)
        reporters = self._counted([home for home, _ in contracts.day_events("market", "Reported", self._day)])
        self._reporters = set(reporters)
        self._reports = read_reports(contracts, secret, self._day, self._offer, len(reporters))

    def salt(self, home: Address) -> bytes:
        return self._reports[home].salt if home in self._reports else super().salt(home)

    def _counted(self, reporters: list[Address]) -> list[Address]:
        return reporters

    def _net(self, home: Address) -> Series:
        """A removed home can report no more, and is billed as if its meter read zero."""
        net = credible(self._reports.get(home), self._offer, self._connection_kw)
        if home not in self._reporters and not self._contracts.read("registry", "isMember", home):
            return (0,) * len(net)
        return net


class Sharing(MeteredRule):
    """Bills by the meter, with each slot's exports shared among its importers. Nobody owes a plan."""

    def statement(self, home: Address) -> Statement:
        return Statement.unplanned(self._offer, self.usage(home))

    def usage(self, home: Address) -> Usage:
        net = self._net(home)
        return sharing_usage(self._offer, self._shares, self._prices, net, self._baseline(home), self._limit)

    def publications(self) -> list[Call]:
        return (
            []
            if self._published
            else [Call("live", "share", (self._day, len(self._reporters), *self._shares))]
        )

    def _counted(self, reporters: list[Address]) -> list[Address]:
        """A report that arrives after the shares are published would change the bills already sent."""
        return reporters[: self._published[0][0]] if self._published else reporters

    @cached_property
    def _published(self) -> list[tuple[Any, ...]]:
        return self._contracts.day_events("live", "Shared", self._day)

    @cached_property
    def _fee(self) -> int:
        return LiveTerms(*self._contracts.read("live", "terms", self._day)).fee

    @cached_property
    def _shares(self) -> Shares:
        return Shares.of(self._offer, self._fee, [self._net(home) for home in self._reports])

    @cached_property
    def _prices(self) -> tuple[int, ...]:
        return slot_prices(self._offer, self._fee, clearings_of(self._contracts, self._day))


class FirmTrades(MeteredRule):
    """Bills by the meter, with the agreed trades owed whatever it reads."""

    def usage(self, home: Address) -> Usage:
        return firm_usage(self._offer, self._trade(home), self._net(home), self._baseline(home), self._limit)

    def _trade(self, home: Address) -> Trade:
        """The sale of one silent home follows from the total. Of several, only the sum is known, and an equal
        share of it might suit one of them better than its true sale."""
        view, unproven = self.plans.view, self.plans.unproven
        if self.plans.agreed is None or home not in view.seats:
            return Trade.none(view.offer)
        sold = None if len(unproven) > 1 and home in unproven else self.plans.sold[home]
        return Trade.agreed(view.offer, self.plans.agreed, sold, view.seats[home], len(view.seats))
