"""The billing rule of firm trades.

A home owes its peers the sale that it agreed, so in each slot the grid supplies `net + sold`: what the meter
saw, and that sale. Whatever a home leaves unknown is billed at the dearest that its connection allows.
"""

from collections.abc import Collection
from typing import NamedTuple

from wattmesh_core.account import Address
from wattmesh_core.billing.readings import Series
from wattmesh_core.market import exchange
from wattmesh_core.market.exchange import Signal
from wattmesh_core.market.records import View
from wattmesh_core.market.statement import Earnings, Usage
from wattmesh_core.market.tariff import ChainTariff


class Trade(NamedTuple):
    """A home's part in the day's agreement."""

    sold: Series
    price: tuple[int, ...]
    earnings: Earnings
    """Without the price of the sales that are unknown."""

    @classmethod
    def none(cls, tariff: ChainTariff) -> "Trade":
        nothing = (0,) * len(tariff.energy_price)
        return cls(nothing, nothing, Earnings())

    @classmethod
    def agreed(
        cls, tariff: ChainTariff, signal: Signal, sold: tuple[int, ...] | None, seat: int, homes: int
    ) -> "Trade":
        slots = len(signal.price)
        earnings = exchange.earnings(tariff, signal, sold or (0,) * slots, seat, homes)
        return cls(sold or (None,) * slots, tariff.peer_price or tuple(signal.price), earnings)

    @classmethod
    def of(
        cls,
        view: View,
        signal: Signal | None,
        home: Address,
        sold: tuple[int, ...] | None,
        silent: Collection[Address],
    ) -> "Trade":
        """The sale of one `silent` home follows from the agreed total. Of several, only the sum is known,
        and an equal share of it might suit one of them better than its true sale."""
        if signal is None or home not in view.seats:
            return cls.none(view.tariff)
        known = None if home in silent and len(silent) > 1 else sold
        return cls.agreed(view.tariff, signal, known, view.seats[home], len(view.seats))


def _dearest(
    tariff: ChainTariff, t: int, trade: Trade, net: int | None, event: int, usual: int, limit: int
) -> int:
    """The cost is linear on either side of `net + sold = 0`, so it is highest at a corner of a side."""
    sold = trade.sold[t]
    nets, sales = ((-limit, limit) if known is None else (known,) for known in (net, sold))
    corners = [(n, s) for n in nets for s in sales]
    if net is None:
        corners += [(-s, s) for s in sales if abs(s) <= limit]
    elif sold is None:
        corners.append((net, -net))
    return max(
        tariff.energy_price[t] * max(n + s, 0)
        + tariff.feed_in_price[t] * tariff.vertical * min(n + s, 0)
        - event * (usual - max(n + s, 0))
        - (trade.price[t] * s if sold is None else 0)
        for n, s in corners
    )


def firm_usage(tariff: ChainTariff, trade: Trade, net: Series, baseline: Series, limit: int) -> Usage:
    """`net` holds no reading beyond `limit`. A slot without a baseline has no demand response."""
    slots: list[tuple[int | None, int | None, int]] = []
    highest = unmetered = 0
    for t, (metered, sold, usual) in enumerate(zip(net, trade.sold, baseline, strict=True)):
        event = tariff.vertical and tariff.event_slots[t] and usual is not None
        supplied = sum(limit if part is None else part for part in (metered, sold))
        highest = max(highest, supplied)
        if metered is None or sold is None:
            unmetered += _dearest(tariff, t, trade, metered, tariff.event_price[t] * event, usual or 0, limit)
            slots.append((None, None, 0))
        else:
            slots.append((max(supplied, 0), max(-supplied, 0), ((usual or 0) - max(supplied, 0)) * event))
    draw, feed_in, reduction = zip(*slots, strict=True)
    return Usage(draw, feed_in, reduction, highest, trade.earnings, unmetered)
