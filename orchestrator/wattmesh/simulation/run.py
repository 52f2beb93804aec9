"""Plan, agree and pay each day of a scenario."""

import math
import time
from collections.abc import Callable
from functools import partial
from itertools import repeat

import numpy as np

from wattmesh.aggregator.billing.settlement import BillingRule, settlement_calls
from wattmesh.aggregator.days.opening import MAX_ROUNDS, opening_calls
from wattmesh.scenario import MarketDay, ScenarioData
from wattmesh.simulation.backend import Backend, open_backend
from wattmesh.simulation.feeder import excesses, limited_rule, shares_of
from wattmesh.simulation.options import MODES, Options, cores
from wattmesh.simulation.result import DayResult, RunResult
from wattmesh.simulation.suitability import choose_protocol
from wattmesh.simulation.totals import Totals
from wattmesh.simulation.workers import Workers
from wattmesh_core.account import Address, Signer
from wattmesh_core.billing.charges import Prices
from wattmesh_core.day import Vector
from wattmesh_core.market.fixed import ONE, TOKEN
from wattmesh_core.market.records import Call, Phase, batches, day_number
from wattmesh_core.market.tariff import ChainTariff

Progress = Callable[[str], None]

WORTH_WORKERS = 60
"""Below this many home-days, a run off the chain should end sooner than workers would start. A judgement."""
# Each home starts with the price of this many kWh a day, so that no simulated bill goes unpaid.
FLOAT_KWH_PER_DAY = 10_000


def start_workers(scenario: ScenarioData, options: Options) -> Workers:
    if options.workers is not None:
        return Workers(min(options.workers, len(scenario.homes)))
    if options.chain == "none" and len(scenario.homes) * len(scenario.days) < WORTH_WORKERS:
        return Workers(0)
    return Workers(min(cores(), len(scenario.homes)))


def run_scenario(
    scenario: ScenarioData,
    options: Options,
    progress: Progress = lambda _: None,
    workers: Workers | None = None,
    day_done: Callable[[DayResult], None] = lambda _: None,
) -> RunResult:
    """Several runs may share `workers`, one after another."""
    protocol, warnings = choose_protocol(scenario, options)
    aggregator = Signer.load(options.key_file) if options.key_file else Signer()
    if workers is None:
        with start_workers(scenario, options) as own:
            return run_scenario(scenario, options, progress, own, day_done)
    with open_backend(options, workers, aggregator, protocol) as backend:
        run = _Run(scenario, options, backend, workers, aggregator, progress)
        days: list[DayResult] = []
        for day in scenario.days:
            days.append(run.day(day, days[-1].clearing_price if days else None))
            day_done(days[-1])
        homes = run.totals.close()
        return RunResult(
            scenario=scenario.name,
            currency=scenario.currency,
            synthetic=scenario.synthetic,
            mode=options.mode,
            baseline_mode=MODES[options.mode].baseline,
            protocol=protocol,
            days=tuple(days),
            homes=homes,
            warnings=(*scenario.warnings, *warnings, *run.totals.warnings(days, homes), *run.excesses),
            chain=backend.figures({home.id: home.address for home in homes}),
        )


