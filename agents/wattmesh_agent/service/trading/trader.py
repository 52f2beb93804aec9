"""A home's dealings with the chain: it bargains, reports its readings and collects its bills."""

import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from wattmesh_agent.bidding.participant import Participant
from wattmesh_agent.bidding.rounds import run_rounds
from wattmesh_agent.model.solver import UnsolvedError
from wattmesh_agent.service.config import HomeConfig
from wattmesh_agent.service.control.steering import Steering
from wattmesh_agent.service.planner import Planner, day_plan, task_of
from wattmesh_agent.service.store import Inputs, Membership
from wattmesh_agent.service.trading.bills import BillChecker
from wattmesh_agent.service.trading.live_trader import LiveTrader
from wattmesh_agent.service.trading.reporting import Reporter
from wattmesh_core.account import Signer
from wattmesh_core.billing.bookings import BILLED
from wattmesh_core.billing.charges import Charges
from wattmesh_core.billing.deal import Deal
from wattmesh_core.calendar import DAY
from wattmesh_core.chain.clock import ClockCheck
from wattmesh_core.chain.community import Community
from wattmesh_core.chain.connection import ChainError, Connection, RpcError
from wattmesh_core.chain.lookup import PATIENCE_SECONDS, await_earlier, community_at, registries
from wattmesh_core.errors import InputError, WattmeshError
from wattmesh_core.market.fixed import TOKEN
from wattmesh_core.market.postings import answering, balances, former_keys, postings
from wattmesh_core.market.records import Call, View, date_of
from wattmesh_core.market.signals import clearing_price
from wattmesh_core.market.tariff import ChainTariff
from wattmesh_core.reading.words import quote
from wattmesh_core.service.health import Fault, log
from wattmesh_core.service.worker import ChainWorker

POLL_SECONDS = 1.0
FAST_CLOCK_SECONDS = 0.1
CHECKED_DAYS = 31
"""After a start, older bills are left to `wattmesh statement`."""


class _RecordingParticipant(Participant):
    """A participant that saves its plan before committing, so a home always has the plan it is bound to."""

    def __init__(self, address: str, planner: Planner, day: int, inputs: Inputs) -> None:
        self._planner, self._inputs, self._files = planner, inputs, planner.store.day(date_of(day))
        super().__init__(address, "pooled", partial(task_of, inputs), self._files.journal)

    def act(self, view: View) -> Call | None:
        with self._planner.lock:
            call = super().act(view)
            if self.outcome and self.outcome.trading:
                price = clearing_price("pooled", view.signals[self.address], view.status.slots)
                self._files.plan.save(day_plan(self.outcome.plan, self._inputs, view.tariff, "market", price))
            elif self.outcome:
                self._files.plan.save(day_plan(self.outcome.plan, self._inputs, view.tariff, "alone"))
        return call


