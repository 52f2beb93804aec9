"""The feeder in a study: each home's share of it, the bills, and the slots in which it is overloaded."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from itertools import groupby

import numpy as np

from wattmesh.aggregator.billing.plans import DayPlans
from wattmesh.aggregator.billing.settlement import BillingRule
from wattmesh.central import EXCESS_FACTOR
from wattmesh.scenario import MarketDay
from wattmesh.scenario.model import LOAD_COLUMNS
from wattmesh_agent.bidding.participant import Participant
from wattmesh_agent.spec import HomeSpec
from wattmesh_core.account import Address
from wattmesh_core.billing.charges import Prices
from wattmesh_core.day import Slots, Vector
from wattmesh_core.feeder import Limits, Share, dearest_kwh
from wattmesh_core.market import exchange
from wattmesh_core.market.exchange import Signal
from wattmesh_core.market.records import Call, Phase, View
from wattmesh_core.market.tariff import ChainTariff

TOLERANCE, TOLERANCE_KW = 0.01, 0.02
"""A limit counts as kept within this share of it, or within this power. Judgements: less would warn of what
the stop test leaves, and more would hide an overload."""


def shares_of(homes: Sequence[HomeSpec], day: MarketDay) -> dict[str, Share]:
    """Trades are firm in a study, so a home that cannot move its load is served first."""
    if day.limits is None:
        return {}
    forecasts, dt = day.forecasts, day.slots.dt
    imports, exports = (kw * dt for kw in day.limits)
    # Feeding in for others would let batteries export, which they cannot in a study without a limit.
    exports = np.where(sum(each.renewable_kwh for each in forecasts.values()) > exports, exports, np.inf)
    fixed = {home.id: forecasts[home.id] for home in homes if not home.named()}
    needs = {
        home: np.maximum(sum(getattr(forecast, name) for name in LOAD_COLUMNS) - forecast.renewable_kwh, 0)
        for home, forecast in fixed.items()
    }
    # A share that is the same all day adds nothing to the street's peak charges.
    level = {home: np.full(len(need), need.max()) for home, need in needs.items()}
    first = level if np.all(sum(level.values()) <= imports) else needs
    wanted = np.maximum(sum(first.values()), 1e-9)
    served = np.minimum(imports / wanted, 1)
    # The rest goes to the homes that can move their load, or else to all.
    takers = {home.id for home in homes if home.id not in first} or set(first)
    rest = np.maximum(imports - wanted, 0) / len(takers)
    price = EXCESS_FACTOR * dearest_kwh(day.tariff, dt)
    return {
        home.id: Share(
            served * first.get(home.id, 0)
            + (rest if home.id in takers else np.where(np.isinf(rest), rest, 0)),
            exports / len(homes),
            price,
        )
        for home in homes
    }


def without_scarcity(tariff: ChainTariff, agreed: Signal) -> Signal:
    """The prices at which a limited day is billed: none is above what the grid could charge."""
    peak = tariff.peak_price * 60 // tariff.slot_minutes
    most = (
        energy + event + peak for energy, event in zip(tariff.energy_price, tariff.event_price, strict=True)
    )
    return agreed._replace(price=list(map(min, agreed.price, most)))


class LimitedParticipant(Participant):
    """A home of `pooled` that works its bill out `without_scarcity`."""

    def act(self, view: View) -> Call | None:
        if view.status.phase == Phase.AGREED and self.address in view.seats:
            agreed = without_scarcity(view.tariff, Signal.read(view.signals[self.address]))
            view = replace(view, signals={self.address: agreed.packed()})
        return super().act(view)


def limited_rule(plans: DayPlans, prices: Mapping[Address, Prices]) -> BillingRule:
    """The aggregator's side of the same."""
    view, agreed = plans.view, plans.agreed
    if agreed is None:
        return BillingRule(plans, prices)
    agreed = without_scarcity(view.tariff, agreed)
    earnings = {
        home: exchange.earnings(view.tariff, agreed, sold, view.seats[home], len(view.roster))
        for home, sold in plans.sold.items()
    }
    return BillingRule(replace(plans, earnings=earnings), prices)


def excesses(slots: Slots, street_kw: Vector, limits: Limits | None) -> Iterator[str]:
    """A warning for each direction in which the sum of all meters went beyond its limit."""
    for key, sign in (("import_kw", 1), ("export_kw", -1)) if limits else ():
        limit = getattr(limits, key)
        excess = sign * street_kw - limit
        over = excess > np.maximum(TOLERANCE * limit, TOLERANCE_KW)
        if over.any():
            yield (
                f"{slots.date}: the street is up to {excess.max():,.2f} kW over feeder.{key}, "
                f"at {', '.join(_spans(slots, over.tolist()))}."
            )


def _spans(slots: Slots, chosen: Sequence[bool]) -> Iterator[str]:
    for is_chosen, run in groupby(range(len(slots)), chosen.__getitem__):
        if is_chosen:
            starts = [slots.starts[slot] for slot in run]
            yield f"{starts[0]:%H:%M} to {starts[-1] + timedelta(hours=slots.dt):%H:%M}"
