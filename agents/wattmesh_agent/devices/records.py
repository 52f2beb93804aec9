"""What passes between a device and its home: outputs, orders, and what it is shown."""

import math
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import NamedTuple

from wattmesh_core.day import Vector

SELF_CONSUMPTION, HOLD, CHARGE, DISCHARGE = MODES = ("self_consumption", "hold", "charge", "discharge")
NEGLIGIBLE_KW = 0.02
"""About what an inverter's own meter can resolve."""


class Sensor(NamedTuple):
    """A value that the agent publishes. A set-point is the sum of plan `columns`, each times its sign."""

    name: str
    unit: str | None = None
    columns: Mapping[str, int] = {}
    decimals: int = 3

    def at(self, plan: Mapping[str, Sequence[float] | Vector], slot: int, hours: float) -> float:
        """Its value in a plan's slot. A power is the mean."""
        total = sum(sign * float(plan[name][slot]) for name, sign in self.columns.items())
        return total / hours if self.unit == "kW" else total


class DeviceChart(NamedTuple):
    """The report's chart of a kind's flows. `series` names them in report.json."""

    series: str
    title: str
    if_unused: str


class Outputs(NamedTuple):
    """The names under which a device appears in results, stored state and MQTT. Once released, they stay."""

    flows: Mapping[str, int]
    """Plan columns of kWh in the slot: 1 where the device draws them, -1 where it supplies them."""
    set_points: Mapping[str, Sensor]
    """First its power, and then the level that it should reach, if it is steered by that."""
    level: str | None = None
    """The plan column of the device's state variable, at each slot's end."""
    state: str | None = None
    """The key of its level in live readings, and in the `HomeState` that is carried to the next day."""

    @property
    def power(self) -> Sensor:
        return next(iter(self.set_points.values()))


class Order(NamedTuple):
    """What a device is asked to do: its first set-point, in kW, and for storage a mode."""

    kw: float
    mode: str | None = None


def mode_of(kw: float) -> str:
    return HOLD if abs(kw) < NEGLIGIBLE_KW else CHARGE if kw > 0 else DISCHARGE


class Situation(NamedTuple):
    """A device as it is now."""

    level: float | None
    plugged: bool | None = None
    """Whether it is plugged in. None goes by its usual hours."""
    memory: Mapping[str, float] = {}
    """What it has learnt."""
    target: tuple[float, float] | None = None
    """The owner's one-off wish: a level, and its Unix time."""
    most_kw: float = math.inf
    """What the home's connection usually has to spare. Without it, a device plans with no margin."""


class Seen(NamedTuple):
    """What a device's sensors showed between two readings."""

    hours: float
    before: float
    after: float
    kw: float | None
    ordered_kw: float | None
    """None unless that order had stood for long enough to be followed."""
    outdoor_c: float | None


class Step(NamedTuple):
    """A stretch of time within one slot, and what surrounds a device in it."""

    clock: float
    """The slot's start as a local hour."""
    hours: float
    rates: Mapping[str, float]
    """The forecast's columns as they really are: energy as kW, and temperatures as they are."""
    rest_kw: float = 0.0
    """What the rest of the home draws. Below zero, its surplus."""
    inverter_kw: float = math.inf
    """What an inverter that it shares with the panels can still supply."""
    scarce: bool = False
    """Whether the feeder is full, so that only what cannot wait should run."""
    start: datetime = datetime.fromtimestamp(0, UTC)
    """In local time. Only simulated hardware needs it."""

    def later(self, hours: float) -> "Step":
        moved = datetime.fromtimestamp(self.start.timestamp() + 3600 * hours, self.start.tzinfo)
        return self._replace(start=moved)
