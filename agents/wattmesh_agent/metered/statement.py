"""A home's bill for a metered day.

Trades are firm, so in each slot the grid supplies `net + sold`: what the meter saw, and what the home
owes its peers. The committed plan only divides the price of that between lines; the total does not
depend on it. Whatever a home leaves unknown is billed at the dearest that its connection allows.
"""

from collections import Counter
from typing import NamedTuple

from wattmesh_agent.market import exchange
from wattmesh_agent.market.exchange import Signal
from wattmesh_agent.market.offer import Offer
from wattmesh_agent.market.statement import Answer, Earnings
from wattmesh_agent.metered.readings import Series


class Trade(NamedTuple):
    """A home's part in the day's agreement."""

    sold: Series
    price: tuple[int, ...]
    earnings: Earnings
    """Without the price of the sales that are unknown."""

    @classmethod
    def none(cls, offer: Offer) -> "Trade":
        nothing = (0,) * len(offer.energy_price)
        return cls(nothing, nothing, Earnings())

    @classmethod
    def agreed(
        cls, offer: Offer, signal: Signal, sold: tuple[int, ...] | None, seat: int, homes: int
    ) -> "Trade":
        slots = len(signal.price)
        earnings = exchange.earnings(offer, signal, sold or (0,) * slots, seat, homes)
        return cls(sold or (None,) * slots, offer.peer_price or tuple(signal.price), earnings)


class MeteredStatement(NamedTuple):
    """Each line is what the home pays, in the token's smallest unit; earnings are negative."""

    energy: int = 0
    """The planned draw."""
    feed_in: int = 0
    """The planned feed-in."""
    shortfall: int = 0
    """More draw or less feed-in than planned."""
    surplus: int = 0
    """Less draw or more feed-in than planned."""
    unmetered: int = 0
    """All of each slot whose reading or sale is unknown."""
    peak: int = 0
    demand_response: int = 0
    peer: int = 0
    balancing: int = 0

    @property
    def total(self) -> int:
        return sum(self)


class _Rates(NamedTuple):
    energy: int
    feed_in: int
    event: int
    baseline: int
    peer: int

    def reward(self, draw: int) -> int:
        return self.event * (self.baseline - draw)

    def dearest(self, net: int | None, sold: int | None, limit: int) -> int:
        """The cost is linear on either side of `net + sold = 0`, so it is highest at a corner of a side."""
        nets = (-limit, limit) if net is None else (net,)
        sales = (-limit, limit) if sold is None else (sold,)
        corners = [(n, s) for n in nets for s in sales]
        if net is None:
            corners += [(-s, s) for s in sales if abs(s) <= limit]
        elif sold is None:
            corners.append((net, -net))
        return max(
            self.energy * max(n + s, 0)
            + self.feed_in * min(n + s, 0)
            - self.reward(max(n + s, 0))
            - (self.peer * s if sold is None else 0)
            for n, s in corners
        )


def metered_statement(
    offer: Offer, plan: Answer | None, trade: Trade, net: Series, baseline: Series, limit: int
) -> MeteredStatement:
    """`net` holds no reading beyond `limit`. A slot without a baseline has no demand response."""
    lines: Counter[str] = Counter(peer=-trade.earnings.peer, balancing=-trade.earnings.balancing)
    highest = 0
    for t, (metered, sold, usual) in enumerate(zip(net, trade.sold, baseline, strict=True)):
        event = offer.vertical and offer.event_slots[t] and usual is not None
        rates = _Rates(
            offer.energy_price[t],
            offer.feed_in_price[t] * offer.vertical,
            offer.event_price[t] * event,
            usual or 0,
            trade.price[t],
        )
        supplied = sum(limit if part is None else part for part in (metered, sold))
        highest = max(highest, supplied)
        if metered is None or sold is None:
            lines["unmetered"] += rates.dearest(metered, sold, limit)
            continue
        planned_draw, planned_feed = (plan.grid[t], plan.feed_in[t]) if plan else (0, 0)
        more_draw, less_feed = max(supplied, 0) - planned_draw, planned_feed - max(-supplied, 0)
        lines["energy"] += rates.energy * planned_draw
        lines["feed_in"] -= rates.feed_in * planned_feed
        lines["shortfall"] += rates.energy * max(more_draw, 0) + rates.feed_in * max(less_feed, 0)
        lines["surplus"] += rates.energy * min(more_draw, 0) + rates.feed_in * min(less_feed, 0)
        lines["demand_response"] -= rates.reward(max(supplied, 0))
    lines["peak"] = offer.peak_charge(highest)
    return MeteredStatement(**lines)
