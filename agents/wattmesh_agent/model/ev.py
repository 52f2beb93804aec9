"""A car: a battery that is unplugged while away, is full when it leaves, and loses its trip on leaving."""

import cvxpy as cp
import numpy as np

from wattmesh_agent.day import Mask, Slots
from wattmesh_agent.model.device import Limit, Priority, Range, Symbols
from wattmesh_agent.model.storage import Storage
from wattmesh_agent.spec import EvSpec


class Ev(Storage):
    name = "ev"
    noun = "car"

    def __init__(self, spec: EvSpec, slots: Slots, carried_kwh: float | None) -> None:
        self._away = spec.away
        super().__init__(spec, slots, carried_kwh)
        trip = np.zeros(len(slots))
        self.ranges = {**self.ranges, "trip": Range.up_to(trip)}
        leaves = _departure(spec.away, slots)
        if leaves is None:
            return
        trip[leaves] = spec.trip_kwh
        # A car that leaves at midnight is charged for that trip on the day before.
        full_at = [leaves] if leaves else [0, len(slots)]
        not_full = f"the car leaves {{amount}} short of a full {spec.capacity_kwh:g} kWh"
        stranded = f"the car lacks {{amount}} for its trip of {spec.trip_kwh:g} kWh"
        self.limits = (
            Limit("ev.trip_kwh", Priority.TRIP, "trip", [leaves], "lower", spec.trip_kwh, "kWh", stranded),
            Limit(
                "ev.capacity_kwh",
                Priority.FULL_CAR,
                self.level,
                full_at,
                "lower",
                spec.capacity_kwh,
                "kWh",
                not_full,
            ),
            *self.limits,
        )

    def plugged_in(self, slots: Slots) -> Mask:
        return ~slots.within(self._away)

    def used(self, symbols: Symbols) -> cp.Expression:
        return symbols["trip"]


def _departure(away: tuple[float, float], slots: Slots) -> int | None:
    """The slot in which the car leaves, or None if it never does.

    Going by the clock gives one trip a day, also when the window wraps midnight or meets a clock change.
    """
    first, last = away
    if first % 24 == last % 24 and not slots.within(away).any():
        return None
    return int(np.argmax(slots.within((first % 24, 24))))
