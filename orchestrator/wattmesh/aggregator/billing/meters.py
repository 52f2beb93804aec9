"""The homes' sealed meter readings: who owes them, what they say, and the bills that follow."""

from collections import Counter
from collections.abc import Callable, Container, Mapping, Sequence
from functools import partial

from wattmesh.aggregator.billing.plans import DayPlans
from wattmesh.aggregator.billing.settlement import BillingRule
from wattmesh.aggregator.community.register import Member, is_keyless, payers
from wattmesh_core.account import NOBODY, Address
from wattmesh_core.billing.allocation import Shares
from wattmesh_core.billing.baseline import Baselines
from wattmesh_core.billing.charges import Charges
from wattmesh_core.billing.filings import file_call
from wattmesh_core.billing.firm import Trade
from wattmesh_core.billing.readings import Readings, Series, credible
from wattmesh_core.billing.rules import is_shared, rule_of, shares_of
from wattmesh_core.market.contracts import Contracts
from wattmesh_core.market.postings import answering
from wattmesh_core.market.records import Call, date_of
from wattmesh_core.market.sealing import label, unseal
from wattmesh_core.market.statement import GridPlan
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


def billed(contracts: Contracts, day: int, members: Sequence[Member]) -> list[Address]:
    """Those of the `liable` homes that pay for the day. Firm trades are owed by all who agreed them.

    A member without a device is billed as if its meter read zero, until the utility's readings come.
    """
    homes = set(liable(contracts, day))
    if not is_shared(contracts, day):
        return sorted(homes)
    homes.update(filter(is_keyless, (member.addresses[0] for member in members)))
    reporters = {home for home, _ in contracts.day_events("market", "Reported", day)}
    return sorted(payers(members, date_of(day), homes, reporters))


def unreported(contracts: Contracts, day: int) -> list[Address]:
    """The homes whose readings are awaited. A removed home can send none."""
    members = set(contracts.read("registry", "members"))
    homes = [home for home in liable(contracts, day) if home in members]
    return [
        home for home, done in contracts.read_each("market", "hasReported", homes, day).items() if not done
    ]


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


class MeteredRule(BillingRule):
    """Bills a day by its rule, as the witness of all homes' readings and plans.

    `charges` and the `names` of the homes' tariffs hold unless the day's settlement has begun with others.
    `baseline` replaces the one from earlier reports, and `reports` the day's own, for a correction.
    Only the readings of `homes` count, if they are given.
    """

    def __init__(
        self,
        contracts: Contracts,
        secret: bytes,
        connection_kw: float,
        plans: DayPlans,
        baseline: Callable[[Address], Series] | None = None,
        *,
        charges: Charges | None = None,
        names: Mapping[Address, str] | None = None,
        reports: Mapping[Address, Readings] | None = None,
        homes: Container[Address] | None = None,
    ) -> None:
        super().__init__(plans)
        day, tariff, earlier = plans.view.day, plans.view.tariff, partial(read_reports, contracts, secret)
        self._contracts, self._day, self._connection_kw = contracts, day, connection_kw
        self._baseline = baseline or Baselines(contracts, day, earlier, connection_kw).of
        self._is_correction = reports is not None
        self._published = published = contracts.day_events("live", "Shared", day)
        self._filed = self._charges = Charges.filed(contracts, day)
        if not published:
            self._charges = (charges or Charges()).opened_with(self._filed).held_by(names or {}, secret, day)
        self._names = self._charges.names(secret, day)
        self._nets: dict[Address, Series] = {}
        reporters = list(reports or ())
        if reports is None:
            # A report that arrives after the shares are published would change the bills already sent.
            count = published[0][0] if published else None
            reporters = [home for home, _ in contracts.day_events("market", "Reported", day)[:count]]
            reports = earlier(day, tariff, len(reporters))
        self.reports = {home: each for home, each in reports.items() if homes is None or home in homes}
        self._reporters = set(reporters)
        self.rule = rule_of(contracts, day, tariff, connection_kw, earlier, self)

    def bill(self, home: Address) -> tuple[int, bytes]:
        invoice = self.rule.invoice(home, self.net(home), self.usual(home))
        return 0 if self.rule.charges.monthly else invoice.total, invoice.digest(self.salt(home))

    def publications(self) -> list[Call]:
        charges, shares, published = self.rule.charges, self.rule.shares, self._published
        if shares is None:
            return []
        if published:
            is_news = self._is_correction and tuple(map(tuple, published[-1][1:])) != shares
            return [Call("live", "share", (self._day, published[0][0], *shares))] * is_news
        calls = [Call("live", "share", (self._day, len(self._reporters), *shares))]
        # Also if the day opened with the same: an older agent looks only at what came later.
        if charges != Charges() or self._filed != Charges():
            calls.insert(0, file_call(self._day, [(NOBODY, charges.encode())]))
        return calls

    def salt(self, home: Address) -> bytes:
        return self.reports[home].salt if home in self.reports else super().salt(home)

    def net(self, home: Address) -> Series:
        """A removed home can report no more, and is billed as if its meter read zero."""
        if home not in self._nets:
            net = credible(self.reports.get(home), self.plans.view.tariff, self._connection_kw)
            self._nets[home] = (0,) * len(net) if self._is_gone(home) else net
        return self._nets[home]

    def usual(self, home: Address) -> Series:
        """The home's baseline. An estimated slot has no demand response, nor has a removed home."""
        if home in self.reports:
            return self.reports[home].only_measured(self._baseline(home))
        return (None,) * len(self.net(home)) if self._is_gone(home) else self._baseline(home)

    def _is_gone(self, home: Address) -> bool:
        return home not in self._reporters and not self._contracts.read("registry", "isMember", home)

    def promise(self, home: Address) -> tuple[Trade, GridPlan | None]:
        plans = self.plans
        trade = Trade.of(plans.view, plans.agreed, home, plans.sold.get(home), plans.unproven)
        return trade, plans.plan_of(home)

    def sharing(self, fee: int) -> tuple[Charges, Shares]:
        nets = {home: self.net(home) for home in self.reports}
        return self._charges, shares_of(self.plans.view.tariff, fee, self._charges, nets, self.tariff_name)

    def tariff_name(self, home: Address) -> str:
        return self._names.get(home.lower(), "")
