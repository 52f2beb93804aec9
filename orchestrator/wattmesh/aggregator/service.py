"""The aggregator's service. Each look at the chain, the clock and the list of members says what is due."""

import time
from contextlib import nullcontext
from functools import partial

from wattmesh.aggregator.billing.estimates import MeterFollower
from wattmesh.aggregator.billing.meters import MeteredRule, billed, unreported
from wattmesh.aggregator.billing.settlement import settlement_calls
from wattmesh.aggregator.community.register import is_keyless
from wattmesh.aggregator.days.disputes import exclusion_calls
from wattmesh.aggregator.days.feeder import FeederWatch
from wattmesh.aggregator.days.reviews import Reviewer
from wattmesh.aggregator.days.schedule import Schedule
from wattmesh.aggregator.members.membership import tend
from wattmesh.aggregator.members.payments import Retirement
from wattmesh.aggregator.operator import Operator
from wattmesh.aggregator.recovery.settings import keep_settings
from wattmesh.aggregator.status.overview import arrears_of
from wattmesh.aggregator.status.page import serve
from wattmesh.aggregator.status.watch import Watch
from wattmesh_core.account import Address
from wattmesh_core.billing.charges import Charges
from wattmesh_core.chain.clock import ClockCheck
from wattmesh_core.chain.community import Community
from wattmesh_core.chain.lookup import community_at
from wattmesh_core.market.clearing import LivePhase, LiveStatus
from wattmesh_core.market.live_view import LiveView
from wattmesh_core.market.records import Call, date_of
from wattmesh_core.service.clock import HOUR_SECONDS
from wattmesh_core.service.health import lock_state_dir, log
from wattmesh_core.service.mqtt import MqttClient
from wattmesh_core.service.worker import TICK_SECONDS, ChainWorker

POLL_SECONDS = 1.0
TEND_SECONDS = 30
"""How often dates are looked at while no day opens or settles."""


