"""A home's check of a bill: it recomputes the lines from its files and the public chain."""

from collections.abc import Mapping

from wattmesh_agent.account import Address
from wattmesh_agent.billing.baseline import Baselines
from wattmesh_agent.billing.firm import Trade, firm_usage
from wattmesh_agent.billing.readings import Readings, Series, credible, slot_limit
from wattmesh_agent.billing.sharing import Shares, clearings_of, sharing_usage, slot_prices
from wattmesh_agent.chain.connection import ChainError
from wattmesh_agent.market.commitment import statement_digest
from wattmesh_agent.market.contracts import Contracts
from wattmesh_agent.market.exchange import Signal
from wattmesh_agent.market.offer import Offer
from wattmesh_agent.market.postings import POSTINGS_ONLY, collected
from wattmesh_agent.market.records import Call, Phase, View, date_of
from wattmesh_agent.market.statement import Statement
from wattmesh_agent.service.store import Bill, Store


class BillChecker:
    def __init__(self, contracts: Contracts, store: Store, home: Address, connection_kw: float) -> None:
        self._contracts, self._store, self._home, self._connection_kw = contracts, store, home, connection_kw

    def baseline(self, day: int) -> Series:
        return Baselines(self._contracts, day, self._reported, self._connection_kw).of(self._home)

    def bill(self, day: int) -> Bill:
        """The ledger's entry for a settled day, and the lines that the home itself arrives at."""
        contracts, home, files = self._contracts, self._home, self._store.day(date_of(day))
        view = contracts.view(day, [])
        if not view.status.settled:
            raise ChainError(f"the node does not show {date_of(day)} as settled. Let it catch up.")
        entries = contracts.events("ledger", "Billed", day, home, since=view.status.opened_at_block)
        if not entries:
            return Bill(amount=None)
        *_, amount, digest = entries[0]
        if digest == POSTINGS_ONLY and [amount] == collected(contracts, day, [home]):
            return Bill(amount=None)
        amount -= collected(contracts, day, [home])[0]
        offer, memory, plan = view.offer, files.journal.load(), files.plan.load()
        committed = any(contracts.read("market", "commitmentOf", day, home))
        answer = plan.committed if plan and committed else None
        readings = self._reported(day, offer).get(home)
        trade = self._trade(view, tuple(memory.sold) if memory and memory.sold else None)
        baseline, limit = self.baseline(day), slot_limit(offer, self._connection_kw)

        if terms := contracts.live_terms(day):
            _, *shares = contracts.day_events("live", "Shared", day)[0]
            prices = slot_prices(offer, terms.fee, clearings_of(contracts, day))

        def statement(net: Series) -> Statement:
            if terms:
                usage = sharing_usage(offer, Shares(*shares), prices, net, baseline, limit)
                return Statement.unplanned(offer, usage)
            return Statement.of(offer, answer, firm_usage(offer, trade, net, baseline, limit))

        def recompute(counted: Readings | None, net: Series, note: str = "") -> Bill:
            lines = statement(net)
            salt = counted.salt if counted else memory.derive("salt") if memory and committed else b""
            matches = (lines.total, statement_digest(salt, lines)) == (amount, digest)
            return Bill(amount=amount, digest=digest, lines=lines._asdict(), matches=matches, note=note)

        net = credible(readings, offer, self._connection_kw)
        own = recompute(
            readings, net, f"{net.count(None)} slots had no valid reading." if None in net else ""
        )
        if own.matches:
            return own
        if readings is None and contracts.events(
            "registry", "Removed", home, since=view.status.opened_at_block
        ):
            removed = recompute(None, (0,) * len(net), "The home was removed before it reported.")
            if removed.matches:
                return removed
        if readings and recompute(None, (None,) * len(net)).matches:
            own.note = "The readings are on chain, but the bill was made without them. Ask for a refund."
        else:
            own.note = "Check that connection_kw is the aggregator's, and that state_dir has lost no file."
        return own

    def _trade(self, view: View, sold: tuple[int, ...] | None) -> Trade:
        if view.status.phase != Phase.AGREED or self._home not in view.seats:
            return Trade.none(view.offer)
        calls = [Call("market", "commitmentOf", (view.day, home)) for home in view.seats]
        commitments = zip(view.seats, self._contracts.read_many(calls), strict=True)
        silent = [home for home, commitment in commitments if not any(commitment)]
        known = None if self._home in silent and len(silent) > 1 else sold
        signal = Signal.read(self._contracts.read("market", "signal", view.day, 0))
        return Trade.agreed(view.offer, signal, known, view.seats[self._home], len(view.seats))

    def _reported(self, day: int, offer: Offer) -> Mapping[Address, Readings]:
        report = self._store.day(date_of(day)).report.load()
        readings = report and Readings.decode(report.readings, len(offer.energy_price))
        on_chain = readings and self._contracts.read("market", "hasReported", day, self._home)
        return {self._home: readings} if readings and on_chain else {}
