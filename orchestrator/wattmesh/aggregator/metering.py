"""Settling a day against the homes' sealed readings, from nothing but the chain and the aggregator's key."""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial

from wattmesh.aggregator.openings import OpenedDay, open_day
from wattmesh.aggregator.settlement import BATCH, batches
from wattmesh_agent.market.board import Board
from wattmesh_agent.market.exchange import Signal
from wattmesh_agent.market.offer import Offer
from wattmesh_agent.market.opening import statement_digest
from wattmesh_agent.market.records import Address, Call, Phase
from wattmesh_agent.market.sealing import label, unseal
from wattmesh_agent.metered.baseline import Baselines
from wattmesh_agent.metered.readings import Readings, credible, slot_limit
from wattmesh_agent.metered.statement import Trade, metered_statement


def liable(board: Board, day: int) -> list[Address]:
    """The homes that were members when the day opened, and later ones that took part in it."""
    since = board.status(day).opened_at_block
    members = Counter(board.read("registry", "members"))
    members.update(home for (home,) in board.events("registry", "Removed", since=since))
    members.subtract(home for (home,) in board.events("registry", "Admitted", since=since))
    seated = (home for home, _ in board.read("market", "roster", day))
    senders = (
        args[0] for event in ("Committed", "Reported") for args in board.day_events("market", event, day)
    )
    return sorted({*+members, *seated, *senders})


def unreported(board: Board, day: int) -> list[Address]:
    """The homes whose readings are awaited. A removed home can send none."""
    members = set(board.read("registry", "members"))
    homes = [home for home in liable(board, day) if home in members]
    reported = board.read_many([Call("market", "hasReported", (day, home)) for home in homes])
    return [home for home, done in zip(homes, reported, strict=True) if not done]


def read_reports(board: Board, secret: bytes, day: int, offer: Offer) -> Mapping[Address, Readings]:
    found = {}
    for home, sealed in board.day_events("market", "Reported", day):
        message = unseal(sealed, secret, label("readings", day, home))
        if readings := Readings.decode(message or b"", len(offer.energy_price)):
            found[home] = readings
    return found


def metered_calls(
    board: Board, secret: bytes, day: int, homes: Sequence[Address], connection_kw: float, batch: int = BATCH
) -> list[Call]:
    """What is left to do of a day's settlement."""
    if board.status(day).settled:
        return []
    entries = board.read_many([Call("ledger", "entry", (day, home)) for home in homes])
    opened = open_day(board, day, secret)
    offer, trades = opened.view.offer, _trades(board, opened)
    reports = read_reports(board, secret, day, offer)
    reporters = {home for home, _ in board.day_events("market", "Reported", day)}
    baselines = Baselines(board, day, partial(read_reports, board, secret), connection_kw)
    limit = slot_limit(offer, connection_kw)

    def bill(home: Address) -> tuple[Address, int, bytes]:
        opening, readings = opened.openings.get(home), reports.get(home)
        net = credible(readings, offer, connection_kw)
        if home not in reporters and not board.read("registry", "isMember", home):
            net = (0,) * len(net)
        plan, trade = opening.answer if opening else None, trades.get(home, Trade.none(offer))
        lines = metered_statement(offer, plan, trade, net, baselines.of(home), limit)
        salt = readings.salt if readings else opening.salt if opening else b""
        return home, lines.total, statement_digest(salt, lines)

    bills = [bill(home) for home, (billed, _) in zip(homes, entries, strict=True) if not billed]
    return [Call("market", "settle", (day, *portion)) for portion in batches(bills, batch)]


def _trades(board: Board, opened: OpenedDay) -> dict[Address, Trade]:
    """The sale of one silent home follows from the total. Of several, only the sum is known, and an equal
    share of it might suit one of them better than its true sale."""
    view = opened.view
    if view.status.phase != Phase.AGREED:
        return {}
    signal = Signal.read(board.read("market", "signal", view.day, 0))
    unknown = opened.unproven if len(opened.unproven) > 1 else ()
    return {
        home: Trade.agreed(
            view.offer, signal, None if home in unknown else opened.sold[home], seat, len(view.seats)
        )
        for home, seat in view.seats.items()
    }
