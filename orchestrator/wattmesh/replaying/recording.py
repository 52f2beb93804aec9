"""One home's recorded series, cut into the steps that a replay lives through, and what came of them."""

import zlib
from collections.abc import Mapping
from datetime import date

import numpy as np

from wattmesh.replaying.options import ReplayOptions
from wattmesh_agent.devices.records import Step
from wattmesh_agent.forecast import FLEXIBLE, Measured
from wattmesh_agent.live.orders import Orders
from wattmesh_agent.live.physics import LOADS, Flow
from wattmesh_agent.simulated import SimulatedHome
from wattmesh_agent.spec import HomeSpec
from wattmesh_core.day import Forecast, Slots, Vector
from wattmesh_core.market.clearing import INTERVAL

_PERSISTENCE = 0.5
"""How much of one interval's noise is left in the next. An assumption: the data has no finer readings."""


def offsets_in_slot(slots: Slots, options: ReplayOptions) -> range:
    """The seconds into a slot at which its steps begin."""
    seconds = round(slots.dt * 3600)
    return range(0, seconds, seconds if options.at_once else INTERVAL)


class Recording:
    def __init__(
        self,
        home: str,
        days: Mapping[date, Forecast],
        options: ReplayOptions,
        forecasts: Mapping[date, Mapping[str, Vector]] | None = None,
    ) -> None:
        self.forecasts = forecasts or {}
        self.days, self._options, self._seed = days, options, (options.seed, zlib.crc32(home.encode()))

    def measured(self, date: date, trace: "Trace | None" = None, *device_use: Vector) -> Measured:
        """A past day, from its meters and what the home took its devices to use. History has no devices.

        The flexible parts of its load are given too: they stand for a forecast file made from the past.
        """
        day = self.days[date]
        net, spilled = sum(getattr(day, name) for name in LOADS) - day.renewable_kwh, 0 * day.renewable_kwh
        if trace:
            net, spilled = trace.net_kwh, trace.spilled_kwh
        read = {"import_kwh": net, "generation_kwh": day.renewable_kwh - spilled, "outdoor_c": day.outdoor_c}
        flexible = {name: getattr(day, name) for name in FLEXIBLE}
        return Measured.of(read, *(device_use or (spilled, spilled)))._replace(flexible=flexible)

    def steps(self, slots: Slots) -> list[list[Step]]:
        """Each slot's steps. Noise leaves the slot's energy as it was recorded."""
        offsets = offsets_in_slot(slots, self._options)
        hours = np.diff([*offsets, offsets.stop]) / 3600
        chance, columns = np.random.default_rng((*self._seed, slots.date.toordinal())), {}
        for name, values in vars(self.days[slots.date]).items():
            factors = np.ones((len(slots), len(hours)))
            if name in ("inflexible_kwh", "renewable_kwh") and self._options.noise:
                factors = np.exp(self._options.noise * _drifting(chance, factors.shape))
            if name.endswith("_kwh"):
                factors /= (factors @ hours)[:, None]
            columns[name] = (values[:, None] * factors).tolist()
        return [
            [
                Step(
                    clock,
                    length,
                    {name: column[slot][index] for name, column in columns.items()},
                    start=slots.starts[slot],
                ).later(offsets[index] / 3600)
                for index, length in enumerate(hours.tolist())
            ]
            for slot, clock in enumerate(slots.clock.tolist())
        ]


def _drifting(chance: np.random.Generator, shape: tuple[int, ...]) -> Vector:
    draws = chance.standard_normal(shape)
    for index in range(1, shape[1]):
        draws[:, index] = _PERSISTENCE * draws[:, index - 1] + (1 - _PERSISTENCE**2) ** 0.5 * draws[:, index]
    return draws


class Trace:
    """What a simulated home did on one day, by slot. Levels are those at a slot's end."""

    def __init__(self, spec: HomeSpec, slots: int) -> None:
        self.net_kwh, self.spilled_kwh = np.zeros(slots), np.zeros(slots)
        self.devices = spec.named()
        self.kwh = {name: np.zeros(slots) for name in self.devices}
        self.levels = {name: np.full(slots, np.nan) for name in self.devices}
        self.discomfort = 0.0
        self.records: dict[str, dict[str, float]] = {}
        """Each device's, from the replay's first day on."""
        self.faults: list[str] = []
        """Those that the home named for the first time."""

    def run(self, home: SimulatedHome, orders: Orders, slot: int, step: Step) -> Flow:
        flow = home.run(orders, step)
        self.net_kwh[slot] += flow.net_kw * step.hours
        self.spilled_kwh[slot] += flow.spill_kw * step.hours
        self.records = {key: hardware.record for key, hardware in home.devices.items()}
        for key, device in self.devices.items():
            self.discomfort += device.discomfort(flow.draws[key], flow.levels[key], step)
            self.kwh[key][slot] += flow.draws[key] * step.hours
            if device.outputs.state:
                self.levels[key][slot] = flow.levels[key]
        return flow

    @property
    def stored_kwh(self) -> Vector:
        """The charge of the devices that follow the meter, together. NaN if there is none."""
        levels = [self.levels[name] for name, device in self.devices.items() if device.follows_meter]
        return np.asarray(np.sum(levels, axis=0) if levels else np.nan * self.net_kwh)
