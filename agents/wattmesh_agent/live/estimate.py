"""A home's present state, from readings that may be some minutes old and the orders given since."""

import math
from collections import deque
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from wattmesh_agent.devices.base import DeviceSpec
from wattmesh_agent.devices.records import Situation, Step
from wattmesh_agent.live.orders import Orders
from wattmesh_agent.live.outlook import Horizon, Outlook
from wattmesh_agent.live.physics import LOADS, Flow, fixed_kw, run_home
from wattmesh_agent.model.supply import Metering
from wattmesh_agent.spec import HomeSpec
from wattmesh_core.day import FORECAST_COLUMNS, Slots

STALE_SECONDS = 900
"""Three intervals, so that one lost message costs nothing."""
SMOOTHING_SECONDS = 900
"""A judgement: longer than a kettle runs, and no longer than a billed quarter-hour."""
FADING = {"inflexible_kwh": 0.6, "renewable_kwh": 0.9, "outdoor_c": 0.9}
"""The share of the forecast's present error that is expected to be left after an hour. A judgement:
chores end within an hour or two, while weather lasts."""
_LEAST_SUN_SHARE = 0.3
"""Of the day's most. A judgement: below it, an error in the sun is too small a sample to scale the day by."""
_AT_LIMIT_KW = 0.1
"""About how closely an inverter holds an export limit."""
_MOSTLY = 0.8
"""The share of a slot that readings must cover to stand for it. It lets two of twelve messages go missing."""


class Reading(NamedTuple):
    """A home's sensors at `time`, with devices by name. Powers are means in kW over the `seconds` before.

    One of no length stands for the slot that begins, with stores and heating off and loads left alone.
    """

    time: float
    seconds: float
    grid_kw: float | None
    draws: Mapping[str, float] = {}
    levels: Mapping[str, float | None] = {}
    generation_kw: float | None = None
    """After curtailment."""
    outdoor_c: float | None = None
    plugged: Mapping[str, bool] = {}


class SlotTally(NamedTuple):
    """One slot so far, by the readings."""

    seconds: float = 0.0
    net_kwh: float = 0.0
    devices_kwh: float = 0.0
    """What the devices and curtailment added to the meter, beyond the home's own load and sun."""
    spilled_kwh: float = 0.0


