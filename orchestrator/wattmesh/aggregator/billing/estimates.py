"""The aggregator's side of meter trouble: naming homes on estimates, and corrections from late readings."""

from functools import partial

from wattmesh.aggregator.billing.corrections import corrections
from wattmesh.aggregator.billing.meters import read_reports
from wattmesh.aggregator.billing.settled import SettledDays
from wattmesh.aggregator.operator import Operator
from wattmesh_core.account import NOBODY, Address
from wattmesh_core.billing.charges import Charges
from wattmesh_core.billing.config import BillingConfig
from wattmesh_core.billing.filings import filings
from wattmesh_core.billing.readings import Estimated, credible
from wattmesh_core.billing.rules import is_shared
from wattmesh_core.calendar import DAY
from wattmesh_core.chain.community import Community
from wattmesh_core.market.records import Call, date_of, day_number
from wattmesh_core.series.quality import Quality
from wattmesh_core.service.health import log

NAMED_HOMES = 5
RECHECKED_DAYS = 62
"""After a start, the days whose corrections an earlier process may have left undone. A judgement: two months
cover late readings and a monthly charge, and more would slow the start."""


class MeterFollower:
    """It keeps no state that the chain does not hold."""

    def __init__(self, operator: Operator) -> None:
        self._operator, self._read_to = operator, -1
        self._news: set[int] = set()
        self._has_filings = False
        self._notices: dict[Address, Quality] = {}
        self._absent: list[Address] = []
        self.problem: str | None = None

    @property
    def fault(self) -> dict[Address, Quality]:
        """The homes whose meters are in trouble now, or that sent nothing for the last settled day."""
        noticed = {home: cause for home, cause in self._notices.items() if cause.is_estimate}
        return dict.fromkeys(self._absent, Quality.SILENT) | noticed

    def settled(self, community: Community, day: int, missing: list[Address]) -> None:
        """Name the homes that a day just settled has billed on estimates."""
        tariff, kw = community.tariff(day), self._operator.config.connection_kw
        for home, readings in read_reports(community, self._operator.secret, day, tariff).items():
            if note := Estimated.of(readings, credible(readings, tariff, kw)).describe():
                log.warning("%s: %s: %s", date_of(day), self._name(home), note)
        if self._operator.config.billing != BillingConfig() and not is_shared(community, day):
            log.warning(
                "%s: `billing` was not applied, as it needs version 2. Run `aggregator upgrade`.",
                date_of(day),
            )
        self._absent = missing
        if missing or (any(tariff.event_slots) and self._has_filings):
            self._news.add(day)
        self._news.update(_months_to_charge(community, day))

    def poll(self, community: Community, settled: set[int]) -> None:
        if not community.version.takes_filings:
            return
        if (head := community.connection.block_number()) == self._read_to:
            return
        recent = sorted(settled)[-RECHECKED_DAYS:]
        is_start = self._read_to < 0
        since = community.status(recent[0]).opened_at_block if is_start and recent else self._read_to + 1
        told = {}
        for each in filings(community, None, since=since):
            if (cause := each.notice(self._operator.secret)) is not None:
                told[each.home] = cause
            else:
                self._has_filings |= each.home != NOBODY
                if each.home == each.sender or is_start:
                    self._news.add(each.day)
        for home, cause in told.items():
            if cause.is_estimate and cause != self._notices.get(home):
                log.warning("%s: the readings are estimated: %s", self._name(home), cause.advice)
        self._notices |= told
        fault = list(self.fault.items())
        named = [f"{self._name(home)}: {cause.advice}" for home, cause in fault[:NAMED_HOMES]]
        more = [f"{len(fault) - NAMED_HOMES} more homes are on estimates."] * (len(fault) > NAMED_HOMES)
        self.problem = " ".join(named + more) or None
        if days := self._news & settled:
            if self._operator.change(partial(self._calls, days)):
                log.info("Corrected or charged %s.", ", ".join(str(date_of(day)) for day in sorted(days)))
            self._news -= days
        self._read_to = head

    def _calls(self, days: set[int], community: Community) -> list[Call]:
        return corrections(SettledDays.of(self._operator, community), days).calls

    def _name(self, home: Address) -> str:
        return next((each.label for each in self._operator.members.load() if home in each.addresses), home)


def _months_to_charge(community: Community, day: int) -> list[int]:
    """The days posted by the month, in months that end with `day` or in a gap before it."""
    opened = community.read("market", "openedDays")
    before = max((each for each in opened if each < day), default=day)
    ended = {each // 100 for each in (before, day)} - {day_number(date_of(day) + DAY) // 100}
    return [each for each in opened if each // 100 in ended and Charges.filed(community, each).monthly]
