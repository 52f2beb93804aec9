"""The billing rule of sharing by the meter.

In each slot, exports go to importers as `allocation` says, at the slot's price; the rest is the grid's. That
price lies between the grid's two for all who take part, so nobody pays more than the same readings would
cost alone.

With fixed keys, each home may take up to its key's share of all exports. What it leaves goes to the grid.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from wattmesh_core.billing.allocation import Shares, bought_of
from wattmesh_core.billing.charges import Charges
from wattmesh_core.billing.firm import Trade, firm_usage
from wattmesh_core.billing.readings import Series
from wattmesh_core.market.clearing import Clearing, price_band
from wattmesh_core.market.contracts import Contracts
from wattmesh_core.market.fixed import ONE
from wattmesh_core.market.statement import Earnings, Usage
from wattmesh_core.market.tariff import ChainTariff


def slot_prices(
    tariff: ChainTariff, fee: int, clearings: Iterable[Clearing], charges: Charges | None = None
) -> tuple[int, ...]:
    """Each slot's price for shared energy, held between the floor and the ceiling, and then the grid's two.

    It is the tariff's `peer_price` if there is one, or the mean of the slot's clearings, or else halfway.
    """
    bands = [price_band(tariff, slot, fee) for slot in range(len(tariff.energy_price))]

    def held(slot: int, price: int) -> int:
        if charges and charges.floor is not None:
            price = max(price, charges.floor)
        if charges and charges.ceiling is not None:
            price = min(price, charges.ceiling)
        return min(max(price, bands[slot][0]), bands[slot][1])

    cleared = defaultdict(list)
    for clearing in clearings:
        slot = tariff.slot_at(clearing.time)
        cleared[slot].append(held(slot, clearing.price))
    samples = [cleared.get(slot, band) for slot, band in enumerate(bands)]
    prices = tariff.peer_price or [sum(each) // len(each) for each in samples]
    return tuple(held(slot, price) for slot, price in enumerate(prices))


def clearings_of(contracts: Contracts, day: int) -> list[Clearing]:
    return [Clearing(*fields) for fields, _ in contracts.day_events("live", "Cleared", day)]


def with_estimate(usage: Usage, tariff: ChainTariff, net: Series, estimate: Sequence[int]) -> Usage:
    """Bill the unknown slots for an estimated import from the grid, and not at the worst case."""
    unknown = [slot for slot, value in enumerate(net) if value is None]
    draws = (guess if value is None else value for value, guess in zip(net, estimate, strict=True))
    price = sum(max(tariff.energy_price[slot], 0) * estimate[slot] for slot in unknown)
    return usage._replace(unmetered=price, highest_draw=max(0, *draws))


def sharing_usage(
    tariff: ChainTariff,
    shares: Shares,
    prices: Sequence[int],
    net: Series,
    baseline: Series,
    limit: int,
    key: int | None = None,
) -> Usage:
    """The peak, demand response and unknown slots are billed by the meter, just as for a home alone.

    A home's shared energy rounds down, which leaves the pool a few billionths of a kWh to buy or sell.
    """
    alone = firm_usage(tariff, Trade.none(tariff), net, baseline, limit)
    grid, feed_in, earned, paid = list(alone.grid), list(alone.feed_in), 0, 0
    for slot, value in enumerate(net):
        if value is not None:
            bought = bought_of(value, shares.bought[slot], key)
            sold = max(-value, 0) * min(shares.sold[slot], ONE) // ONE
            grid[slot], feed_in[slot] = max(value, 0) - bought, max(-value, 0) - sold
            earned += prices[slot] * (sold - bought)
            paid += prices[slot] * bought
    return alone._replace(
        grid=tuple(grid), feed_in=tuple(feed_in), earnings=Earnings(peer=earned), purchases=paid
    )