class Estimator:
    """Keeps the last readings and orders. A device whose level is not measured counts as part of the load."""

    def __init__(self, spec: HomeSpec, devices: Mapping[str, DeviceSpec]) -> None:
        self.spec, self.devices = spec, devices
        self.memory: Mapping[str, Mapping[str, float]] = {}
        self.load_kw = 0.0
        """At the latest reading, without any device."""
        self._guessed: set[str] = set()
        self.latest = Reading(-math.inf, 0, None)
        self.tallies: dict[int, SlotTally] = {}
        """By the slot's start, for today and yesterday."""
        self.levels = {key: each.start_level for key, each in devices.items() if not each.outputs.state}
        """At the time of the latest reading. Those that no sensor shows follow from the orders."""
        self._rates: deque[tuple[float, dict[str, float]]] = deque(maxlen=200)
        self._orders: deque[tuple[float, Orders]] = deque(maxlen=200)

    @property
    def known(self) -> dict[str, DeviceSpec]:
        return {key: device for key, device in self.devices.items() if key in self.levels}

    def is_fresh(self, now: float) -> bool:
        return self.latest.grid_kw is not None and now - self.latest.time <= STALE_SECONDS

    def ordered(self, start: float, orders: Orders) -> None:
        self._orders.append((start, orders))

    def orders_at(self, time: float) -> Orders:
        orders = next((orders for start, orders in reversed(self._orders) if start <= time), Orders())
        return orders if time < orders.expires else Orders()

    def measure(self, reading: Reading, today: Outlook, blind: Collection[str] = ()) -> None:
        """Devices whose power is not in the reading are taken to have followed their orders.

        So is a car whose charge is missing, until it leaves, unless the last one was wrong: it is `blind`.
        """
        middle = reading.time - reading.seconds / 2
        recent, rates = self.present_rates(reading.time - reading.seconds, today), rates_at(today, middle)
        expected_sun, previewed = (
            rates["renewable_kwh"],
            bool(recent and reading.seconds and not self.latest.seconds),
        )
        if previewed:
            rates = dict(recent)
        sensed = {"renewable_kwh": reading.generation_kw, "outdoor_c": reading.outdoor_c}
        rates |= {name: value for name, value in sensed.items() if value is not None}
        kept = {key: level for key, level in self.levels.items() if not self.devices[key].outputs.state}
        unseen = {
            key: each for key, each in self.devices.items() if each.has_plug and key not in reading.levels
        }
        away = {
            key
            for key, each in unseen.items()
            if not each.is_plugged(reading.plugged.get(key), today.clock_at(middle))
        }
        kept |= {
            key: self.levels[key] for key in (unseen.keys() & self.levels.keys()) - self._guessed - {*blind}
        }
        self.latest, self._guessed = reading, away
        self.levels = kept | {key: unseen[key].full_level for key in away} | dict(reading.levels)
        if reading.grid_kw is None:
            return
        known, draws, spill, recent = self.known, dict(reading.draws), 0.0, recent or rates
        if kept or not draws.keys() >= known.keys():
            flow = self._run(self.levels, today, middle, max(reading.seconds, 1) / 3600, recent)
            draws = dict(flow.draws) | draws
            self.levels |= {key: flow.levels[key] for key in kept.keys() - away if reading.seconds}
        if reading.seconds:
            sun, drawn = recent["renewable_kwh"], sum(draws[key] for key in known)
            if not previewed and today.forecast.renewable_kwh.any():
                sun = min(sun, 2 * expected_sun)  # What is curtailed cannot be seen to set.
            spill = self._spill_kw(reading, sun, -fixed_kw(known, recent) - drawn)
        else:
            for name in LOADS:
                if loads := [draws[key] for key, device in known.items() if device.series == name]:
                    rates[name] = sum(loads)
        if reading.generation_kw is not None:
            rates["renewable_kwh"] += spill
        drawn = sum(draws[key] for key in known)
        rates["inflexible_kwh"] += reading.grid_kw - drawn - spill - fixed_kw(known, rates)
        # A load below zero is sun that no sensor shows, unless a device drew less than it was taken to.
        assumed = sum(max(draws[key], 0) for key in known if key not in reading.draws)
        doubt = assumed if reading.generation_kw is None else math.inf
        unexplained = assumed if rates["inflexible_kwh"] < 0 else 0.0  # Then all that is metered may be load.
        others = sum(max(kw, 0) for key, kw in reading.draws.items() if key not in known)
        self.load_kw = max(fixed_kw(known, rates) + rates["renewable_kwh"] + unexplained - others, 0)
        rates["inflexible_kwh"] += min(max(-rates["inflexible_kwh"], 0), doubt)
        self._rates.append((reading.time, rates))
        added = reading.grid_kw - sum(rates[name] for name in LOADS) + rates["renewable_kwh"]
        added += sum(kw for key, kw in draws.items() if key not in known)
        for start, seconds in _pieces(today, reading.time - reading.seconds, reading.time):
            slot, hours = _slot_start(today, start), seconds / 3600
            before = self.tallies.get(slot, SlotTally())
            self.tallies[slot] = SlotTally(
                before.seconds + seconds,
                before.net_kwh + reading.grid_kw * hours,
                before.devices_kwh + added * hours,
                before.spilled_kwh + spill * hours,
            )
        for slot in [slot for slot in self.tallies if slot < today.tariff.start - 25 * 3600]:
            del self.tallies[slot]

    def _spill_kw(self, reading: Reading, sun_kw: float, surplus_kw: float) -> float:
        """No sensor shows it. It is the sun that is missing while the meter stands at its limit."""
        orders, limit = self.orders_at(reading.time - reading.seconds / 2), self.spec.export_limit_kw
        grid_kw, most = reading.grid_kw or 0.0, orders.spill_kw
        if limit is not None and grid_kw < _AT_LIMIT_KW - limit:
            most = math.inf
        elif grid_kw > max(orders.grid_kw or 0, 0) + _AT_LIMIT_KW:
            return 0.0
        missing = surplus_kw + grid_kw if reading.generation_kw is None else sun_kw - reading.generation_kw
        return max(min(missing, most, sun_kw), 0.0)

    def situation(self, key: str, level: float | None) -> Situation:
        return Situation(level, self.latest.plugged.get(key), self.memory.get(key, {}))

    def device_use(self, slots: Slots) -> tuple[dict[int, float], dict[int, float]]:
        """By slot, once it has ended: what the devices added to the meter, and how much was curtailment."""
        length, added, spilled = 3600 * slots.dt, {}, {}
        for slot, start in enumerate(slots.starts):
            tally = self.tallies.get(int(start.timestamp()), SlotTally())
            if tally.seconds >= _MOSTLY * length and start.timestamp() + length <= self.latest.time:
                added[slot], spilled[slot] = (kwh * length / tally.seconds for kwh in tally[2:])
        return added, spilled

    def present_rates(self, now: float, today: Outlook) -> dict[str, float]:
        """The mean of the last minutes, since a kettle says little about the rest of the slot."""
        if not self._rates or now - self._rates[-1][0] > STALE_SECONDS:
            return {}
        newest, window = self._rates[-1][0], min(SMOOTHING_SECONDS, today.tariff.slot_seconds)
        if not self.latest.seconds:
            return self._rates[-1][1]
        recent = [rates for time, rates in self._rates if time > newest - window]
        return {name: sum(rates[name] for rates in recent) / len(recent) for name in FORECAST_COLUMNS}

    def now(
        self, now: float, today: Outlook, rates: Mapping[str, float]
    ) -> tuple[dict[str, float | None], Metering]:
        """The levels, and what the meter has seen, carried on from the latest reading."""
        levels, slot = dict(self.levels), _slot_start(today, now)
        seen = self.tallies.get(slot, SlotTally())
        slot_kwh = (
            seen.net_kwh * max(min(self.latest.time, now) - slot, 0) / seen.seconds if seen.seconds else 0.0
        )
        for start, seconds in _pieces(today, self.latest.time, now):
            flow = self._run(levels, today, start + seconds / 2, seconds / 3600, rates)
            levels = dict(flow.levels)
            slot_kwh += flow.net_kw * seconds / 3600 * (start >= slot)
        earlier = (
            tally.net_kwh for start, tally in self.tallies.items() if today.tariff.start <= start < slot
        )
        return levels, Metering(slot_kwh, max([0.0, *earlier]) / today.slots.dt)

    def _run(
        self,
        levels: Mapping[str, float | None],
        today: Outlook,
        time: float,
        hours: float,
        rates: Mapping[str, float],
    ) -> Flow:
        situations = {key: self.situation(key, level) for key, level in levels.items()}
        step = Step(today.clock_at(time), hours, rates)
        return run_home(self.spec, self.known, situations, self.orders_at(time), step)


