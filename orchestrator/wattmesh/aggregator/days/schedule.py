"""Opening each day: tomorrow on time, and missed days late."""

import time
from datetime import date
from functools import partial
from itertools import takewhile

from wattmesh.aggregator.config import AggregatorConfig
from wattmesh.aggregator.days.opening import MAX_ROUNDS, opening_calls
from wattmesh.aggregator.operator import Operator
from wattmesh.aggregator.prices import DatedPrices
from wattmesh_core.calendar import DAY, slots_of
from wattmesh_core.chain.community import Community
from wattmesh_core.errors import InputError
from wattmesh_core.market.clearing import LiveTerms
from wattmesh_core.market.masks import SMALLEST_GROUP
from wattmesh_core.market.records import Call, Phase, date_of, day_number
from wattmesh_core.market.tariff import ChainTariff
from wattmesh_core.service.config import load_config
from wattmesh_core.service.health import log

CATCH_UP_DAYS = 14
"""Missed days that are still opened. A judgement: more bills a longer outage, and delays today's market."""


class Schedule:
    def __init__(self, operator: Operator) -> None:
        self._operator, self._config, self._clock = operator, operator.config, operator.config.clock()
        self._tariff, self._price_rules = operator.config.tariff, operator.config.prices
        self._feeder = operator.config.feeder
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
        self._reread_tariff()
        # No home could plan for the events of a day that has begun.
        tariff = self._tariff.model_copy(update={"demand_response": ()}) if late else self._tariff
        slots = slots_of(day, config.zone, config.slot_minutes)
        limits = self._feeder.for_day(slots) if self._feeder else None
        if limits and not community.version.clears_live:
            log.warning("%s: `feeder` holds only with the live market. Run: wattmesh aggregator upgrade", day)
        live = LiveTerms(config.clearing_seconds, bool(config.clock_file), config.billing.fixed_fee)
        has_rounds = not late and community.read("registry", "memberCount") >= SMALLEST_GROUP
        return opening_calls(
            community,
            number,
            ChainTariff.of(slots, self.prices.for_day(slots, tariff, self._price_rules)),
            live.limited(limits),
            last_price=community.clearing_price(day_number(day - DAY)),
            max_rounds=MAX_ROUNDS if has_rounds else 0,
            join_seconds=config.join_seconds,
            round_seconds=config.round_seconds,
        )

    def _reread_tariff(self) -> None:
        try:
            config = load_config(self._operator.path, AggregatorConfig)
            self._tariff, self._price_rules, self._feeder = config.tariff, config.prices, config.feeder
        except InputError as error:
            log.warning("%s Until then, the last good tariff holds.", error)