class Trader(ChainWorker):
    """The agent's thread for the day-ahead market and the bills."""

    def __init__(self, config: HomeConfig, signer: Signer, planner: Planner, steering: Steering) -> None:
        super().__init__()
        self._steering, self.live = steering, LiveTrader(signer, config.clock(), planner, steering)
        self._member = False
        self._config, self._signer, self._planner = config, signer, planner
        self._store, self._home, self._clock = planner.store, signer.address, config.clock()
        self.reporter = Reporter(config, signer, planner)
        self._posted_to: int | None = None
        self._searched_to = 0
        self.clock_check = ClockCheck()
        self._done: set[int] = set()
        self._unsolved: set[int] = set()
        self.unknown_tariff = Fault("The community has the home's tariff.")
        self.last_bill = self._store.last_bill()
        planner.home.is_misled = bool(self.last_bill and self.last_bill[1].misled)
        self.balance: int | None = None
        """The home's tokens, less its arrears and pending postings."""

    def session(self) -> None:
        membership = self._store.membership.load() or self._find_community()
        with community_at(self._config.rpc, membership.registry) as community:
            if community.outbox.chain_id != membership.chain_id:
                raise InputError(
                    f"{self._store.membership.path}: this state belongs to chain {membership.chain_id}. "
                    "Correct `rpc`, or use a new `state_dir`."
                )
            await_earlier(community.connection, self._home)
            while True:
                self._poll(community)
                # Most news is a live market's, and calls for no look at the days.
                resume = time.monotonic() + POLL_SECONDS * community.version.clears_live
                while self._wait(community, POLL_SECONDS) and time.monotonic() < resume:
                    pass

    def _wait(self, community: Community, seconds: float) -> bool:
        """Serve the live market until there is news, or for `seconds`. A fast clock is read more often."""
        give_up, notified = time.monotonic() + seconds, False
        while not notified and time.monotonic() < give_up:
            notified = community.wait(FAST_CLOCK_SECONDS if self._config.clock_file else seconds)
            if self._member:
                with suppress(RpcError):  # The node lags behind the block last read.
                    self.live.poll(community, notified=notified)
        return notified

    def _find_community(self) -> Membership:
        with Connection(self._config.rpc) as connection:
            head, wanted = connection.block_number(), self._config.registry
            found = registries(connection, self._home, min(self._searched_to, head))
            chain_id = int(connection.request("eth_chainId"), 16)
        found = [registry for registry in found if wanted in (None, registry)]
        if not found:
            self._searched_to = head
            raise WattmeshError(
                f"No community has admitted {self._home} yet. Give the operator this address."
            )
        if len(found) > 1:
            raise InputError(
                f"{' and '.join(found)} have admitted this home. Name one with the key `registry`."
            )
        membership = Membership(address=self._home, chain_id=chain_id, registry=found[0])
        self._store.membership.save(membership)
        return membership

    def _poll(self, community: Community) -> None:
        if not self._config.clock_file:
            self.clock_check.require(community.connection)
        opened, member = community.read_many(
            [Call("market", "openedDays", ()), Call("registry", "isMember", (self._home,))]
        )
        self.in_contact()
        self.balance, self._member = balances(community, [self._home])[0], member
        if not self._done and (old := sorted(opened)[:-CHECKED_DAYS]):
            self._done = set(old).difference(community.unsettled(opened))
        for day in sorted(set(opened) - self._done):
            if self._store.day(date_of(day)).bill.path.exists():
                self._done.add(day)
            elif community.status(day).settled:
                self._collect(community, day)
                self._store.forget_before(date_of(day) - self._config.keep_days * DAY)
            elif member:
                self._advance_day(community, day)
        self._collect_corrections(community)
        if member:
            self.live.hear_review(community)
            self.reporter.follow_up(community, opened)

    def _advance_day(self, community: Community, day: int) -> None:
        tariff, files = community.tariff(day), self._store.day(date_of(day))
        if terms := community.live_terms(day):
            self.live.learn(day, tariff, terms)
        self._remember(tariff, partial(self._deal, community, day), live=terms is not None)
        now, involved = self._clock.now(), files.journal.path.exists()
        if now >= tariff.start and not involved and self._admitted_after(community, day):
            return
        uncommitted = not any(community.read("market", "commitmentOf", day, self._home))
        if uncommitted and (involved or now < tariff.end) and day not in self._unsolved:
            try:
                self._bargain(community, day, tariff)
            except UnsolvedError as error:
                # The same inputs would fail again, and the other days' readings are still due.
                log.warning("%s", error)
                self._unsolved.add(day)
        due = now >= tariff.end and community.status(day).over
        if due and not community.read("market", "hasReported", day, self._home):
            self._report(community, day, tariff)

    def _admitted_after(self, community: Community, day: int) -> bool:
        """Whether the day is none of this key's business. A new key takes over its forerunner's open days."""
        since = community.status(day).opened_at_block
        first = [*former_keys(community, self._home), self._home][0]
        admitted, removed = (
            community.events("registry", event, first, since=since) for event in ("Admitted", "Removed")
        )
        if first == self._home:
            return len(admitted) > len(removed)
        return len(admitted) >= max(1, len(removed)) or self._home not in answering(community, day, [first])

    def _deal(self, community: Community, day: int) -> Deal | None:
        if (terms := community.live_terms(day)) is None:
            return None
        charges, name = Charges.filed(community, day), self._config.tariff_name
        if name and name not in charges.tariffs:
            known = ", ".join(filter(None, charges.tariffs)) or "none"
            self.unknown_tariff.report(
                f"tariff_name: the community has no {quote(name)}, so the street's holds. It has {known}."
            )
        else:
            self.unknown_tariff.clear()
        return Deal.of(community.tariff(day), terms.fee, charges, name)

    def _remember(self, tariff: ChainTariff, deal: Callable[[], Deal | None], *, live: bool) -> None:
        membership = self._store.membership.load()
        if membership and (membership.tariff is None or membership.tariff.start < tariff.start):
            first = (membership.live_from or tariff.start) if live else None
            news = {"tariff": tariff, "live_from": first, "deal": deal()}
            self._store.membership.save(membership.model_copy(update=news))

    def _bargain(self, community: Community, day: int, tariff: ChainTariff) -> None:
        date, planner, began = date_of(day), self._planner, time.monotonic()
        inputs = self._store.day(date).inputs.load()
        if inputs is None:
            baseline = self._checker(community).baseline(day)
            with planner.lock:
                planner.plan_at(self._clock.now())  # Tomorrow starts where today's plan ends.
                inputs = planner.inputs(tariff, baseline, planner.home.start_state(self._clock.now()))
            members = max(1, community.read("registry", "memberCount"))
            own = {"deal": self._deal(community, day), "tariff_name": self._config.tariff_name}
            inputs = inputs.model_copy(
                update={"live_terms": community.live_terms(day), "members": members, **own}
            )
            self._store.day(date).inputs.save(inputs)
        participant = _RecordingParticipant(self._home, planner, day, inputs)
        # Compiling takes a small computer longer than a round may last, so it comes before joining.
        with planner.lock:
            participant.task(tariff)
        log.info("%s: joining the market.", date)
        view = run_rounds(
            community, day, [(self._signer, participant)], PATIENCE_SECONDS, partial(self._wait, community)
        )
        if not (participant.outcome and any(community.read("market", "commitmentOf", day, self._home))):
            raise ChainError(f"{date}: the plan was not committed. Trying again.")
        how = "with trades" if participant.outcome.trading else "alone"
        log.info(
            "%s: planned %s, in %d rounds and %.0f s.", date, how, view.status.round, time.monotonic() - began
        )
        for shortfall in participant.outcome.plan.shortfalls:
            log.warning("%s: %s", date, shortfall.message)

    def _report(self, community: Community, day: int, tariff: ChainTariff) -> None:
        with self._planner.lock:
            if self._planner.is_live(tariff.start):  # Simulated devices must have reached the day's end.
                now = self._clock.now()
                self._steering.update(now, self._planner.plan_at(now).tariff)
        self.reporter.report(community, day, tariff)

    def _collect(self, community: Community, day: int) -> None:
        bill, date = self._checker(community).bill(day), date_of(day)
        self._store.day(date).bill.save(bill)
        if bill.amount is None:
            return
        if self.last_bill is None or self.last_bill[0] <= date:
            self.last_bill, self._planner.home.is_misled = (date, bill), bill.misled
            if bill.misled:
                log.warning(
                    "%s: the price promised what the meters did not bear out, so the home plans alone.", date
                )
        if not self._store.day(date).report.path.exists():
            self.reporter.revise_soon()
        say = log.info if bill.matches else log.warning
        corrected = f", corrected by {bill.corrections / TOKEN:+.4f}" * bool(bill.corrections)
        verdict = "as recomputed" if bill.matches else "NOT as recomputed"
        say("%s: billed %.4f%s, %s. %s", date, bill.amount / TOKEN, corrected, verdict, bill.note)

    def _collect_corrections(self, community: Community) -> None:
        """Check each bill again that has been corrected. After a start, also while it was down."""
        head, since = community.connection.block_number(), self._posted_to
        if since is None:
            days = self._checker(community).unchecked()
        else:
            posted = postings(community, None, self._home, since + 1) if head > since else []
            days = {each.day for each in posted if each.kind in BILLED}
        for day in sorted(days):
            if self._store.day(date_of(day)).bill.path.exists():
                self._collect(community, day)
        self._posted_to = head

    def _checker(self, community: Community) -> BillChecker:
        return BillChecker(
            community, self._store, self._home, self._config.connection_kw, self._config.tariff_name
        )
