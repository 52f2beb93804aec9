"""What each rung of the street's ladder means to one home."""

from typing import NamedTuple, Self

import numpy as np

from wattmesh_agent.live.outlook import Outlook
from wattmesh_core.billing.deal import Wedge
from wattmesh_core.day import Mask, Vector
from wattmesh_core.market.clearing import BOTTOM, RUNGS, TOP, price_band
from wattmesh_core.market.fixed import ONE


class Quotes(NamedTuple):
    """By rung. A home never pays more than its own supplier asks, or takes less than that one pays."""

    buy: Vector
    sell: Vector
    offers: tuple[Mask, Mask]
    """Whether its bid holds an import, and an export."""
    from_grid: Mask
    """Whether a further import would come from the grid."""
    to_grid: Mask

    @classmethod
    def of(cls, today: Outlook, slot: int, rungs: Vector, offers: tuple[Mask, Mask], fee: float) -> Self:
        """Beyond the two ends, the feeder's scarcity comes on top of any home's price."""
        deal, number = today.own, np.arange(RUNGS)
        price = np.clip(rungs, rungs[BOTTOM], rungs[TOP])
        low, high = (each / ONE for each in price_band(deal.tariff, slot, 0))
        wedge = Wedge(deal.floor[slot], deal.ceiling[slot], fee, deal.vat)
        buy = np.minimum(wedge.paid(price), high * (1 + deal.vat)) + (rungs - price)
        sell = np.maximum(wedge.earned(price), min(low, high)) + (rungs - price)
        return cls(buy, sell, offers, (number >= TOP) | ~offers[0], (number <= BOTTOM) | ~offers[1])

    @classmethod
    def alone(cls, today: Outlook, slot: int) -> Self:
        """Three prices serve a home that deals only with the grid, and take a third of the solves."""
        low, high = today.prices.feed_in_price[slot] * today.tariff.vertical, today.prices.energy_price[slot]
        prices = np.interp(np.sign(np.arange(RUNGS) - (BOTTOM + TOP) // 2), (-1, 1), (min(low, high), high))
        always = np.ones(RUNGS, dtype=np.bool_)
        return cls(prices, prices, (always, always), always, always)

    def raised(self, premium: float) -> Self:
        return self._replace(buy=self.buy + premium, sell=self.sell + premium)

    def chosen(self, prices: Vector, net_kwh: Vector) -> Vector:
        """The price that the home acts on at each rung, if at `prices` its meter would show `net_kwh`.

        Where selling pays more than buying costs, it has an importing and an exporting answer. The area under
        its curve between the two prices is what importing saves.
        """
        net = np.minimum.accumulate(net_kwh)
        at_zero = np.interp(0, 1e-9 * np.arange(len(net)) - net, prices)
        areas = np.cumsum([0, *np.diff(prices) * (net[1:] + net[:-1]) / 2])
        imports = np.interp(self.sell, prices, areas) > np.interp(self.buy, prices, areas)
        either = np.where(imports, self.buy, self.sell)
        return np.where(self.buy < self.sell, either, np.clip(at_zero, self.sell, self.buy))
