"""A home's bill for a day, line by line, in the same integers as the contracts use.

Studies and services share it. They differ only in the `Usage` that a billing rule gives.
"""

from collections import Counter
from typing import NamedTuple

from wattmesh_core.market.fixed import worth
from wattmesh_core.market.tariff import ChainTariff


class GridPlan(NamedTuple):
    """A home's planned dealings with the grid."""

    grid: tuple[int, ...]
    feed_in: tuple[int, ...]
    reduction: tuple[int, ...]

    def impossible_slot(self, tariff: ChainTariff) -> int | None:
        """The first slot that breaks the vertical market's rules."""
        for t, (grid, feed_in, reduction) in enumerate(zip(*self, strict=True)):
            if grid < 0 or feed_in < 0 or (feed_in and not tariff.vertical):
                return t
            if reduction and not (tariff.vertical and tariff.event_slots[t]):
                return t
            if tariff.scheduled_rule and not 0 <= reduction <= grid:
                return t
        return None


class Earnings(NamedTuple):
    """What a home's agreed sale to its peers brings in."""

    peer: int = 0
    """From the balanced trades. These sum to exactly zero over the homes."""
    balancing: int = 0
    """From the pool, at the clearing price, for the fraction of a watt-hour that the stop test leaves."""


class Usage(NamedTuple):
    """What a billing rule charges a home for. Energy is by slot, and None where it is unknown."""

    grid: tuple[int | None, ...]
    feed_in: tuple[int | None, ...]
    reduction: tuple[int, ...]
    highest_draw: int
    earnings: Earnings
    unmetered: int = 0
    """The price of the unknown slots."""
    purchases: int = 0
    """The price of the shared energy that the home bought. `earnings` has it too, set off against sales."""

    @classmethod
    def planned(cls, plan: GridPlan, earnings: Earnings) -> "Usage":
        """The usage of a home whose meter reads its plan, as in a study."""
        return cls(*plan, max(plan.grid), earnings)


class Statement(NamedTuple):
    """A bill's lines. Each is what the home pays, in the token's smallest unit; earnings are negative."""

    energy: int = 0
    """The planned draw."""
    feed_in: int = 0
    """The planned feed-in."""
    shortfall: int = 0
    """More draw or less feed-in than planned."""
    surplus: int = 0
    """Less draw or more feed-in than planned."""
    unmetered: int = 0
    peak: int = 0
    demand_response: int = 0
    peer: int = 0
    balancing: int = 0

    @classmethod
    def of(cls, tariff: ChainTariff, plan: GridPlan | None, usage: Usage) -> "Statement":
        """The plan only divides the price of the usage between lines; the total does not depend on it."""
        lines: Counter[str] = Counter()
        for t, (draw, feed) in enumerate(zip(usage.grid, usage.feed_in, strict=True)):
            if draw is None or feed is None:
                continue
            price, reward = tariff.energy_price[t], tariff.feed_in_price[t] * tariff.vertical
            planned_draw, planned_feed = (plan.grid[t], plan.feed_in[t]) if plan else (0, 0)
            more_draw, less_feed = draw - planned_draw, planned_feed - feed
            lines["energy"] += price * planned_draw
            lines["feed_in"] -= reward * planned_feed
            lines["shortfall"] += price * max(more_draw, 0) + reward * max(less_feed, 0)
            lines["surplus"] += price * min(more_draw, 0) + reward * min(less_feed, 0)
        return cls(
            **lines,
            unmetered=usage.unmetered,
            peak=tariff.peak_charge(usage.highest_draw),
            demand_response=-worth(tariff.event_price, usage.reduction),
            peer=-usage.earnings.peer,
            balancing=-usage.earnings.balancing,
        )

    @classmethod
    def unplanned(cls, tariff: ChainTariff, usage: Usage) -> "Statement":
        """The bill of a home that owes no plan: it has neither `shortfall` nor `surplus`."""
        grid, feed_in = (tuple(value or 0 for value in values) for values in (usage.grid, usage.feed_in))
        return cls.of(tariff, GridPlan(grid, feed_in, usage.reduction), usage)

    @property
    def total(self) -> int:
        return sum(self)
