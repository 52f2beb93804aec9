"""A home's check of a bill: it recomputes the lines from its files and the public chain."""

from collections import Counter
from collections.abc import Mapping
from functools import cache

from wattmesh_agent.service.store import Bill, DayFiles, Store
from wattmesh_core.account import Address
from wattmesh_core.billing.allocation import Shares
from wattmesh_core.billing.baseline import Baselines
from wattmesh_core.billing.bookings import BILLED, Bookings, Entry
from wattmesh_core.billing.charges import Charges
from wattmesh_core.billing.filings import filings, overlaid
from wattmesh_core.billing.firm import Trade
from wattmesh_core.billing.readings import Estimated, Readings, Series, credible
from wattmesh_core.billing.rules import Sharing, rule_of
from wattmesh_core.chain.connection import ChainError
from wattmesh_core.market.contracts import Contracts
from wattmesh_core.market.exchange import Signal
from wattmesh_core.market.postings import postings
from wattmesh_core.market.records import Phase, View, date_of
from wattmesh_core.market.statement import GridPlan
from wattmesh_core.market.tariff import ChainTariff

RECHECKED_DAYS = 62
"""After a start, it looks for what was posted since so many days opened. More would slow the start."""
_ADVICE = "Check that connection_kw is the aggregator's, and that state_dir has lost no file."


class _OwnDay:
    """A home as the witness of a day. `shared` picks among the shares that were published for it."""

    def __init__(
        self, contracts: Contracts, view: View, home: Address, files: DayFiles, shared: int, name: str
    ) -> None:
        self._contracts, self._view, self._shared, self._name = contracts, view, shared, name
        self._memory, self._plan = files.journal.load(), files.plan.load()
        self._committed = any(contracts.read("market", "commitmentOf", view.day, home))

    def salt(self) -> bytes:
        return self._memory.derive("salt") if self._memory and self._committed else b""

    def promise(self, home: Address) -> tuple[Trade, GridPlan | None]:
        contracts, view, signal, silent = self._contracts, self._view, None, []
        if view.status.phase == Phase.AGREED:
            signal = Signal.read(contracts.read("market", "signal", view.day, 0))
            commitments = contracts.read_each("market", "commitmentOf", view.seats, view.day)
            silent = [other for other, commitment in commitments.items() if not any(commitment)]
        trade = Trade.of(view, signal, home, tuple(self._memory.sold) if self._memory else None, silent)
        return trade, self._plan.committed if self._plan and self._committed else None

    def sharing(self, fee: int) -> tuple[Charges, Shares]:
        _, *shares = self._contracts.day_events("live", "Shared", self._view.day)[self._shared]
        return Charges.filed(self._contracts, self._view.day), Shares(*shares)

    def tariff_name(self, home: Address) -> str:
        return self._name


