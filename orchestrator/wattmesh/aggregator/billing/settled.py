"""Settled days as they stand now: each home's newest readings, and the bill that follows from them."""

from collections.abc import Sequence
from functools import cache, lru_cache, partial
from typing import NamedTuple, Self

from wattmesh.aggregator.billing.meters import MeteredRule, read_reports
from wattmesh.aggregator.billing.plans import DayPlans, read_plans
from wattmesh.aggregator.community.register import Member, payers
from wattmesh.aggregator.operator import Operator
from wattmesh_core.account import Address
from wattmesh_core.billing.baseline import Baselines
from wattmesh_core.billing.bookings import KEPT_DAYS, Bookings
from wattmesh_core.billing.filings import filings, overlaid
from wattmesh_core.billing.invoice import Invoice
from wattmesh_core.billing.readings import Readings, Series
from wattmesh_core.billing.rules import is_shared
from wattmesh_core.market.contracts import Contracts
from wattmesh_core.market.records import date_of


class DayReadings(NamedTuple):
    own: dict[Address, Readings]
    official: dict[Address, Readings]
    payers: set[Address]
    """Those of the homes billed that are liable for the day. No other's readings count."""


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

    def __init__(
        self, contracts: Contracts, secret: bytes, connection_kw: float, members: Sequence[Member] = ()
    ) -> None:
        super().__init__(contracts)
        self.members = members
        self.secret, self.connection_kw, self.tariff = secret, connection_kw, cache(contracts.tariff)
        self.filed = lru_cache(KEPT_DAYS)(self._filed)
        reported = lru_cache(KEPT_DAYS)(partial(read_reports, contracts, secret))
        self._first_baselines = lru_cache(1)(lambda day: Baselines(contracts, day, reported, connection_kw))
        self.proposed: dict[int, dict[Address, Readings]] = {}
        """Official readings that count here as if they were filed."""

    @classmethod
    def of(cls, operator: Operator, contracts: Contracts) -> Self:
        return cls(contracts, operator.secret, operator.config.connection_kw, operator.members.all(contracts))

    def readings(self, day: int) -> dict[Address, Readings]:
        own, official, _ = self.filed(day)
        official = official | self.proposed.get(day, {})
        return own | {home: overlaid(own.get(home), each) or each for home, each in official.items()}

    def metered(self, day: int) -> MeteredRule:
        contracts, kw = self.contracts, self.connection_kw
        # Sharing needs no plan, and opening them all would take longer than the bills.
        if is_shared(contracts, day) and self.filed(day).payers <= self.readings(day).keys():
            plans = DayPlans(contracts.view(day, []), {}, {}, {}, ())
        else:
            plans = read_plans(contracts, day, self.secret)
        baselines = Baselines(contracts, day, lambda past, _: self.readings(past), kw)
        return MeteredRule(contracts, self.secret, kw, plans, baselines.of, reports=self.readings(day))

    def dues(self, day: int, metered: MeteredRule) -> dict[Address, Due]:
        """Of the day's payers. One without readings keeps its first bill, which rests on no other home's."""
        found, slots, paying = {}, len(self.tariff(day).energy_price), self.filed(day).payers
        unknown, zero = (None,) * slots, (0,) * slots

        def due(home: Address, net: Series, usual: Series) -> Due:
            invoice = metered.rule.invoice(home, net, usual)
            readings = metered.reports.get(home)
            return Due(invoice.total, invoice.digest(metered.salt(home)), readings, net, invoice)

        for home, entry in self.entries(day).items():
            if home in metered.reports:
                found[home] = due(home, metered.net(home), metered.usual(home))
            elif home in paying:
                usual, gone = self._first_baselines(day).of(home), due(home, zero, unknown)
                # An earlier release paid a removed home for the demand response of its zeros.
                if entry.digest == gone.digest or entry.digest == due(home, zero, usual).digest:
                    found[home] = gone
                elif (silent := due(home, unknown, usual)).digest == entry.digest:
                    found[home] = silent
                else:
                    found[home] = Due(*entry, None, unknown, None)
        return found

    def _filed(self, day: int) -> DayReadings:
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
        paying = payers(self.members, date_of(day), billed, own)
        own, official = ({home: each[home] for home in each if home in paying} for each in (own, official))
        return DayReadings(own, official, paying)