def corrected(horizon: Horizon, rates: Mapping[str, float]) -> Horizon:
    """The forecast, moved by its present error, which fades."""
    slots, columns = horizon.slots, dict(horizon.columns)
    for name in FORECAST_COLUMNS:
        is_energy = name.endswith("_kwh")
        expected = columns[name] / slots.dt if is_energy else columns[name]
        left = FADING.get(name, 0.0) ** (slots.dt * np.arange(len(slots)))
        if name == "renewable_kwh":  # Cloud takes a share of the sun. At dawn it is too early to tell which.
            left[1:] *= expected[1:] / max(expected[0], _LEAST_SUN_SHARE * expected.max(), 1e-9)
        values = expected + (rates[name] - expected[0]) * left
        columns[name] = np.maximum(values, 0) * slots.hours if is_energy else values
    # Sun that no sensor shows appears as a load below zero.
    columns["renewable_kwh"][0] += max(-rates["inflexible_kwh"], 0) * slots.hours[0]
    return horizon._replace(columns=columns)


def rates_at(today: Outlook, time: float) -> dict[str, float]:
    slot, per_hour = today.tariff.slot_at(time) % len(today.slots), 1 / today.slots.dt
    return {
        name: float(values[slot]) * (per_hour if name.endswith("_kwh") else 1)
        for name, values in vars(today.forecast).items()
    }


def _slot_start(today: Outlook, time: float) -> int:
    return today.tariff.slot_end(time) - today.tariff.slot_seconds


def _pieces(today: Outlook, start: float, end: float) -> Iterator[tuple[float, float]]:
    """The start and seconds of each part of a period, cut at the ends of slots."""
    while start < end:
        stop = min(end, today.tariff.slot_end(start))
        yield start, stop - start
        start = stop
