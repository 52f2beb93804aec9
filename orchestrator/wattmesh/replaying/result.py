"""What a replay found. Money is in the scenario's currency."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from wattmesh.replaying.options import ReplayOptions
from wattmesh.replaying.recording import Trace
from wattmesh_core.day import DayTariff, Slots, Vector
from wattmesh_core.feeder import Limits

FORMAT_VERSION = 1
WAYS = ("alone", "live")
"""The two ways in which devices act. Sharing alone changes no reading."""
_LEAST_GAIN = 0.005


class Bills(NamedTuple):
    """One home's bill, four ways."""

    alone: float
    """Without Wattmesh: each device acts by itself, and the home deals only with the grid."""
    shared: float
    """The same readings, netted in the street in each slot afterwards."""
    live: float
    smart: float
    """Each home runs the same controller by itself, and is netted afterwards."""


@dataclass(frozen=True)
class ReplayedDay:
    """All mappings are by home id."""

    slots: Slots
    tariff: DayTariff
    limits: Limits | None
    price: Vector
    """Of shared energy, in each slot."""
    clearings: int
    bills: Mapping[str, Bills]
    foresight: float
    alone: Mapping[str, Trace]
    live: Mapping[str, Trace]

    def street_kw(self, way: str) -> Vector:
        """The sum of all meters, `alone` or `live`. Import is positive."""
        return np.asarray(sum(trace.net_kwh for trace in getattr(self, way).values()) / self.slots.dt)


@dataclass(frozen=True)
class ReplayResult:
    scenario: str
    currency: str
    synthetic: bool
    options: ReplayOptions
    history_days: int
    days: tuple[ReplayedDay, ...]
    warnings: tuple[str, ...]

    @property
    def homes(self) -> dict[str, Bills]:
        return {
            home: Bills(*np.sum([day.bills[home] for day in self.days], axis=0).tolist())
            for home in self.days[0].bills
        }

    @property
    def bills(self) -> dict[str, float]:
        """The street's."""
        totals = Bills(*np.sum(list(self.homes.values()), axis=0).tolist())
        return totals._asdict() | {"foresight": sum(day.foresight for day in self.days)}

    def discomfort(self, way: str) -> dict[str, float]:
        """Each home's, `alone` or `live`."""
        return {
            home: sum(getattr(day, way)[home].discomfort for day in self.days) for home in self.days[0].bills
        }

    @property
    def devices(self) -> list[dict[str, Any]]:
        """What each device has cost in comfort or wear, `alone` and `live`."""
        last = self.days[-1]
        return [
            {
                "home": home,
                "name": name,
                "kind": device.kind,
                **{way: getattr(last, way)[home].records[name] for way in WAYS},
            }
            for home, trace in last.live.items()
            for name, device in trace.devices.items()
            if trace.records[name] or last.alone[home].records[name]
        ]

    @property
    def gain(self) -> float | None:
        """The share of the way from `shared` to `foresight` that `live` goes. None if the two are equal."""
        bills = self.bills
        possible = bills["shared"] - bills["foresight"]
        return (bills["shared"] - bills["live"]) / possible if possible > _LEAST_GAIN else None

    @property
    def measurement(self) -> str:
        """What the homes were taken to know, as a sentence."""
        options = self.options
        if options.at_once:
            return "Each slot's mean power is taken as measured at once. Real readings come later."
        late = (
            f"are {options.late_minutes} minutes late"
            if options.late_minutes
            else "come as each interval ends"
        )
        return f"Readings {late}, and load and sun vary by {options.noise:.0%} within a slot."

    def to_json(self) -> dict[str, Any]:
        street = {way: np.concatenate([day.street_kw(way) for day in self.days]) for way in WAYS}
        return {
            "version": FORMAT_VERSION,
            **{name: getattr(self, name) for name in ("scenario", "currency", "synthetic", "history_days")},
            "from": str(self.options.first),
            "to": str(self.options.last),
            "on_chain": self.options.chain,
            "measurement": self.measurement,
            "bills": self.bills,
            "gain": self.gain,
            "homes": [{"id": home, **bills._asdict()} for home, bills in self.homes.items()],
            "discomfort": {way: sum(self.discomfort(way).values()) for way in WAYS},
            "devices": self.devices,
            "peak_import_kw": {way: max(float(street[way].max()), 0.0) for way in WAYS},
            "peak_export_kw": {way: max(-float(street[way].min()), 0.0) for way in WAYS},
            "clearings": sum(day.clearings for day in self.days),
            "warnings": list(self.warnings),
        }
