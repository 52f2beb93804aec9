"""The aggregator's service. It keeps no state: each look at the chain and the clock says what is due."""

import time
from datetime import date
from functools import partial

from wattmesh.aggregator.metering import liable, metered_calls, unreported
from wattmesh.aggregator.office import AggregatorConfig, Office
from wattmesh.aggregator.terms import MAX_ROUNDS, terms_for
from wattmesh_agent.calendar import day_start, slots_of
from wattmesh_agent.chain.community import Community
from wattmesh_agent.day import Vector
from wattmesh_agent.errors import InputError
from wattmesh_agent.market.masks import SMALLEST_GROUP
from wattmesh_agent.market.offer import Offer
from wattmesh_agent.market.pooled import PooledBidder
from wattmesh_agent.market.records import Address, Call, Phase, day_number
from wattmesh_agent.metered.baseline import date_of
from wattmesh_agent.service.clock import DAY, HOUR_SECONDS, end_of
from wattmesh_agent.service.config import load_config
from wattmesh_agent.service.contact import community_at
from wattmesh_agent.service.health import log, occupy
from wattmesh_agent.service.worker import TICK_SECONDS, ChainWorker

CATCH_UP_DAYS = 14
LOOK_SECONDS = 1.0


class Aggregator(ChainWorker):
    def __init__(self, office: Office) -> None:
        super().__init__()
        self._office, self._config, self._clock = office, office.config, office.config.clock()
        self._tariff = office.config.tariff
        self._settled: set[int] = set()
        self._last_call: dict[int, float] = {}
        self._arrears: dict[Address, int] = {}
        self._arrears_at = -1

    def run(self) -> None:
        self._clock.now()
        with occupy(self._config.path(self._config.state_dir), "aggregator") as heartbeat:
            log.info("Aggregator of the community %s.", self._office.registry)
            if any(event.dates is None for event in self._tariff.demand_response):
                log.warning(
                    "An event on every day leaves no day for a baseline, so it pays nothing. Give it `dates`."
                )
            self.start()
            while True:
                self.check()
                heartbeat.beat(
                    chain=self.connected, problem=self.trouble.message, registry=self._office.registry
                )
                time.sleep(TICK_SECONDS)

    def session(self) -> None:
        if self._office.found():
            log.info("Founded the community.")
        self._last_call.clear()
        with community_at(self._config.rpc, self._office.registry) as community:
            while True:
                self.look(community)
                self.in_contact()
                time.sleep(LOOK_SECONDS)

    def look(self, community: Community) -> None:
        opened = community.read("market", "openedDays")
        if community.read("registry", "memberCount"):
            for day in self._due(opened):
                if self._office.change(partial(self._opening, day)):
                    log.info("%s: opened.", day)
        # Days settle in order, because a baseline rests on the bills before it.
        oldest = True
        for number in sorted(set(opened) - self._settled):
            if self._close(community, number, may_settle=oldest):
                self._settled.add(number)
            else:
                oldest = False
        self._collect_arrears(community)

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
        late = self._clock.now() >= day_start(day, config.zone).timestamp()
        calls = []
        if community.read("vertical", "slotCount", number):
            offer = Offer(*community.read("vertical", "tariff", number))
        else:
            self._reread_tariff()
            # No home could plan for the events of a day that has begun.
            tariff = self._tariff.model_copy(update={"demand_response": ()}) if late else self._tariff
            slots = slots_of(day, config.zone, config.slot_minutes)
            offer = Offer.of(slots, tariff.for_day(slots))
            calls.append(Call("vertical", "publish", (number, offer)))
        homes = community.read("registry", "memberCount")
        terms = terms_for(
            offer,
            community.protocol,
            homes,
            last_price=_clearing_price(community, day_number(day - DAY)),
            max_rounds=0 if late or homes < SMALLEST_GROUP else MAX_ROUNDS,
            join_seconds=config.join_seconds,
            round_seconds=config.round_seconds,
        )
        return [*calls, Call("market", "open", (number, terms))]

    def _reread_tariff(self) -> None:
        try:
            self._tariff = load_config(self._office.path, AggregatorConfig).tariff
        except InputError as error:
            log.warning("%s Until then, the last good tariff holds.", error)

    def _close(self, community: Community, day: int, *, may_settle: bool) -> bool:
        """Take a day as far as it can go now. True once it is settled."""
        status, now = community.status(day), self._clock.now()
        if status.settled:
            return True
        offer = Offer(*community.read("vertical", "tariff", day))
        if not status.over:
            abandon = [Call("market", "abandon", (day,))]
            if now >= offer.start and self._office.change(
                lambda fresh: [] if fresh.status(day).over else abandon
            ):
                log.warning("%s: began before its market had ended, so homes plan alone.", date_of(day))
            return False
        if now < end_of(offer):
            return False
        if missing := unreported(community, day):
            overdue = now >= end_of(offer) + self._config.report_hours * HOUR_SECONDS
            if not (overdue and self._last_call_passed(day)):
                return False
        if not may_settle:
            return False
        secret, limit = self._office.signer.sealing_secret, self._config.connection_kw
        if self._office.change(lambda fresh: metered_calls(fresh, secret, day, liable(fresh, day), limit)):
            log.info(
                "%s: settled%s.",
                date_of(day),
                f", without readings from {', '.join(missing)}" * bool(missing),
            )
        return True

    def _last_call_passed(self, day: int) -> bool:
        """Homes must not pay for an outage of chain or aggregator. So an empty batch of bills first proves
        that blocks are made, and then they have `join_seconds` more."""
        if day not in self._last_call:
            self._office.change(lambda _: [Call("market", "settle", (day, [], False))])
            self._last_call[day] = time.monotonic() + self._config.join_seconds
        return time.monotonic() > self._last_call[day]

    def _collect_arrears(self, community: Community) -> None:
        head = community.connection.block_number()
        if head == self._arrears_at:
            return
        changes = community.events("ledger", "ArrearsChanged", since=self._arrears_at + 1)
        self._arrears = {home: owed for home, owed in (self._arrears | dict(changes)).items() if owed}
        payers = [home if owed > 0 else community.addresses["ledger"] for home, owed in self._arrears.items()]
        balances = community.read_many([Call("token", "balanceOf", (payer,)) for payer in payers])
        calls = [
            Call("ledger", "catchUp", (home,))
            for home, held in zip(self._arrears, balances, strict=True)
            if held
        ]
        if calls:
            self._office.change(lambda _: calls)
        self._arrears_at = head


def _clearing_price(community: Community, day: int) -> Vector | None:
    status = community.status(day)
    if status.phase != Phase.AGREED:
        return None
    return PooledBidder.clearing_price(community.read("market", "signal", day, 0), status.slots)