class BillChecker:
    def __init__(
        self, contracts: Contracts, store: Store, home: Address, connection_kw: float, tariff_name: str = ""
    ) -> None:
        self._contracts, self._store, self._home, self._connection_kw = contracts, store, home, connection_kw
        self._tariff_name = tariff_name
        self._booked = Bookings(contracts, home)
        self._corrected = cache(self._corrected_bill)

    def baseline(self, day: int) -> Series:
        return Baselines(self._contracts, day, self._reported, self._connection_kw).of(self._home)

    def bill(self, day: int) -> Bill:
        """The ledger's entry for a settled day, and the lines that the home itself arrives at.

        Once the day has postings, the lines are the corrected ones, and they are held against those.
        """
        first = self._first_bill(day)
        if first.amount is None:
            return first
        period = self._booked.period(day)
        if not (posted := self._booked.posted(period).get(self._home)):
            return first
        bills = {each: self._corrected(each) for each in period.days}
        due = {
            each: Entry(sum(b.lines.values()), b.digest) for each, b in bills.items() if b.amount is not None
        }
        bill = self._corrected(day).model_copy()
        bill.matches = self._booked.correction(period, self._home, due, posted) is None
        by_lines, by_postings = sum(bill.lines.values()) - first.amount, sum(each.amount for each in posted)
        bill.corrections = by_lines if period.monthly else by_postings
        if not bill.matches:
            bill.note = f"The newest late readings may not be counted yet. {_ADVICE}"
        return bill

    def unchecked(self) -> set[int]:
        """The recent days whose corrections on the chain are not those that the home last found right."""
        recent, posted = self._booked.days[-RECHECKED_DAYS:], Counter[int]()
        since = self._contracts.status(recent[0]).opened_at_block if recent else 0
        for each in postings(self._contracts, None, self._home, since) if recent else ():
            if each.kind in BILLED:
                posted[each.day] += each.amount
        bills = {day: self._store.day(date_of(day)).bill.load() for day in posted}
        return {
            day
            for day, bill in bills.items()
            if bill and (bill.corrections != posted[day] or not bill.matches)
        }

    def _first_bill(self, day: int) -> Bill:
        contracts, home = self._contracts, self._home
        view = contracts.view(day, [])
        if not view.status.settled:
            raise ChainError(f"the node does not show {date_of(day)} as settled. Let it catch up.")
        if home not in self._booked.entries(day):
            return Bill(amount=None)
        amount, digest = self._booked.entries(day)[home]
        readings, baseline = self._reported(day, view.tariff).get(home), self.baseline(day)

        def recompute(
            counted: Readings | None,
            net: Series | None = None,
            name: str | None = None,
            usual: Series = baseline,
        ) -> Bill:
            bill = self._recomputed(view, counted, usual, 0, net, name)
            booked = 0 if self._booked.charges(day).monthly else bill.amount
            bill.matches = (booked, bill.digest) == (amount, digest)
            bill.amount, bill.digest = bill.amount if bill.matches else amount, digest
            return bill

        own = recompute(readings)
        if own.matches:
            return own
        since = view.status.opened_at_block
        if readings is None and contracts.events("registry", "Removed", home, since=since):
            # An earlier release paid a removed home for the demand response of its zeros.
            for usual in ((None,) * view.status.slots, baseline):
                if (removed := recompute(None, (0,) * view.status.slots, usual=usual)).matches:
                    removed.note, removed.estimated_slots = "The home was removed before it reported.", 0
                    return removed
        others = [
            name for name in self._booked.charges(day).tariffs if recompute(readings, None, name).matches
        ]
        if others:
            tariff = f"the tariff `{others[0]}`" if others[0] else "the street's tariff"
            own.note = f"It was billed by {tariff}. Correct `tariff_name`, or tell the operator."
        elif readings and recompute(None).matches:
            own.note = "The readings are on chain, but the bill was made without them. Ask for a refund."
        else:
            own.note = _ADVICE
        return own

    def _corrected_bill(self, day: int) -> Bill:
        """By the newest readings and shares. Its `amount` is still the first bill's."""
        first, view = self._first_bill(day), self._contracts.view(day, [])
        readings = self._final(day, view.tariff).get(self._home)
        if first.amount is None or readings is None:
            return first
        baseline = Baselines(self._contracts, day, self._final, self._connection_kw).of(self._home)
        return self._recomputed(view, readings, baseline, -1).model_copy(update={"amount": first.amount})

    def _recomputed(
        self,
        view: View,
        readings: Readings | None,
        baseline: Series,
        shared: int,
        net: Series | None = None,
        name: str | None = None,
    ) -> Bill:
        """`net` replaces the readings that count, and `name` the tariff that the day was planned by."""
        contracts, kw, files = self._contracts, self._connection_kw, self._store.day(date_of(view.day))
        if name is None:
            inputs = files.inputs.load() if self._booked.charges(view.day).tariffs else None
            name = self._tariff_name if inputs is None or inputs.tariff_name is None else inputs.tariff_name
        own, report = _OwnDay(contracts, view, self._home, files, shared, name), files.report.load()
        net = net or credible(readings, view.tariff, kw)
        rule = rule_of(contracts, view.day, view.tariff, kw, self._reported, own)
        invoice = rule.invoice(self._home, net, readings.only_measured(baseline) if readings else baseline)
        salt = readings.salt if readings else own.salt()
        if readings and report and not readings.quality:  # Only the home knows which of these it estimated.
            readings = readings._replace(quality=report.quality)
        estimated = Estimated.of(readings, net)
        return Bill(
            amount=invoice.total,
            digest=invoice.digest(salt),
            lines=invoice.named(),
            note=estimated.describe(),
            estimated_slots=estimated.slots,
            estimated_energy=estimated.energy,
            misled=isinstance(rule, Sharing) and rule.has_misled(self._home, net),
        )

    def _final(self, day: int, tariff: ChainTariff) -> Mapping[Address, Readings]:
        """The newest that the home has sent, under the newest official readings."""
        report, slots = self._store.day(date_of(day)).report.load(), len(tariff.energy_price)
        late = report and report.late and Readings.decode(report.late[-1], slots)
        own = late or self._reported(day, tariff).get(self._home)
        if own is None:
            return {}
        opened = (
            each.official(own.salt, slots) for each in reversed(filings(self._contracts, day, self._home))
        )
        return {self._home: overlaid(own, next(filter(None, opened), None)) or own}

    def _reported(self, day: int, tariff: ChainTariff) -> Mapping[Address, Readings]:
        report = self._store.day(date_of(day)).report.load()
        readings = report and Readings.decode(report.readings, len(tariff.energy_price))
        on_chain = readings and self._contracts.read("market", "hasReported", day, self._home)
        return {self._home: readings} if readings and on_chain else {}
