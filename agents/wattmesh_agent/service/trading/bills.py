"""A home's check of a bill: it recomputes the lines from its files and the public chain."""

from collections.abc import Mapping
from functools import cache, partial

from wattmesh_agent.service.store import Bill, Store
from wattmesh_core.account import Address
from wattmesh_core.billing.baseline import Baselines, Estimates
from wattmesh_core.billing.charges import Charges
from wattmesh_core.billing.filings import filings, overlaid
from wattmesh_core.billing.firm import Trade, firm_usage
from wattmesh_core.billing.invoice import Invoice, SharingDay, joint_digest
from wattmesh_core.billing.periods import BILLED, period_of, settled_days
from wattmesh_core.billing.readings import Estimated, Readings, Series, credible, slot_limit
from wattmesh_core.billing.sharing import Shares, clearings_of, slot_prices
from wattmesh_core.chain.connection import ChainError
from wattmesh_core.market.contracts import Contracts
from wattmesh_core.market.exchange import Signal
from wattmesh_core.market.postings import POSTINGS_ONLY, collected, postings
from wattmesh_core.market.records import Call, Phase, View, date_of
from wattmesh_core.market.statement import Statement
from wattmesh_core.market.tariff import ChainTariff

_ADVICE = "Check that connection_kw is the aggregator's, and that state_dir has lost no file."


class BillChecker:
    def __init__(self, contracts: Contracts, store: Store, home: Address, connection_kw: float) -> None:
        self._contracts, self._store, self._home, self._connection_kw = contracts, store, home, connection_kw
        self._charges = cache(partial(Charges.filed, contracts))
        self._corrected = cache(self._corrected_bill)

    def baseline(self, day: int) -> Series:
        return Baselines(self._contracts, day, self._reported, self._connection_kw).of(self._home)

    def bill(self, day: int) -> Bill:
        """The ledger's entry for a settled day, and the lines that the home itself arrives at.

        Once the day has postings, the lines are the corrected ones, and they are held against those.
        """
        first, contracts = self._first_bill(day), self._contracts
        if first.amount is None:
            return first
        days: tuple[int, ...] = (day,)
        if monthly := self._charges(day).monthly:
            days = period_of(day, settled_days(contracts), self._charges).days
        since = contracts.status(days[0]).opened_at_block
        posted = [each for each in postings(contracts, days[0], self._home, since) if each.kind in BILLED]
        if not posted:
            return first
        parts = [bill for bill in map(self._corrected, days) if bill.amount is not None]
        booked = sum(each.amount for each in posted) + (0 if monthly else first.amount)
        due = sum(sum(part.lines.values()) for part in parts), joint_digest([part.digest for part in parts])
        bill = self._corrected(day).model_copy(update={"matches": due == (booked, posted[-1].note)})
        bill.corrections = (sum(bill.lines.values()) if monthly else booked) - first.amount
        if not bill.matches:
            bill.note = f"The newest late readings may not be counted yet. {_ADVICE}"
        return bill

    def _first_bill(self, day: int) -> Bill:
        contracts, home = self._contracts, self._home
        view = contracts.view(day, [])
        if not view.status.settled:
            raise ChainError(f"the node does not show {date_of(day)} as settled. Let it catch up.")
        entries = contracts.events("ledger", "Billed", day, home, since=view.status.opened_at_block)
        if not entries:
            return Bill(amount=None)
        *_, amount, digest = entries[0]
        amount -= collected(contracts, day, [home])[0]
        if (amount, digest) == (0, POSTINGS_ONLY):
            return Bill(amount=None)
        readings, baseline = self._reported(day, view.tariff).get(home), self.baseline(day)

        def recompute(counted: Readings | None, net: Series | None = None) -> Bill:
            bill = self._recomputed(view, counted, baseline, 0, net)
            booked = 0 if self._charges(day).monthly else bill.amount
            bill.matches = (booked, bill.digest) == (amount, digest)
            bill.amount, bill.digest = bill.amount if bill.matches else amount, digest
            return bill

        own = recompute(readings)
        if own.matches:
            return own
        since = view.status.opened_at_block
        if readings is None and contracts.events("registry", "Removed", home, since=since):
            removed = recompute(None, (0,) * view.status.slots)
            if removed.matches:
                removed.note, removed.estimated_slots = "The home was removed before it reported.", 0
                return removed
        if readings and recompute(None).matches:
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
        self, view: View, readings: Readings | None, baseline: Series, shared: int, net: Series | None = None
    ) -> Bill:
        """`shared` picks among the day's published shares. `net` replaces the readings that count."""
        contracts, home, day, tariff = self._contracts, self._home, view.day, view.tariff
        files, limit = self._store.day(date_of(day)), slot_limit(tariff, self._connection_kw)
        memory, plan, report = files.journal.load(), files.plan.load(), files.report.load()
        committed = any(contracts.read("market", "commitmentOf", day, home))
        net = net or credible(readings, tariff, self._connection_kw)
        baseline = readings.only_measured(baseline) if readings else baseline
        if terms := contracts.live_terms(day):
            _, *shares = contracts.day_events("live", "Shared", day)[shared]
            prices = slot_prices(tariff, terms.fee, clearings_of(contracts, day))
            public = SharingDay(tariff, terms.fee, self._charges(day), Shares(*shares), prices, limit)
            estimates = Estimates(contracts, day, self._reported, self._connection_kw)
            invoice = public.invoice(home, net, baseline, estimates.of)
        else:
            trade = self._trade(view, tuple(memory.sold) if memory and memory.sold else None)
            usage = firm_usage(tariff, trade, net, baseline, limit)
            invoice = Invoice(
                usage, Statement.of(tariff, plan.committed if plan and committed else None, usage)
            )
        salt = readings.salt if readings else memory.derive("salt") if memory and committed else b""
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

    def _trade(self, view: View, sold: tuple[int, ...] | None) -> Trade:
        if view.status.phase != Phase.AGREED or self._home not in view.seats:
            return Trade.none(view.tariff)
        calls = [Call("market", "commitmentOf", (view.day, home)) for home in view.seats]
        commitments = zip(view.seats, self._contracts.read_many(calls), strict=True)
        silent = [home for home, commitment in commitments if not any(commitment)]
        known = None if self._home in silent and len(silent) > 1 else sold
        signal = Signal.read(self._contracts.read("market", "signal", view.day, 0))
        return Trade.agreed(view.tariff, signal, known, view.seats[self._home], len(view.seats))

    def _reported(self, day: int, tariff: ChainTariff) -> Mapping[Address, Readings]:
        report = self._store.day(date_of(day)).report.load()
        readings = report and Readings.decode(report.readings, len(tariff.energy_price))
        on_chain = readings and self._contracts.read("market", "hasReported", day, self._home)
        return {self._home: readings} if readings and on_chain else {}
