"""Settled days as they stand now: each home's newest readings, and the bill that follows from them."""

from collections import defaultdict
from collections.abc import Mapping
from functools import cache, cached_property, lru_cache, partial
from typing import NamedTuple

from wattmesh.aggregator.billing.meters import MeteredRule, metered_rule, read_reports
from wattmesh.aggregator.billing.plans import DayPlans, read_plans
from wattmesh_core.account import Address
from wattmesh_core.billing.baseline import Baselines
from wattmesh_core.billing.charges import Charges
from wattmesh_core.billing.filings import filings, overlaid
from wattmesh_core.billing.invoice import Invoice
from wattmesh_core.billing.periods import BILLED, Period, period_of, settled_days
from wattmesh_core.billing.readings import Readings, Series
from wattmesh_core.market.contracts import Contracts
from wattmesh_core.market.postings import POSTINGS_ONLY, Posted, postings
from wattmesh_core.market.postings import collected as collected_on

_KEPT_DAYS = 48
"""Enough for all days that one baseline can rest on."""


class Entry(NamedTuple):
    """A home's first bill for a day, without the postings that it collected."""

    amount: int
    digest: bytes


class DayReadings(NamedTuple):
    own: dict[Address, Readings]
    official: dict[Address, Readings]


class Due(NamedTuple):
    """A home's bill for a day by what is known now."""

    amount: int
    digest: bytes
    readings: Readings | None
    net: Series
    invoice: Invoice | None
    """None for a first bill that cannot be worked out again, as after a change of `connection_kw`."""


class SettledDays:
    """A view of the chain that remembers what it has read. Make a new one to see news."""

    def __init__(self, contracts: Contracts, secret: bytes, connection_kw: float) -> None:
        self.contracts, self.secret, self.connection_kw = contracts, secret, connection_kw
        self.tariff, self.charges = cache(contracts.tariff), cache(partial(Charges.filed, contracts))
        self.entries = lru_cache(_KEPT_DAYS)(self._entries)
        self.filed = lru_cache(_KEPT_DAYS)(self._filed)
        reported = lru_cache(_KEPT_DAYS)(partial(read_reports, contracts, secret))
        self._first_baselines = lru_cache(1)(lambda day: Baselines(contracts, day, reported, connection_kw))
        self.proposed: dict[int, dict[Address, Readings]] = {}
        """Official readings that count here as if they were filed."""

    @cached_property
    def days(self) -> list[int]:
        return settled_days(self.contracts)

    def period(self, day: int) -> Period:
        return period_of(day, self.days, self.charges)

    def posted(self, period: Period) -> Mapping[Address, list[Posted]]:
        """The period's corrections and monthly charges."""
        found, first = defaultdict(list), period.days[0]
        for each in postings(self.contracts, first, since=self.contracts.status(first).opened_at_block):
            if each.kind in BILLED:
                found[each.home].append(each)
        return found

    def readings(self, day: int) -> dict[Address, Readings]:
        own, official = self.filed(day)
        official = official | self.proposed.get(day, {})
        return own | {home: overlaid(own.get(home), each) or each for home, each in official.items()}

    def rule(self, day: int) -> MeteredRule:
        contracts, kw = self.contracts, self.connection_kw
        # Sharing needs no plan, and opening them all would take longer than the bills.
        is_shared = contracts.live_terms(day) and self.entries(day).keys() <= self.readings(day).keys()
        plans = (
            DayPlans(contracts.view(day, []), {}, {}, {}, ())
            if is_shared
            else read_plans(contracts, day, self.secret)
        )
        baselines = Baselines(contracts, day, lambda past, _: self.readings(past), kw)
        return metered_rule(contracts, self.secret, kw, plans, baselines.of, reports=self.readings(day))

    def dues(self, day: int, rule: MeteredRule) -> dict[Address, Due]:
        """A home without any readings keeps its first bill, which rests on no other home's."""
        found, slots = {}, len(self.tariff(day).energy_price)
        for home, entry in self.entries(day).items():
            readings = rule.reports.get(home)
            found[home] = Due(*entry, None, (None,) * slots, None)
            first = None if readings else self._first_baselines(day).of(home)
            for net in [rule.net(home)] if readings else [(None,) * slots, (0,) * slots]:
                invoice = rule.invoice(home, net, first)
                digest = invoice.digest(rule.salt(home))
                if readings or digest == entry.digest:
                    found[home] = Due(invoice.total, digest, readings, net, invoice)
                    break
        return found

    def _entries(self, day: int) -> dict[Address, Entry]:
        has_accounts = self.contracts.has_accounts
        collected = dict(self.contracts.day_events("accounts", "Collecting", day)) if has_accounts else {}
        # A collection that was announced and then replaced by another day's is gone from the contract.
        collected = dict(zip(collected, collected_on(self.contracts, day, list(collected)), strict=True))
        entries = {
            home: Entry(amount - collected.get(home, 0), digest)
            for home, amount, digest in self.contracts.day_events("ledger", "Billed", day)
        }
        return {home: entry for home, entry in entries.items() if entry != (0, POSTINGS_ONLY)}

    def _filed(self, day: int) -> DayReadings:
        """Only of the homes that the day has billed."""
        tariff, billed = self.tariff(day), self.entries(day)
        own = {
            h: each
            for h, each in read_reports(self.contracts, self.secret, day, tariff).items()
            if h in billed
        }
        official, slots = {}, len(tariff.energy_price)
        for each in (each for each in filings(self.contracts, day) if each.home in billed):
            salt = own[each.home].salt if each.home in own else b""
            if late := each.late(self.secret, slots):
                own[each.home] = late
            elif ranking := each.official(salt + self.secret, slots):
                official[each.home] = ranking
        return DayReadings(own, official)
