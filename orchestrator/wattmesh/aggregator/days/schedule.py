"""Opening each day: tomorrow on time, and missed days late."""

import time
from datetime import date
from functools import partial
from itertools import takewhile

from wattmesh.aggregator.config import AggregatorConfig
from wattmesh.aggregator.days.opening import MAX_ROUNDS, opening_calls
from wattmesh.aggregator.operator import Operator
from wattmesh.aggregator.prices import DatedPrices
from wattmesh_core.account import Address
from wattmesh_core.billing.review import Review
from wattmesh_core.calendar import DAY, slots_of
from wattmesh_core.chain.community import Community
from wattmesh_core.errors import InputError
from wattmesh_core.market.clearing import LiveTerms
from wattmesh_core.market.masks import SMALLEST_GROUP
from wattmesh_core.market.records import Call, Phase, date_of, day_number
from wattmesh_core.market.tariff import ChainTariff
from wattmesh_core.service.config import load_config
from wattmesh_core.service.health import log
from wattmesh_core.tariff import widest

CATCH_UP_DAYS = 14
"""Missed days that are still opened. A judgement: more bills a longer outage, and delays today's market."""


class Schedule:
    def __init__(self, operator: Operator) -> None:
        self._operator, self._config, self._clock = operator, operator.config, operator.config.clock()
        self.newest = operator.config
        """The config as it was when the last day opened. Prices and the feeder's limits come from there."""
        self.prices = DatedPrices(operator.config, operator.config.prices)

    def open_due(self, opened: list[int]) -> None:
        for day in takewhile(self.prices.is_ready, self._due(opened)):
            if self._operator.change(partial(self._opening, day)):
                log.info("%s: opened.", day)

    def open_missed(self) -> None:
        """Before a home is admitted, so that it is not billed for days that the service slept through."""

        def missing(community: Community) -> list[Call]:
            opened = community.read("market", "openedDays")
            days = [day for day in self._due(opened) if self._has_begun(day)] if opened else []
            while not all(map(self.prices.is_ready, days)):
                time.sleep(0.1)
            return [call for day in days for call in self._opening(day, community)]

        self._operator.change(missing)

    def tariff_names(self, community: Community) -> dict[Address, str]:
        return self.newest.tariff_names(self._operator.members.all(community)) if self.newest.tariffs else {}

    def _has_begun(self, day: date) -> bool:
        return day <= self._clock.today(self._config.zone)

    def _due(self, opened: list[int]) -> list[date]:
        """Tomorrow from `open_hour` on, after any days that were missed."""
        now = self._clock.local(self._config.zone)
        today = now.date()
        last = today + DAY if now.hour + now.minute / 60 >= self._config.open_hour else today
        first = max(date_of(max(opened)) + DAY, today - CATCH_UP_DAYS * DAY) if opened else today + DAY
        return [first + index * DAY for index in range((last - first).days + 1)]

    def _opening(self, day: date, community: Community) -> list[Call]:
        config, number = self._config, day_number(day)
        if community.status(number).phase != Phase.UNOPENED:
            return []
        late = self._has_begun(day)
        newest = self._reread()
        # No home could plan for the events of a day that has begun.
        tariff = newest.tariff.model_copy(update={"demand_response": ()}) if late else newest.tariff
        slots = slots_of(day, config.zone, config.slot_minutes)
        limits = newest.feeder.for_day(slots) if newest.feeder else None
        if limits and not community.version.clears_live:
            log.warning("%s: `feeder` holds only with the live market. Run: wattmesh aggregator upgrade", day)
        live = LiveTerms(config.clearing_seconds, bool(config.clock_file), config.billing.fixed_fee)
        has_rounds = not late and community.read("registry", "memberCount") >= SMALLEST_GROUP
        own = newest.tariffs if community.version.takes_filings else {}
        if own != newest.tariffs:
            log.warning("%s: `tariffs` hold only with the live market. Run: wattmesh aggregator upgrade", day)
        tariffs = self.prices.for_members(slots, tariff, newest.prices, own)
        charges = config.billing.opening(tariffs if own else {})
        calls = opening_calls(
            community,
            number,
            ChainTariff.of(slots, widest([*tariffs.values()])),
            live.limited(limits),
            charges.held_by(self.tariff_names(community), self._operator.secret, number),
            last_price=community.clearing_price(day_number(day - DAY)),
            max_rounds=MAX_ROUNDS if has_rounds else 0,
            join_seconds=config.join_seconds,
            round_seconds=config.round_seconds,
        )
        review = Review().updated(community)
        return [*calls, review.call()] if review.barred else calls

    def _reread(self) -> AggregatorConfig:
        try:
            self.newest = load_config(self._operator.path, AggregatorConfig)
        except InputError as error:
            log.warning("%s Until then, the last good tariff holds.", error)
        return self.newest
