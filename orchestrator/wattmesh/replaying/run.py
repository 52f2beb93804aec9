"""A replay from start to end: the aggregator's part here, the homes' in workers."""

import random
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from wattmesh.aggregator.billing.meters import MeteredRule
from wattmesh.aggregator.billing.plans import DayPlans
from wattmesh.aggregator.billing.settlement import settlement_calls
from wattmesh.aggregator.days.bids import BidWatch
from wattmesh.aggregator.days.opening import MAX_ROUNDS, opening_calls
from wattmesh.replaying.forecasts import Forecasts, read_forecasts
from wattmesh.replaying.foresight import foresight
from wattmesh.replaying.homes import DayTraces
from wattmesh.replaying.household import CONNECTION_KW, Moment
from wattmesh.replaying.options import OPEN_HOUR, USUAL_HISTORY_DAYS, ReplayOptions
from wattmesh.replaying.recording import Recording, offsets_in_slot
from wattmesh.replaying.result import WAYS, Bills, ReplayedDay, ReplayResult
from wattmesh.replaying.yardsticks import Yardsticks
from wattmesh.scenario import MarketDay, ScenarioData
from wattmesh.simulation.backend import open_backend
from wattmesh.simulation.feeder import TOLERANCE_KW, excesses
from wattmesh.simulation.options import Options, cores
from wattmesh.simulation.suitability import check_prices
from wattmesh.simulation.workers import Workers
from wattmesh.twin import Twin
from wattmesh_agent.simulated import SimulatedHome
from wattmesh_core.account import Address, Signer
from wattmesh_core.billing.deal import Deal
from wattmesh_core.billing.review import CAUSES
from wattmesh_core.billing.rules import Sharing
from wattmesh_core.day import Vector
from wattmesh_core.market.clearing import LiveTerms
from wattmesh_core.market.contracts import Contracts
from wattmesh_core.market.fixed import TOKEN, fixed_tuple, to_float
from wattmesh_core.market.live_view import LiveView
from wattmesh_core.market.masks import SMALLEST_GROUP
from wattmesh_core.market.records import Call, Phase, batches, day_number
from wattmesh_core.market.signals import clearing_price
from wattmesh_core.market.tariff import ChainTariff
from wattmesh_core.reading.words import some

# Every replayed home answers, so no deadline should ever pass.
_PATIENCE_SECONDS = 86_400
_MOST_TRIES = 3
_NOTABLE_RISE = 0.02


def replay_scenario(
    scenario: ScenarioData, options: ReplayOptions, day_done: Callable[[int, int], None] = lambda *_: None
) -> ReplayResult:
    """`day_done` is told how many days are billed, and of how many."""
    options = options.for_scenario(scenario)
    check_prices(scenario)
    for home in scenario.homes:
        SimulatedHome(home)  # It refuses what cannot be simulated, before any work is done.
    dates = [day.slots.date for day in scenario.days]
    first, end = dates.index(options.first or dates[0]), dates.index(options.last or dates[-1]) + 1
    notes: list[str] = []
    forecasts = read_forecasts(options.forecast, scenario, dates[first], notes) if options.forecast else {}
    count = min(cores() if options.workers is None else options.workers, len(scenario.homes))
    aggregator, where = Signer(), Options(chain="devnet" if options.chain else "none")
    with (
        Workers(count, "wattmesh.replaying.homes:ReplayGroup") as workers,
        open_backend(where, workers, aggregator, "pooled", live=True) as backend,
    ):
        street = _Street(scenario, options, backend.contracts, workers, aggregator, forecasts)
        best = foresight(scenario.homes, scenario.days[first:end], scenario.billing.batteries)
        street.plan(scenario.days[first])
        days = []
        for index in range(first, end):
            day = scenario.days[index]
            street.live_through(day, scenario.days[index + 1] if index + 1 < len(dates) else None)
            days.append(street.settle(day, best[:, : len(day.slots)]))
            best = best[:, len(day.slots) :]
            day_done(len(days), end - first)
    warnings = (
        *scenario.warnings,
        *notes,
        *_cautions(scenario, first),
        *street.warnings,
        *_feeder_warnings(days),
    )
    return ReplayResult(
        scenario.name, scenario.currency, scenario.synthetic, options, first, tuple(days), warnings
    )


def _cautions(scenario: ScenarioData, history_days: int) -> Iterable[str]:
    if history_days < USUAL_HISTORY_DAYS:
        yield f"the first forecasts rest on {history_days} days of history; {USUAL_HISTORY_DAYS} are better."
    if len(scenario.homes) < SMALLEST_GROUP:
        yield "masks hide nothing in a group under three, so there is no live market. Each home plans alone."
    if any(day.tariff.dr_rule == "scheduled" and day.tariff.dr_slots.any() for day in scenario.days):
        yield "a meter cannot confirm `rule: scheduled`, so demand response is paid against the baseline."


