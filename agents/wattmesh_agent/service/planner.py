"""A day's inputs and its plan, with or without the market."""

import threading
from dataclasses import fields
from datetime import date, datetime
from typing import Literal
from zoneinfo import ZoneInfo

import numpy as np

from wattmesh_agent.forecast import Forecaster, ForecastError
from wattmesh_agent.model.plan import Plan
from wattmesh_agent.model.task import LocalTask
from wattmesh_agent.service.config import HomeConfig
from wattmesh_agent.service.metering.meter import HomeMeter
from wattmesh_agent.service.metering.series_file import FORECAST_COLUMNS, SeriesFile
from wattmesh_agent.service.store import DayPlan, Inputs, Store
from wattmesh_agent.spec import CONTROLLED, FLOWS, STATE_LEVELS
from wattmesh_core.billing.readings import Series
from wattmesh_core.calendar import DAY, slots_of
from wattmesh_core.day import Forecast, HomeState, Slots, Vector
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
    forecast, energy_price = inputs.forecast(), to_float(tariff.energy_price)
    change = np.sum(
        [plan.flows[name] - getattr(forecast, name) for name in FLOWS if name not in CONTROLLED], 0
    )
    columns = plan.columns() | {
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
    """Makes a home's forecasts and plans. `lock` keeps the agent's two threads from doing so at once."""

    def __init__(self, config: HomeConfig) -> None:
        self._config = config
        self.store = Store(config.path(config.state_dir))
        self.meter = HomeMeter(config, self.store)
        self.lock = threading.RLock()
        self.error: ForecastError | None = None
        self._lacking: set[str] = set()
        self._file = (
            SeriesFile(config, config.forecast_file, FORECAST_COLUMNS) if config.forecast_file else None
        )

    def zone(self) -> ZoneInfo:
        known = self._last_tariff()
        return ZoneInfo(known.timezone) if known else self._config.zone

    def slots_at(self, time: float) -> Slots:
        """The market day that holds `time`."""
        return self.likely_tariff(datetime.fromtimestamp(time, self.zone()).date()).slots()

    def forecast(self, slots: Slots) -> dict[str, Vector]:
        """The user's file for the slots that it covers, and meter history for the rest."""
        forecaster = Forecaster(self.meter.day, slots, self._config.connection_kw)
        series = {field.name: np.zeros(len(slots)) for field in fields(Forecast)} | forecaster.predict(slots)
        self.error = forecaster.back_test(slots.date)
        if self._file:
            given = self._file.by_slot(slots)
            covered = np.isfinite(given["inflexible_kwh"])
            if not covered.all():
                log.warning(
                    "%s: forecast_file lacks %d slots; history fills them.", slots.date, sum(~covered)
                )
            for name, values in given.items():
                series[name] = np.where(covered & np.isfinite(values), values, series[name])
        for key, device in self._config.home.devices().items():
            for name, fallback in device.needed_series().items():
                if not np.isnan(series[name]).any():
                    self._lacking.discard(name)
                elif name not in self._lacking:
                    self._lacking.add(name)
                    log.warning(
                        "%s needs %s from meter or forecast; until then it takes %g.", key, name, fallback
                    )
                series[name] = np.nan_to_num(series[name], nan=fallback)
        return series | {"outdoor_c": np.nan_to_num(series["outdoor_c"])}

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
        return Inputs(
            spec=self._config.home,
            series={name: values.tolist() for name, values in series.items()},
            state=(before.end_state if before else dict.fromkeys(STATE_LEVELS)) | (measured or {}),
            sharing=self.is_live(tariff.start),
            has_baseline=[value is not None for value in baseline],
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
