"""A home's bill for a planned day, line by line, in the same integers as the contracts use."""

from typing import NamedTuple

import numpy as np

from wattmesh_agent.market.fixed import to_fixed, worth
from wattmesh_agent.market.offer import Offer
from wattmesh_agent.model.plan import Plan


class Answer(NamedTuple):
    """A home's planned dealings with the grid."""

    grid: tuple[int, ...]
    feed_in: tuple[int, ...]
    reduction: tuple[int, ...]

    @classmethod
    def of(cls, plan: Plan, offer: Offer) -> "Answer":
        """Round a plan to fixed point, without the solver's last-digit breaches of its bounds."""
        grid = np.maximum(to_fixed(plan.grid_kwh), 0)
        feed_in = np.maximum(to_fixed(plan.feed_in_kwh), 0) * offer.vertical
        reduction = to_fixed(plan.dr_kwh) * np.array(offer.event_slots) * offer.vertical
        if offer.scheduled_rule:
            reduction = np.clip(reduction, 0, grid)
        return cls(tuple(grid.tolist()), tuple(feed_in.tolist()), tuple(reduction.tolist()))

    def impossible_slot(self, offer: Offer) -> int | None:
        """The first slot that breaks the vertical market's rules."""
        for t, (grid, feed_in, reduction) in enumerate(zip(*self, strict=True)):
            if grid < 0 or feed_in < 0 or (feed_in and not offer.vertical):
                return t
            if reduction and not (offer.vertical and offer.event_slots[t]):
                return t
            if offer.scheduled_rule and not 0 <= reduction <= grid:
                return t
        return None


class Earnings(NamedTuple):
    """What a home's agreed sale to its peers brings in."""

    peer: int = 0
    """From the balanced trades. These sum to exactly zero over the homes."""
    balancing: int = 0
    """From the pool, at the clearing price, for the fraction of a watt-hour that the stop test leaves."""


class Statement(NamedTuple):
    """Each line is what the home pays, in the token's smallest unit; earnings are negative."""

    energy: int = 0
    peak: int = 0
    feed_in: int = 0
    demand_response: int = 0
    peer: int = 0
    balancing: int = 0

    @classmethod
    def of(cls, offer: Offer, answer: Answer, earnings: Earnings) -> "Statement":
        return cls(
            energy=worth(offer.energy_price, answer.grid),
            peak=offer.peak_charge(max(answer.grid)),
            feed_in=-worth(offer.feed_in_price, answer.feed_in),
            demand_response=-worth(offer.event_price, answer.reduction),
            peer=-earnings.peer,
            balancing=-earnings.balancing,
        )

    @property
    def total(self) -> int:
        return sum(self)
