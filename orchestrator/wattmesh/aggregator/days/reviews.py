"""The service's driver of its `BidWatch`, and the operator's way to let a barred home back in."""

import time
from collections.abc import Callable, Mapping, Sequence

from wattmesh.aggregator.billing.meters import read_reports, unreported
from wattmesh.aggregator.community.register import find_member
from wattmesh.aggregator.days.bids import BidWatch
from wattmesh.aggregator.operator import Operator
from wattmesh_core.account import Address
from wattmesh_core.billing.filings import filings
from wattmesh_core.billing.review import CAUSES, Review
from wattmesh_core.chain.community import Community
from wattmesh_core.market.live_view import LiveView
from wattmesh_core.market.records import Call, date_of
from wattmesh_core.service.clock import HOUR_SECONDS
from wattmesh_core.service.health import log

REPORT_SECONDS = 6 * HOUR_SECONDS
"""After a day, how long its check waits for readings. An agent that lacks some sends estimates by then."""


class Reviewer:
    def __init__(
        self, operator: Operator, tariff_names: Callable[[Community], Mapping[Address, str]]
    ) -> None:
        self._operator, self._tariff_names, self._clock = operator, tariff_names, operator.config.clock()
        self._watch = BidWatch(lambda: operator.secret)
        self._read_to = self.step = self._checked = 0
        self._called_at = 0, 0.0
        """The block, and the monotonic time."""

    @property
    def review(self) -> Review:
        return self._watch.review

    def poll(self, community: Community, opened: Sequence[int], step: int) -> None:
        if not community.version.takes_filings:
            return
        watch, head = self._watch, community.connection.block_number()
        if step != self.step:
            view = LiveView.read(community, community.read("registry", "members"))
            self.step = view.status.step
            self._publish(watch.observe(view))
        if head > self._read_to:
            before, watch.review = watch.review, watch.review.updated(community, self._read_to or None)
            self._read_to = head
            for home in watch.review.barred.keys() - before.barred.keys():
                log.warning("%s is barred from clearings, since %s.", home, CAUSES[watch.review.barred[home]])
        if watch.awaited:
            since, asked = self._called_at
            silent = watch.awaited - {each.home for each in filings(community, 0, since=since)}
            if not silent or time.monotonic() > asked + self._operator.config.join_seconds:
                self._publish(watch.judge(community, since))
        elif days := [day for day in sorted(opened)[-3:] if day > self._checked]:
            self._check(community, days[0], head)

    def _check(self, community: Community, day: int, head: int) -> None:
        tariff, now = community.tariff(day), self._clock.now()
        if now < tariff.end or (now < tariff.end + REPORT_SECONDS and unreported(community, day)):
            return
        reports = read_reports(community, self._operator.secret, day, tariff)
        calls = self._watch.check(community, day, reports, self._tariff_names(community))
        if calls:
            log.warning("%s: the bids differ from the meters, so some clearings are opened.", date_of(day))
        self._checked, self._called_at = day, (head, time.monotonic())
        self._publish(calls)

    def _publish(self, calls: list[Call]) -> None:
        if calls:
            self._operator.change(lambda _: calls)


def unbar(operator: Operator, name: str) -> bool:
    def missing(community: Community) -> list[Call]:
        homes = find_member(operator.members.all(community), name, community).addresses
        barred = Review().updated(community).barred
        kept = {home: cause for home, cause in barred.items() if home not in homes}
        return [Review(barred=kept).call()] if kept != barred else []

    return operator.change(missing)
