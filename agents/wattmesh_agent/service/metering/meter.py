"""What a home's meter saw, or would have seen, and the base load behind it."""

from collections.abc import Sequence
from typing import Protocol
from zoneinfo import ZoneInfo

import numpy as np

from wattmesh_agent.forecast import FLEXIBLE, Measured
from wattmesh_agent.service.config import HomeConfig, SyntheticConfig
from wattmesh_agent.service.metering.columns import METER_COLUMNS
from wattmesh_agent.service.metering.inbox import Inbox
from wattmesh_agent.service.metering.series_file import FORECAST_COLUMNS, SeriesFile
from wattmesh_agent.service.store import DayPlan, Store
from wattmesh_core.day import Slots, Vector
from wattmesh_core.market.tariff import ChainTariff
from wattmesh_core.series.local_time import DAY_SECONDS, clock_of
from wattmesh_core.series.quality import Quality
from wattmesh_core.series.repair import HISTORY, Repaired, repaired


class SlotSource(Protocol):
    def by_slot(self, slots: Slots) -> dict[str, Vector]: ...


def simulated(series: dict[str, Vector], plan: DayPlan | None, used: Vector | float = np.nan) -> Measured:
    """The day of a home whose devices drew `used`, or else did exactly as planned."""
    load = series["inflexible_kwh"] + series.get("shiftable_kwh", 0) + series.get("curtailable_kwh", 0)
    generation = series.get("renewable_kwh", np.zeros(len(load)))
    net = load - generation
    if plan:
        net = net + plan.controlled_kwh() + plan.column("load_change_kwh")
        net += np.minimum(plan.column("spilled_kwh"), generation)
    net = np.where(np.isnan(used), net, load - generation + used)
    flexible = {name: series[name] for name in FLEXIBLE if name in series}
    return Measured(net, load, generation, series.get("outdoor_c", np.full(len(load), np.nan)), flexible)


class Synthetic:
    """Made-up load and sun for a home without a meter. A seed and a date always give the same day."""

    def __init__(self, config: SyntheticConfig) -> None:
        self._config = config

    def by_slot(self, slots: Slots) -> dict[str, Vector]:
        size, supper = np.random.default_rng(self._config.seed).uniform((0.6, 18), (1.6, 21))
        noise = np.random.default_rng((self._config.seed, slots.date.toordinal()))
        weather = np.random.default_rng(slots.date.toordinal())
        hour = np.array([start.hour + start.minute / 60 for start in slots.starts]) + slots.dt / 2
        load_kw = 0.25 + 0.5 * np.exp(-((hour - 7.5) ** 2) / 2) + np.exp(-((hour - supper) ** 2) / 6)
        sun = np.cos((hour - 13) * np.pi / 13).clip(0) ** 2 * (abs(hour - 13) < 6.5)
        return {
            "inflexible_kwh": size * load_kw * noise.lognormal(0, 0.2, len(slots)) * slots.dt,
            "renewable_kwh": self._config.solar_kw * weather.uniform(0.5, 0.85) * sun * slots.dt,
            "outdoor_c": weather.normal(16, 1.5) + 5 * np.cos((hour - 15) * np.pi / 12),
        }


class HomeMeter:
    """A home's readings, from the source that its config names: MQTT, a file, a replay or made-up data."""

    def __init__(self, config: HomeConfig, store: Store) -> None:
        meter, cumulative = config.meter, config.meter.values == "cumulative"
        self._has_battery = any(each.follows_meter for each in config.home.named().values())
        self._store, self._clock = store, config.clock()
        self.inbox = Inbox(config.path(config.state_dir), cumulative=cumulative)
        self._source: SlotSource = self.inbox
        self.kind, self._connection_kw = "meter", config.connection_kw
        if meter.file:
            self._source = SeriesFile(config, meter.file, METER_COLUMNS, cumulative=cumulative)
        elif meter.replay:
            self._source, self.kind = SeriesFile(config, meter.replay, FORECAST_COLUMNS), "replay"
        elif meter.synthetic:
            self._source, self.kind = Synthetic(meter.synthetic), "synthetic"

    def series(self, slots: Slots) -> dict[str, Vector]:
        """The source's columns as they are."""
        return self._source.by_slot(slots)

    def repaired(self, tariffs: Sequence[ChainTariff]) -> list[Repaired]:
        """The readings that bills rest on, for days in order: faults mended, and gaps estimated."""
        if self.kind != "meter" or not isinstance(self._source, Inbox | SeriesFile):
            nets = [self.day(tariff.slots()).net_kwh for tariff in tariffs]
            return [Repaired(net, (np.isnan(net) * Quality.SILENT).astype("u1").tobytes()) for net in nets]
        found: dict[ChainTariff, Repaired] = {}
        for step, phase in {(tariff.slot_seconds, tariff.start % tariff.slot_seconds) for tariff in tariffs}:
            alike = [each for each in tariffs if (each.slot_seconds, each.start % step) == (step, phase)]
            # An estimate rests on the week before its gap, which may itself have begun long before.
            first, last = alike[0].start - 3 * HISTORY, alike[-1].end + 3 * HISTORY
            edges = np.arange(first, max(min(int(self._clock.now()), last), alike[-1].end) + 1, step)
            read = self._source.columns(alike[0].slots(), (first, last))
            columns = [read[name] for name in METER_COLUMNS[:2] if name in read]
            clock = clock_of(edges[:-1], ZoneInfo(alike[0].timezone)) % DAY_SECONDS
            net, quality = repaired(columns, edges, clock, self._connection_kw, has_battery=self._has_battery)
            for tariff in alike:
                day = slice((tariff.start - first) // step, (tariff.end - first) // step)
                found[tariff] = Repaired(net[day], quality[day])
        return [found[tariff] for tariff in tariffs]

    def day(self, slots: Slots) -> Measured:
        """The day's readings. Slots that have not ended are unknown, whatever a file holds for them."""
        plan = self._store.day(slots.date).plan.load()
        if plan and plan.starts != [start.isoformat() for start in slots.starts]:
            plan = None
        use = self._store.day(slots.date).devices.load()
        used = np.array(use.kwh, dtype=float) if use and len(use.kwh) == len(slots) else np.nan
        if self.kind == "meter":  # Where sensors did not tell, the devices drew as planned.
            spilled = slots.spread(use.spilled_kwh if use else {})
            added = np.where(np.isnan(used), plan.controlled_kwh() if plan else 0 * spilled, used)
            measured = Measured.of(self.series(slots), added, spilled)
        else:
            measured = simulated(self.series(slots), plan, used)
        ends = np.array([start.timestamp() for start in slots.starts]) + slots.dt * 3600
        ended = ends <= self._clock.now()
        net, load, generation, outdoor = (np.where(ended, values, np.nan) for values in measured[:4])
        return Measured(net, load, generation, outdoor, measured.flexible)
