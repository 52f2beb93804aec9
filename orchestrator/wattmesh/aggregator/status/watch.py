"""The thread that sums the community up for the operator. No reader of the page causes a query."""

import time
from collections.abc import Iterable, Iterator
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

from wattmesh.aggregator.billing.estimates import MeterFollower
from wattmesh.aggregator.billing.month import month_accounts
from wattmesh.aggregator.billing.settled import SettledDays
from wattmesh.aggregator.days.reviews import Reviewer
from wattmesh.aggregator.operator import Operator
from wattmesh.aggregator.prices import DatedPrices
from wattmesh.aggregator.status.notices import (
    Notice,
    disk_warnings,
    lag_warnings,
    network_warnings,
    price_warnings,
)
from wattmesh.aggregator.status.overview import member_warnings
from wattmesh.aggregator.status.treasury import Treasury
from wattmesh_core.billing.review import CAUSES
from wattmesh_core.chain.community import Community
from wattmesh_core.chain.lookup import community_at
from wattmesh_core.errors import WattmeshError
from wattmesh_core.market.clearing import INTERVAL, NO_LIMIT, Clearing, Restriction, limits_at, price_band
from wattmesh_core.market.contracts import Contracts
from wattmesh_core.market.fixed import ONE, TOKEN
from wattmesh_core.market.records import date_of, day_number
from wattmesh_core.service.worker import ChainWorker

REFRESH_SECONDS = 30.0
FAST_CLOCK_SECONDS = 3.0
LOAD_TOLERANCE_KW = 0.05
_UNBAR = "Ask them to check its sensors, clock and network, and to upgrade. Then run `unbar`."


class Watch(ChainWorker):
    def __init__(
        self,
        operator: Operator,
        service: ChainWorker,
        meters: MeterFollower,
        prices: DatedPrices,
        reviewer: Reviewer | None = None,
    ) -> None:
        super().__init__()
        self._operator, self._config, self._clock = operator, operator.config, operator.config.clock()
        self._service, self._meters, self._prices = service, meters, prices
        self._reviewer = reviewer
        self._facts: dict[str, Any] = {"homes": None, "today": None, "month": None}
        self._notices: list[Notice] | None = None
        self._cleared: dict[int, tuple[Any, ...]] = {}
        self._read_to = 0
        self._treasury, self._added_up = Treasury(operator), 0

    @property
    def has_looked(self) -> bool:
        return self._notices is not None

    def warnings(self) -> list[Notice]:
        found = [*lag_warnings(self._config.rpc), *(self._notices or ()), *price_warnings(self._prices)]
        if problem := self._service.fault.message or self.fault.message:
            found.insert(0, Notice("service", "", _sentence(problem), "Its log says more."))
        return found

    def summary(self) -> dict[str, Any]:
        """All that the page shows. `checked` is false until the first look at the chain."""
        return self._facts | {
            "time": self._clock.local(self._config.zone),
            "checked": self.has_looked,
            "credit": getattr(self._prices.newest, "licence", ""),
            "warnings": self.warnings(),
        }

    def session(self) -> None:
        try:
            self._watch()
        except WattmeshError:
            raise
        except Exception as error:  # No fault here may stop the bills, or pass for "all is well".
            raise WattmeshError(f"The page cannot be brought up to date: {error!r}.") from error

    def _watch(self) -> None:
        while not self._service.connected:  # It may have to found the community first.
            time.sleep(0.1)
        with community_at(self._config.rpc, self._operator.registry) as community:
            while True:
                self.look(community)
                self.in_contact()
                self.add_up_month(community)
                time.sleep(FAST_CLOCK_SECONDS if self._config.clock_file else REFRESH_SECONDS)

    def look(self, community: Community) -> None:
        config = self._config
        community.find_extensions()
        names = {home: each.label for each in self._operator.members.load() for home in each.addresses}
        standings = self._treasury.look(community)
        estimates = [
            Notice(
                "estimate", home, f"{names.get(home, home)} is billed on estimates.", _sentence(cause.advice)
            )
            for home, cause in self._meters.fault.items()
        ]
        today = today_of(community, self._clock.now(), config.zone, self._clearings(community))
        self._facts |= {"homes": community.read("registry", "memberCount"), "today": today}
        self._facts |= {"members": standings, "steps": self._treasury.steps(standings)}
        self._notices = [
            *network_warnings(community.connection, config.rpc),
            *_overload(today),
            *disk_warnings(map(config.path, (config.state_dir, *config.disks))),
            *member_warnings(community, standings, bool(config.invoices)),
            *estimates,
            *(
                Notice(
                    "barred", home, f"{names.get(home, home)} is out of clearings: {CAUSES[cause]}.", _UNBAR
                )
                for home, cause in (self._reviewer.review.barred.items() if self._reviewer else ())
            ),
        ]

    def _clearings(self, community: Community) -> list[tuple[Any, ...]]:
        """Today's events. Each block is searched once."""
        day, head = day_number(self._clock.today(self._config.zone)), community.connection.block_number()
        if not (status := community.status(day)).step:
            return []
        news = community.events("live", "Cleared", since=max(self._read_to, status.opened_at_block))
        known = self._cleared | {Clearing(*event[1]).time: event for event in news}
        self._cleared, self._read_to = {at: event for at, event in known.items() if event[0] >= day}, head
        return list(self._cleared.values())

    def add_up_month(self, community: Community) -> None:
        if self._added_up == self._treasury.revision:
            return
        if not (settled := SettledDays.of(self._operator, community)).days:
            return
        until = date_of(settled.days[-1])
        accounts, self._added_up = month_accounts(settled, until), self._treasury.revision
        paid, alone = (sum(getattr(each, key) for each in accounts) / TOKEN for key in ("total", "alone"))
        self._facts |= {"month": {"until": until, "paid": paid, "alone": alone}}


