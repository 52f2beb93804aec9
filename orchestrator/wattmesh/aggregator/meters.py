"""The homes' sealed meter readings: who owes them, what they say, and the billing rule that rests on them."""

from collections import Counter
from collections.abc import Mapping
from functools import partial

from wattmesh.aggregator.plans import DayPlans
from wattmesh.aggregator.settlement import BillingRule
from wattmesh_agent.account import Address
from wattmesh_agent.billing.baseline import Baselines
from wattmesh_agent.billing.firm import Trade, firm_usage
from wattmesh_agent.billing.readings import Readings, credible, slot_limit
from wattmesh_agent.market.contracts import Contracts
from wattmesh_agent.market.offer import Offer
from wattmesh_agent.market.records import Call
from wattmesh_agent.market.sealing import label, unseal
from wattmesh_agent.market.statement import Usage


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
    return sorted({*+members, *seated, *senders})


def unreported(contracts: Contracts, day: int) -> list[Address]:
    """The homes whose readings are awaited. A removed home can send none."""
    members = set(contracts.read("registry", "members"))
    homes = [home for home in liable(contracts, day) if home in members]
    reported = contracts.read_many([Call("market", "hasReported", (day, home)) for home in homes])
    return [home for home, done in zip(homes, reported, strict=True) if not done]


def read_reports(contracts: Contracts, secret: bytes, day: int, offer: Offer) -> Mapping[Address, Readings]:
    found = {}
    for home, sealed in contracts.day_events("market", "Reported", day):
        message = unseal(sealed, secret, label("readings", day, home))
        if readings := Readings.decode(message or b"", len(offer.energy_price)):
            found[home] = readings
    return found


class FirmTrades(BillingRule):
    """Bills by the meter, with the agreed trades owed whatever it reads."""

    def __init__(self, contracts: Contracts, secret: bytes, connection_kw: float, plans: DayPlans) -> None:
        super().__init__(plans)
        day, self._offer = plans.view.day, plans.view.offer
        self._contracts, self._connection_kw = contracts, connection_kw
        self._reports = read_reports(contracts, secret, day, self._offer)
        self._reporters = {home for home, _ in contracts.day_events("market", "Reported", day)}
        self._baselines = Baselines(contracts, day, partial(read_reports, contracts, secret), connection_kw)

    def usage(self, home: Address) -> Usage:
        net = credible(self._reports.get(home), self._offer, self._connection_kw)
        if home not in self._reporters and not self._contracts.read("registry", "isMember", home):
            net = (0,) * len(net)
        limit = slot_limit(self._offer, self._connection_kw)
        return firm_usage(self._offer, self._trade(home), net, self._baselines.of(home), limit)

    def salt(self, home: Address) -> bytes:
        return self._reports[home].salt if home in self._reports else super().salt(home)

    def _trade(self, home: Address) -> Trade:
        """The sale of one silent home follows from the total. Of several, only the sum is known, and an equal
        share of it might suit one of them better than its true sale."""
        view, unproven = self.plans.view, self.plans.unproven
        if self.plans.agreed is None or home not in view.seats:
            return Trade.none(view.offer)
        sold = None if len(unproven) > 1 and home in unproven else self.plans.sold[home]
        return Trade.agreed(view.offer, self.plans.agreed, sold, view.seats[home], len(view.seats))