class _Run:
    def __init__(
        self,
        scenario: ScenarioData,
        options: Options,
        backend: Backend,
        workers: Workers,
        aggregator: Signer,
        progress: Progress,
    ) -> None:
        self._options, self._backend, self._workers = options, backend, workers
        self._contracts, self._aggregator, self._progress = backend.contracts, aggregator, progress
        shares = [(scenario.homes[i :: len(workers)],) for i in range(len(workers))]
        self._groups: list[dict[str, Address]] = workers.call_each("add_homes", shares)
        addresses = {home: address for group in self._groups for home, address in group.items()}
        self._addresses = {home.id: addresses[home.id] for home in scenario.homes}
        self._trading = MODES[options.mode].trading and len(addresses) > 1
        self._rounds_shown, self._specs = 0, scenario.homes
        self.excesses: list[str] = []
        self.totals = Totals(self._contracts, self._addresses, self._enrol(scenario))

    def _enrol(self, scenario: ScenarioData) -> int:
        """Admit the homes and fund them and the pool. Returns each home's opening balance."""
        scale = max(ChainTariff.of(day.slots, day.tariff).price_scale() for day in scenario.days)
        funds = 10 ** max(0, math.ceil(math.log10(scale * FLOAT_KWH_PER_DAY * len(scenario.days)))) * TOKEN
        homes = list(self._addresses.values())
        calls = [Call("token", "mint", ([self._contracts.addresses["ledger"]], funds * len(homes)))]
        for batch, _ in batches(homes):
            calls += [Call("registry", "admit", (batch,)), Call("token", "mint", (batch, funds))]
        self._contracts.transact(self._aggregator, *calls)
        return int(funds)

    def day(self, day: MarketDay, last_price: Vector | None) -> DayResult:
        number, contracts = day_number(day.slots.date), self._contracts
        tariff = ChainTariff.of(day.slots, day.tariff, vertical=MODES[self._options.mode].vertical)
        shares = shares_of(self._specs, day) if self._trading else {}
        forecasts = [{home: day.forecasts[home] for home in group} for group in self._groups]
        own_shares = [shares and {home: shares[home] for home in group} for group in self._groups]
        prices = {home: Prices.of(day.tariff_of(home)) for home in self._addresses if day.tariffs}
        own_prices = [prices and {home: prices[home] for home in group} for group in self._groups]
        self._workers.call_each(
            "begin_day", list(zip(repeat(contracts.protocol), forecasts, own_shares, own_prices))
        )
        began = time.monotonic()
        self._open(number, tariff, last_price)

        self._rounds_shown = 0
        addresses = [list(group.values()) for group in self._groups]
        self._backend.run_rounds(number, addresses, lambda: self._show(day))
        self._show(day)
        homes, by_address = (
            list(self._addresses.values()),
            {self._addresses[home]: each for home, each in prices.items()},
        )
        rule = partial(limited_rule if shares else BillingRule, prices=by_address)
        calls = settlement_calls(contracts, self._aggregator.sealing_secret, number, homes, rule)
        contracts.transact(self._aggregator, *calls)
        seconds = time.monotonic() - began

        ended = self._workers.call_all("end_day", tariff, self._options.mode)
        home_days = {home: home_day for group in ended for home, home_day in group.items()}
        self.totals.enter(day.slots.date, home_days)
        outcomes = {home: home_days[home].outcome for home in self._addresses}
        plans = [outcome.plan for outcome in outcomes.values()]
        if shares:
            net = np.sum([plan.grid_kwh - plan.cut_kwh - plan.feed_in_kwh for plan in plans], axis=0)
            self.excesses += excesses(day.slots, net / day.slots.dt, day.limits)
        view = contracts.view(number, [])
        seat = next((view.seats[home] for home in homes if home in view.seats), 0)
        return DayResult(
            slots=day.slots,
            tariff=day.tariff,
            converged=view.status.phase == Phase.AGREED or not self._trading,
            rounds=view.status.round,
            seconds=seconds,
            residuals=tuple(contracts.residuals(number)),
            clearing_price=contracts.clearing_price(number, seat),
            max_imbalance_kwh=float(np.abs(sum(plan.sold_kwh for plan in plans)).max()),
            plans={home: outcome.plan for home, outcome in outcomes.items()},
            statements={home: outcome.statement for home, outcome in outcomes.items()},
        )

    def _open(self, number: int, tariff: ChainTariff, last_price: Vector | None) -> None:
        options, homes = self._options, len(self._addresses)
        # Simulated homes take turns on a few cores, so a round needs time in proportion to their number.
        seconds = options.round_seconds or 60 + homes // 4
        calls = opening_calls(
            self._contracts,
            number,
            tariff,
            last_price=last_price,
            max_rounds=(options.max_rounds or MAX_ROUNDS) if self._trading else 0,
            join_seconds=seconds,
            round_seconds=seconds,
            rho=options.rho,
            fading_rho=options.fading_rho,
        )
        self._contracts.transact(self._aggregator, *calls)

    def _show(self, day: MarketDay) -> None:
        for ended in self._contracts.residuals(day_number(day.slots.date))[self._rounds_shown :]:
            watt_hours = 1000 * ended.imbalance / ONE
            self._progress(f"{day.slots.date} round {ended.round}: imbalance {watt_hours:,.2f} Wh a home")
            self._rounds_shown += 1