def today_of(
    community: Contracts, now: float, zone: ZoneInfo, events: Iterable[tuple[Any, ...]]
) -> dict[str, Any] | None:
    """Today's prices and load, from the `Cleared` events. `course` has (part of the day, price, load)."""
    day = day_number(datetime.fromtimestamp(now, zone).date())
    if not community.status(day).step:
        return None
    tariff, terms = community.tariff(day), community.live_terms(day)
    slot = min(max(tariff.slot_at(int(now)), 0), len(tariff.energy_price) - 1)
    hours = tariff.slot_minutes / 60
    cleared = [(Clearing(*fields), wh) for number, fields, wh in events if number == day]
    limits = (NO_LIMIT, NO_LIMIT)
    if terms:
        limits = limits_at(terms, Restriction(*community.read("live", "restriction")), slot, int(now))

    def paid(clearing: Clearing) -> float:
        """Under a feeder's limit a clearing can leave the grid's two prices. What is billed cannot."""
        low, high = price_band(tariff, tariff.slot_at(clearing.time), terms.fee if terms else 0)
        return min(max(clearing.price, low), high) / ONE

    fresh = cleared and now - cleared[-1][0].time < 3 * INTERVAL
    return {
        "price": paid(cleared[-1][0]) if fresh else None,
        "load_kw": cleared[-1][1] / 1000 / hours if fresh else None,
        "cleared_at": datetime.fromtimestamp(cleared[-1][0].time, zone) if cleared else None,
        "energy_price": tariff.energy_price[slot] / ONE,
        "feed_in_price": tariff.feed_in_price[slot] / ONE,
        "limits_kw": [None if watts == NO_LIMIT else watts / 1000 for watts in limits],
        "course": [
            ((each.time - tariff.start) / (tariff.end - tariff.start), paid(each), wh / 1000 / hours)
            for each, wh in cleared
        ],
    }


def _overload(today: dict[str, Any] | None) -> Iterator[Notice]:
    if today and (load := today["load_kw"]) is not None:
        limit = today["limits_kw"][load < 0]
        if limit is not None and abs(load) > limit + LOAD_TOLERANCE_KW:
            problem = f"The street's load of {abs(load):,.1f} kW is over its limit of {limit:,.1f} kW."
            yield Notice("load", "", problem, "No price moves the homes further. Ask them to shift some use.")


def _sentence(text: str) -> str:
    return text[:1].upper() + text[1:]