class Aggregator(ChainWorker):
    def __init__(self, operator: Operator) -> None:
        super().__init__()
        self._operator, self._config, self._clock = operator, operator.config, operator.config.clock()
        self._schedule = Schedule(operator)
        self._feeder = FeederWatch(operator)
        self.meters = MeterFollower(operator)
        self._reviewer = Reviewer(operator, self._schedule.tariff_names)
        self._retirement = Retirement()
        self._settled: set[int] = set()
        self._last_call: dict[int, float] = {}
        self._arrears: dict[Address, int] = {}
        self._arrears_at = -1
        self._dispute = 0, 0.0
        self._clock_check = ClockCheck()
        self._tended: tuple[object, float] = None, 0.0
        self.broker = self._config.mqtt and MqttClient(self._config, self._config.mqtt, operator.registry)
        if self.broker:
            self.broker.listen("limit", self._feeder.receive, qos=1)

    def run(self) -> None:
        self._clock.now()
        watch = Watch(self._operator, self, self.meters, self._schedule.prices, self._reviewer)
        with (
            lock_state_dir(self._config.path(self._config.state_dir), "aggregator") as heartbeat,
            self.broker or nullcontext(),
            serve(self._config, watch.summary) as page,
        ):
            log.info("Aggregator of the community %s.", self._operator.registry)
            if any(event.dates is None for event in self._config.tariff.demand_response):
                log.warning(
                    "An event on every day leaves no day for a baseline, so it pays nothing. Give it `dates`."
                )
            self.start()
            watch.start()
            while True:
                self.check()
                warnings = [notice._asdict() for notice in watch.warnings()]
                if self.broker and (warnings or watch.has_looked):
                    self.broker.publish("warnings", warnings)
                heartbeat.beat(
                    chain=self.connected,
                    problem=self.fault.message or self.meters.problem,
                    registry=self._operator.registry,
                    page=page,
                    live_step=self._reviewer.step,
                    warnings=warnings,
                )
                time.sleep(TICK_SECONDS)

    def session(self) -> None:
        if self._operator.found():
            log.info("Founded the community.")
        self._last_call.clear()
        with community_at(self._config.rpc, self._operator.registry) as community:
            while True:
                self.poll(community)
                self.in_contact()
                time.sleep(POLL_SECONDS)

    def poll(self, community: Community) -> None:
        if not self._config.clock_file:
            self._clock_check.require(community.connection)
        self._operator.reload_keys()
        opened = community.read("market", "openedDays")
        if not self._settled:
            self._settled = set(opened).difference(community.unsettled(opened))
        self._tend(community, opened)
        if opened or community.read("registry", "memberCount") or self._has_keyless():
            self._schedule.open_due(opened)
        community.find_extensions()
        status = LiveStatus(*community.read("live", "status"))
        self._reviewer.poll(community, opened, status.step)
        self._resolve_dispute(community, status)
        self._feeder.poll(community)
        # Days settle in order, because a baseline rests on the bills before it.
        oldest = True
        for number in sorted(set(opened) - self._settled):
            if self._close(community, number, may_settle=oldest):
                self._settled.add(number)
            else:
                oldest = False
        self.meters.poll(community, self._settled)
        self._collect_arrears(community)

    def _has_keyless(self) -> bool:
        return any(is_keyless(member.address) for member in self._operator.members.load())

    def _tend(self, community: Community, opened: list[int]) -> None:
        """It comes before a day opens, since that decides who is billed for the day."""
        members = community.read("registry", "memberCount")
        stage = len(opened), len(self._settled), members, self._clock.today(self._config.zone)
        if stage != self._tended[0] or time.monotonic() > self._tended[1]:
            if stage != self._tended[0]:
                keep_settings(self._operator)
                self._operator.change(self._retirement.calls)
            tend(self._operator)
            self._tended = stage, time.monotonic() + TEND_SECONDS

    def _resolve_dispute(self, community: Community, status: LiveStatus) -> None:
        if status.phase != LivePhase.SPOILT:
            return
        if self._dispute[0] != status.step:
            self._dispute = status.step, time.monotonic() + self._config.clearing_seconds
        review = self._reviewer.review
        is_void = review.barred and review.intruders(LiveView.read(community, [*review.barred]))
        if is_void or status.heard == status.homes or time.monotonic() > self._dispute[1]:
            self._operator.change(self._exclusion)

    def _exclusion(self, community: Community) -> list[Call]:
        calls = exclusion_calls(community, self._operator.secret, self._reviewer.review)
        for home in (home for call in calls for home in call.args[1]):
            log.warning("%s proved no honest bid, and is out of the live market for an hour.", home)
        return calls

    def _close(self, community: Community, day: int, *, may_settle: bool) -> bool:
        """Take a day as far as it can go now. True once it is settled."""
        status, now = community.status(day), self._clock.now()
        if status.settled:
            return True
        tariff = community.tariff(day)
        if not status.over:
            abandon = [Call("market", "abandon", (day,))]
            if now >= tariff.start and self._operator.change(
                lambda fresh: [] if fresh.status(day).over else abandon
            ):
                log.warning("%s: began before its market had ended, so homes plan alone.", date_of(day))
            return False
        if now < tariff.end:
            return False
        if missing := unreported(community, day):
            listed = self._operator.members.load()
            excused = {home for each in listed if not each.is_liable(date_of(day)) for home in each.addresses}
            missing = [home for home in missing if home not in excused]
        if missing:
            overdue = now >= tariff.end + self._config.report_hours * HOUR_SECONDS
            if not (overdue and self._last_call_passed(day)):
                return False
        if not may_settle or not self._schedule.prices.is_ready(date_of(day), to_bill=True):
            return False
        if self._operator.change(partial(self._settlement, day)):
            log.info(
                "%s: settled%s.",
                date_of(day),
                f", without readings from {', '.join(missing)}" * bool(missing),
            )
            self.meters.settled(community, day, missing)
        return True

    def _settlement(self, day: int, community: Community) -> list[Call]:
        secret = self._operator.secret
        schedule, names = self._schedule, self._schedule.tariff_names(community)
        members = self._operator.members.all(community)
        charges, homes = self._config.charges(members), billed(community, day, members)
        charges = charges.opened_with(Charges.filed(community, day))
        charges = schedule.prices.with_late_prices(
            charges, date_of(day), community.tariff(day), schedule.newest.tariffs
        )
        rule = partial(
            MeteredRule,
            community,
            secret,
            self._config.connection_kw,
            charges=charges,
            names=names,
            homes=set(homes),
        )
        return settlement_calls(community, secret, day, homes, rule)

    def _last_call_passed(self, day: int) -> bool:
        """Homes must not pay for an outage of chain or aggregator. So an empty batch of bills first proves
        that blocks are made, and then they have `join_seconds` more."""
        if day not in self._last_call:
            self._operator.change(lambda _: [Call("market", "settle", (day, [], False))])
            self._last_call[day] = time.monotonic() + self._config.join_seconds
        return time.monotonic() > self._last_call[day]

    def _collect_arrears(self, community: Community) -> None:
        head = community.connection.block_number()
        if head == self._arrears_at:
            return
        if self._arrears_at < 0:
            self._arrears, self._arrears_at = arrears_of(community), head
        changes = community.events("ledger", "ArrearsChanged", since=self._arrears_at + 1)
        self._arrears = {home: owed for home, owed in (self._arrears | dict(changes)).items() if owed}
        pool = community.addresses["ledger"]
        payers = {home: home if owed > 0 else pool for home, owed in self._arrears.items()}
        held = community.read_each("token", "balanceOf", set(payers.values()))
        calls = [Call("ledger", "catchUp", (home,)) for home, payer in payers.items() if held[payer]]
        if calls:
            self._operator.change(lambda _: calls)
        self._arrears_at = head
