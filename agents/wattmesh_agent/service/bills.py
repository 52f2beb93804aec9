"""A home's own reckoning of a bill, from its files and the public chain."""

from collections.abc import Mapping

from wattmesh_agent.chain.connection import ChainError
from wattmesh_agent.market.board import Board
from wattmesh_agent.market.exchange import Signal
from wattmesh_agent.market.offer import Offer
from wattmesh_agent.market.opening import statement_digest
from wattmesh_agent.market.records import Address, Call, Phase, View
from wattmesh_agent.metered.baseline import Baselines, date_of
from wattmesh_agent.metered.readings import Readings, Series, credible, slot_limit
from wattmesh_agent.metered.statement import Trade, metered_statement
from wattmesh_agent.service.store import Bill, Store


class Reckoner:
    def __init__(self, board: Board, store: Store, home: Address, connection_kw: float) -> None:
        self._board, self._store, self._home, self._connection_kw = board, store, home, connection_kw

    def baseline(self, day: int) -> Series:
        return Baselines(self._board, day, self._reported, self._connection_kw).of(self._home)

    def bill(self, day: int) -> Bill:
        """The ledger's entry for a settled day, and the lines that the home itself arrives at."""
        board, home, files = self._board, self._home, self._store.day(date_of(day))
        view = board.view(day, [])
        if not view.status.settled:
            raise ChainError(f"the node does not show {date_of(day)} as settled. Let it catch up.")
        entries = board.events("ledger", "Billed", day, home, since=view.status.opened_at_block)
        if not entries:
            return Bill(amount=None)
        *_, amount, digest = entries[0]
        offer, memory, plan = view.offer, files.journal.load(), files.plan.load()
        committed = any(board.read("market", "commitmentOf", day, home))
        answer = plan.committed if plan and committed else None
        readings = self._reported(day, offer).get(home)
        trade = self._trade(view, tuple(memory.sold) if memory and memory.sold else None)
        baseline, limit = self.baseline(day), slot_limit(offer, self._connection_kw)

        def reckon(counted: Readings | None, net: Series, note: str = "") -> Bill:
            lines = metered_statement(offer, answer, trade, net, baseline, limit)
            salt = counted.salt if counted else memory.derive("salt") if memory and committed else b""
            matches = (lines.total, statement_digest(salt, lines)) == (amount, digest)
            return Bill(amount=amount, digest=digest, lines=lines._asdict(), matches=matches, note=note)

        net = credible(readings, offer, self._connection_kw)
        own = reckon(readings, net, f"{net.count(None)} slots had no valid reading." if None in net else "")
        if own.matches:
            return own
        if readings is None and board.events("registry", "Removed", home, since=view.status.opened_at_block):
            removed = reckon(None, (0,) * len(net), "The home was removed before it reported.")
            if removed.matches:
                return removed
        if readings and reckon(None, (None,) * len(net)).matches:
            own.note = "The readings are on chain, but the bill was made without them. Ask for a refund."
        else:
            own.note = "Check that connection_kw is the aggregator's, and that state_dir has lost no file."
        return own

    def _trade(self, view: View, sold: tuple[int, ...] | None) -> Trade:
        if view.status.phase != Phase.AGREED or self._home not in view.seats:
            return Trade.none(view.offer)
        calls = [Call("market", "commitmentOf", (view.day, home)) for home in view.seats]
        commitments = zip(view.seats, self._board.read_many(calls), strict=True)
        silent = [home for home, commitment in commitments if not any(commitment)]
        known = None if self._home in silent and len(silent) > 1 else sold
        signal = Signal.read(self._board.read("market", "signal", view.day, 0))
        return Trade.agreed(view.offer, signal, known, view.seats[self._home], len(view.seats))

    def _reported(self, day: int, offer: Offer) -> Mapping[Address, Readings]:
        report = self._store.day(date_of(day)).report.load()
        readings = report and Readings.decode(report.readings, len(offer.energy_price))
        on_chain = readings and self._board.read("market", "hasReported", day, self._home)
        return {self._home: readings} if readings and on_chain else {}
