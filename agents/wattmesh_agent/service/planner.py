"""A day's inputs and its plan, with or without the market."""

import threading
from datetime import date, datetime
from typing import Literal
from zoneinfo import ZoneInfo

import numpy as np

from wattmesh_agent.forecast import ForecastError
from wattmesh_agent.home import HISTORY, Home
from wattmesh_agent.model.plan import Plan
from wattmesh_agent.model.task import LocalTask
from wattmesh_agent.service.config import HomeConfig
from wattmesh_agent.service.metering.meter import HomeMeter
from wattmesh_agent.service.metering.series_file import FORECAST_COLUMNS, SeriesFile
from wattmesh_agent.service.store import DayPlan, Inputs, Store
from wattmesh_agent.weather.feed import Weather
from wattmesh_core.billing.readings import Series
from wattmesh_core.calendar import DAY, slots_of
from wattmesh_core.day import HomeState, Slots, Vector
from wattmesh_core.market.fixed import to_float
from wattmesh_core.market.tariff import ChainTariff
from wattmesh_core.service.health import log


def task_of(inputs: Inputs, tariff: ChainTariff) -> LocalTask:
    return inputs.outlook(tariff).task(inputs.spec, inputs.state, sharing=inputs.sharing)


def day_plan(
    plan: Plan,
    inputs: Inputs,
    tariff: ChainTariff,
    source: Literal["market", "alone", "offline"],
    clearing_price: Vector | None = None,
) -> DayPlan:
    forecast, energy_price = inputs.forecast(), to_float(inputs.outlook(tariff).own.tariff.energy_price)
    change, controlled = np.zeros((2, len(energy_price)))
    for device in plan.devices:
        (change if device.series else controlled)[:] += plan.drawn_kwh(device) - device.usual(vars(forecast))
    columns = plan.columns() | {
        "controlled_kwh": controlled,
        "load_change_kwh": change,
        "energy_price": energy_price,
        "price": energy_price if clearing_price is None else clearing_price,
    }
    return DayPlan(
        source=source,
        starts=[start.isoformat() for start in tariff.slots().starts],
        columns={name: values.tolist() for name, values in columns.items()},
        end_state=plan.end_state,
        tariff=tariff,
        committed=None if source == "offline" else plan.with_grid(tariff),
    )


class Planner:
    """Feeds the home its files, and stores its plans. Under `lock`, one thread at a time uses the home."""

    def __init__(self, config: HomeConfig) -> None:
        self._config = config
        self.store = Store(config.path(config.state_dir))
        self.meter = HomeMeter(config, self.store)
        self.lock = threading.RLock()
        self.error: ForecastError | None = None
        sensed = bool(config.sensors) or self.meter.kind != "meter"
        self.home = Home(config.home, config.connection_kw, has_sensors=sensed)
        self.weather = Weather(config.weather, config.path(""), config.path(config.state_dir))
        self.weather.refresh(config.clock().now())
        self._foreseen: object = None
        self._file = (
            SeriesFile(config, config.forecast_file, FORECAST_COLUMNS) if config.forecast_file else None
        )

    def zone(self) -> ZoneInfo:
        return self.store.zone() or self._config.zone

    def slots_at(self, time: float) -> Slots:
        """The market day that holds `time`."""
        return self.likely_tariff(datetime.fromtimestamp(time, self.zone()).date()).slots()

    def forecast(self, slots: Slots) -> dict[str, Vector]:
        home, lacked = self.home, self.home.lacking
        zone, minutes = ZoneInfo(str(slots.starts[0].tzinfo)), round(60 * slots.dt)
        for day in (slots.date - back * DAY for back in reversed(HISTORY)):  # Late readings may have come.
            home.learn(day, self.meter.day(slots_of(day, zone, minutes)))
        if self._config.weather:
            home.foresee(slots.date, self.weather.series(slots, home.history))
        given = self._file.by_slot(slots) if self._file else None
        if given and (gaps := np.isnan(given["inflexible_kwh"]).sum()):
            log.warning("%s: forecast_file lacks %d slots; history fills them.", slots.date, gaps)
        series, self.error = home.forecast(slots, given), home.forecast_error(slots)
        for name, device in home.lacking.items():
            if name not in lacked:
                taken = device.needed_series()[name]
                log.warning(
                    "%s needs %s from meter or forecast; until then it takes %g.", device.name, name, taken
                )
        return series

    def look_outside(self, now: float, today: Slots) -> None:
        """Give the home each new forecast of the weather, for today and tomorrow."""
        self.weather.refresh(now)
        if self._config.weather and self._foreseen != (news := (self.weather.version, today.date)):
            self._foreseen = news
            for slots in (today, slots_of(today.date + DAY, self.zone(), round(60 * today.dt))):
                self.forecast(slots)

    def live_from(self) -> int | None:
        """Since when the home's community has had a live market. Until it has seen a day, its config says."""
        membership = self.store.membership.load()
        if membership is None or membership.tariff is None:
            return 0 if self._config.expected.clears_live else None
        return membership.live_from

    def is_live(self, time: float) -> bool:
        return (first := self.live_from()) is not None and time >= first

    def inputs(self, tariff: ChainTariff, baseline: Series, measured: HomeState | None = None) -> Inputs:
        """All that the day's plan depends on. A level that is not `measured` is where the last plan ends."""
        slots = tariff.slots()
        series = self.forecast(slots) | {"dr_baseline_kwh": to_float([value or 0 for value in baseline])}
        before = self.store.day(slots.date - DAY).plan.load()
        deal = membership.deal if (membership := self.store.membership.load()) else None
        return Inputs(
            spec=self.home.learnt_spec(tariff.start),
            series={name: values.tolist() for name, values in series.items()},
            state=(before.end_state if before else {}) | (measured or {}),
            sharing=self.is_live(tariff.start),
            has_baseline=[value is not None for value in baseline],
            deal=deal if deal is None or deal.tariff.start == tariff.start else deal.repeated(tariff),
        )

    def plan_at(self, now: float) -> DayPlan:
        """The plan in force. If the market has given none, one made alone."""
        if plan := self._saved_plan(now):
            return plan
        with self.lock:
            if plan := self._saved_plan(now):
                return plan
            day = datetime.fromtimestamp(now, self.zone()).date()
            tariff, file = self.likely_tariff(day), self.store.day(day).plan
            inputs = self.inputs(tariff, (None,) * len(tariff.energy_price))
            plan = day_plan(task_of(inputs, tariff).alone(), inputs, tariff, "offline")
            # After a change of time zone, the date may be taken by a plan that the home is bound to.
            if (earlier := file.load()) is None or earlier.source == "offline":
                file.save(plan)
        log.info("%s: no plan from the market, so planned alone.", day)
        return plan

    def likely_tariff(self, day: date) -> ChainTariff:
        """The last published prices by clock time, without their events; before any, the configured ones."""
        known = self._last_tariff()
        slots = slots_of(day, self.zone(), known.slot_minutes if known else self._config.slot_minutes)
        return known.repeated(slots) if known else ChainTariff.of(slots, self._config.tariff.for_day(slots))

    def _saved_plan(self, now: float) -> DayPlan | None:
        """The stored plan that covers `now`. That may be the day before's, if made for another time zone."""
        today = datetime.fromtimestamp(now, self.zone()).date()
        plans = (self.store.day(day).plan.load() for day in (today, today - DAY))
        return next((plan for plan in plans if plan and plan.tariff.start <= now < plan.tariff.end), None)

    def _last_tariff(self) -> ChainTariff | None:
        membership = self.store.membership.load()
        return membership.tariff if membership else None