def _feeder_warnings(days: Sequence[ReplayedDay]) -> Iterable[str]:
    for day in days:
        yield from excesses(day.slots, day.street_kw("live"), day.limits)
    for key, sign in (("import_kw", 1), ("export_kw", -1)):
        alone, live = (max(0, *((sign * day.street_kw(way)).max() for day in days)) for way in WAYS)
        unlimited = days[0].limits is None or np.isinf(getattr(days[0].limits, key)).all()
        if unlimited and live > (1 + _NOTABLE_RISE) * alone + TOLERANCE_KW:
            yield (
                f"Wattmesh raises the street's peak {key.removesuffix('_kw')} from {alone:.1f} "
                f"to {live:.1f} kW. To hold it, set feeder.{key} in the scenario."
            )


def _chain_tariff(day: MarketDay) -> ChainTariff:
    return ChainTariff.of(day.slots, replace(day.tariff, dr_rule="baseline"))


class _Street:
    def __init__(
        self,
        scenario: ScenarioData,
        options: ReplayOptions,
        contracts: Contracts,
        workers: Workers,
        aggregator: Signer,
        forecasts: Mapping[str, Forecasts],
    ) -> None:
        self._options, self._contracts, self._workers, self._aggregator = (
            options,
            contracts,
            workers,
            aggregator,
        )
        signers = [Signer() for _ in scenario.homes]
        self._signers = {signer.address: signer for signer in signers}
        self._ids = {signer.address: home.id for signer, home in zip(signers, scenario.homes, strict=True)}
        self._homes = list(self._signers)
        self._last_price: Vector | None = None
        self.warnings: list[str] = []
        self._billing, addresses = scenario.billing, {name: [home] for home, name in self._ids.items()}
        # A replay shows all that a home pays for each day, whoever sends the bill and when.
        whole = scenario.billing.model_copy(update={"own_supplier": False, "posting": "day"})
        self._charges = whole.charges(addresses.__getitem__)
        self._watch = BidWatch(lambda: aggregator.sealing_secret, random.Random(options.seed))
        homes = [
            (
                home,
                address,
                Recording(
                    home.id,
                    {day.slots.date: day.forecasts[home.id] for day in scenario.days},
                    options,
                    forecasts.get(home.id),
                ),
            )
            for home, address in zip(scenario.homes, self._homes, strict=True)
        ]
        # Homes with devices take the time, so they are dealt out first.
        homes.sort(key=lambda each: -len(each[0].named()))
        interval = offsets_in_slot(scenario.days[0].slots, options).step
        workers.call_each(
            "enrol", [(homes[i :: len(workers)], options, interval) for i in range(len(workers))]
        )
        contracts.transact(
            aggregator, *(Call("registry", "admit", (part,)) for part, _ in batches(self._homes))
        )
        self._view = LiveView.read(contracts, self._homes)

    def plan(self, day: MarketDay) -> None:
        """The day-ahead rounds, on the homes' own forecasts."""
        contracts, tariff, number = self._contracts, _chain_tariff(day), day_number(day.slots.date)
        terms, charges, names = self._terms(day), self._billing.opening(day.tariffs), self._tariff_names(day)
        calls = opening_calls(
            contracts,
            number,
            tariff,
            terms,
            charges,
            last_price=self._last_price,
            max_rounds=MAX_ROUNDS if len(self._homes) >= SMALLEST_GROUP else 0,
            join_seconds=_PATIENCE_SECONDS,
            round_seconds=_PATIENCE_SECONDS,
        )
        contracts.transact(self._aggregator, *calls)
        deals = {name: Deal.of(tariff, terms.fee, charges, name) for name in set(names.values())}
        self._workers.call_all("begin_planning", tariff, terms, {home: deals[names[home]] for home in names})
        while True:
            view = contracts.view(number, self._homes)
            self._send(self._workers.call_all("act", view))
            if view.status.over:
                break
        agreed = view.status.phase == Phase.AGREED
        self._last_price = (
            clearing_price("pooled", view.signals[self._homes[0]], len(day.slots)) if agreed else None
        )
        for missed in self._workers.call_all("end_planning", tariff.start, self._last_price):
            self.warnings += [f"{day.slots.date}: {message}" for message in missed]

    def live_through(self, day: MarketDay, tomorrow: MarketDay | None) -> None:
        tariff, terms = _chain_tariff(day), self._terms(day)
        for slot, clock in enumerate(day.slots.clock):
            if tomorrow and clock >= OPEN_HOUR:
                self.plan(tomorrow)
                tomorrow = None
            for number, offset in enumerate(offsets_in_slot(day.slots, self._options)):
                self._clear(
                    Moment(day.slots.date, slot, number, tariff.start + slot * tariff.slot_seconds + offset),
                    terms,
                )

    def settle(self, day: MarketDay, best: Vector) -> ReplayedDay:
        """`live` is what the ledger billed. `best` is `foresight`'s."""
        contracts, number, names = self._contracts, day_number(day.slots.date), self._tariff_names(day)
        groups = self._workers.call_all("report", self._view, day.slots)
        reports: dict[Address, tuple[Call, DayTraces]] = {
            home: each for group in groups for home, each in group.items()
        }
        self._send([[(home, call) for home, (call, _) in reports.items()]])
        baselines = {
            home: fixed_tuple(day.forecasts[name].dr_baseline_kwh) for home, name in self._ids.items()
        }
        secret, plans = self._aggregator.sealing_secret, DayPlans(contracts.view(number, []), {}, {}, {}, ())
        metered = MeteredRule(
            contracts, secret, CONNECTION_KW, plans, baselines.__getitem__, charges=self._charges, names=names
        )
        calls = settlement_calls(contracts, secret, number, self._homes, lambda _: metered)
        contracts.transact(self._aggregator, *calls)
        entries = contracts.read_many([Call("ledger", "entry", (number, home)) for home in self._homes])
        rule = metered.rule
        assert isinstance(rule, Sharing)
        if misled := [home for home in self._homes if rule.has_misled(home, metered.net(home))]:
            who = some(self._ids[home] for home in misled)
            self.warnings.append(f"{day.slots.date}: the price misled {who}, who then planned a day alone.")
        self._workers.call_all("take_bills", misled)
        if self._publish(day, self._watch.check(contracts, number, metered.reports, names)):
            self._publish(day, self._watch.judge(contracts))
        if isinstance(contracts, Twin):
            contracts.forget(number)
        traces = {name: reports[home][1] for home, name in self._ids.items()}
        self.warnings += [fault for each in traces.values() for fault in each.live.faults]
        yardsticks = Yardsticks(rule.tariff, rule.fee, rule.charges, names, baselines)
        alone, _, smart = ([trace.net_kwh for trace in way] for way in zip(*traces.values(), strict=True))
        live = [paid / TOKEN for _, paid in entries]
        ways = yardsticks.alone(alone), yardsticks.shared(alone), live, yardsticks.shared(smart)
        return ReplayedDay(
            slots=day.slots,
            tariff=day.tariff,
            limits=day.limits,
            price=to_float(rule.prices),
            clearings=len(rule.clearings),
            bills={name: Bills(*bills) for name, *bills in zip(traces, *ways, strict=True)},
            foresight=sum((yardsticks.alone if day.tariffs else yardsticks.shared)(list(best))),
            alone={name: each.alone for name, each in traces.items()},
            live={name: each.live for name, each in traces.items()},
        )

    def _tariff_names(self, day: MarketDay) -> dict[Address, str]:
        return {home: day.tariff_names.get(name, "") for home, name in self._ids.items()}

    def _terms(self, day: MarketDay) -> LiveTerms:
        return LiveTerms(_PATIENCE_SECONDS, True, self._billing.fixed_fee).limited(day.limits)

    def _publish(self, day: MarketDay, calls: Sequence[Call]) -> bool:
        """A review, if there is one, and the homes' answers."""
        if calls:
            self._contracts.transact(self._aggregator, *calls)
            before, review = self._watch.review, self._watch.review.updated(self._contracts)
            self._watch.review = review
            self._send(self._workers.call_all("answer", review, self._view.sealing_key))
            self.warnings += [
                f"{day.slots.date}: {self._ids[home]} is barred from clearings, since {CAUSES[cause]}."
                for home, cause in review.barred.items()
                if home not in before.barred
            ]
        return bool(calls)

    def _clear(self, moment: Moment, terms: LiveTerms) -> None:
        """The very first clearing takes two tries, since the homes must join."""
        for _ in range(_MOST_TRIES):
            self._send(self._workers.call_all("bid", self._view, moment, terms))
            self._view = LiveView.read(self._contracts, self._homes)
            self._watch.observe(self._view)
            if self._view.clearing.time == moment.time:
                return

    def _send(self, groups: Sequence[Sequence[tuple[Address, Call]]]) -> None:
        self._contracts.attempt([(self._signers[home], call) for calls in groups for home, call in calls])
