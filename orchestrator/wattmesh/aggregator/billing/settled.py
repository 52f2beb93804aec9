"""Settled days as they stand now: each home's newest readings, and the bill that follows from them."""

from functools import cache, lru_cache, partial
from typing import NamedTuple

from wattmesh.aggregator.billing.meters import MeteredRule, read_reports
from wattmesh.aggregator.billing.plans import DayPlans, read_plans
from wattmesh_core.account import Address
from wattmesh_core.billing.baseline import Baselines
from wattmesh_core.billing.bookings import KEPT_DAYS, Bookings
from wattmesh_core.billing.filings import filings, overlaid
from wattmesh_core.billing.invoice import Invoice
from wattmesh_core.billing.readings import Readings, Series
from wattmesh_core.billing.rules import is_shared
from wattmesh_core.market.contracts import Contracts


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


class SettledDays(Bookings):
    """All homes' bookings, with the readings that the aggregator can open."""

    def __init__(self, contracts: Contracts, secret: bytes, connection_kw: float) -> None:
        super().__init__(contracts)
        self.secret, self.connection_kw, self.tariff = secret, connection_kw, cache(contracts.tariff)
        self.filed = lru_cache(KEPT_DAYS)(self._filed)
        reported = lru_cache(KEPT_DAYS)(partial(read_reports, contracts, secret))
        self._first_baselines = lru_cache(1)(lambda day: Baselines(contracts, day, reported, connection_kw))
        self.proposed: dict[int, dict[Address, Readings]] = {}
        """Official readings that count here as if they were filed."""

    def readings(self, day: int) -> dict[Address, Readings]:
        own, official = self.filed(day)
        official = official | self.proposed.get(day, {})
        return own | {home: overlaid(own.get(home), each) or each for home, each in official.items()}

    def metered(self, day: int) -> MeteredRule:
        contracts, kw = self.contracts, self.connection_kw
        # Sharing needs no plan, and opening them all would take longer than the bills.
        if is_shared(contracts, day) and self.entries(day).keys() <= self.readings(day).keys():
            plans = DayPlans(contracts.view(day, []), {}, {}, {}, ())
        else:
            plans = read_plans(contracts, day, self.secret)
        baselines = Baselines(contracts, day, lambda past, _: self.readings(past), kw)
        return MeteredRule(contracts, self.secret, kw, plans, baselines.of, reports=self.readings(day))

    def dues(self, day: int, metered: MeteredRule) -> dict[Address, Due]:
        """A home without any readings keeps its first bill, which rests on no other home's."""
        found, slots = {}, len(self.tariff(day).energy_price)
        for home, entry in self.entries(day).items():
            readings = metered.reports.get(home)
            found[home] = Due(*entry, None, (None,) * slots, None)
            usual = metered.usual(home) if readings else self._first_baselines(day).of(home)
            for net in [metered.net(home)] if readings else [(None,) * slots, (0,) * slots]:
                invoice = metered.rule.invoice(home, net, usual)
                digest = invoice.digest(metered.salt(home))
                if readings or digest == entry.digest:
                    found[home] = Due(invoice.total, digest, readings, net, invoice)
                    break
        return found

    def _filed(self, day: int) -> DayReadings:
        """Only of the homes that the day has billed."""
        tariff, billed = self.tariff(day), self.entries(day)
        reports = read_reports(self.contracts, self.secret, day, tariff)
        own = {home: readings for home, readings in reports.items() if home in billed}
        official, slots = {}, len(tariff.energy_price)
        for each in (each for each in filings(self.contracts, day) if each.home in billed):
            salt = own[each.home].salt if each.home in own else b""
            if late := each.late(self.secret, slots):
                own[each.home] = late
            elif ranking := each.official(salt + self.secret, slots):
                official[each.home] = ranking
        return DayReadings(own, official)
