"""A car: a battery that is unplugged while away, is full when it leaves, and loses its trip on leaving."""

import numpy as np

from wattmesh_agent.day import Forecast, Slots
from wattmesh_agent.devices.base import Chart, Hours, Number, setting
from wattmesh_agent.devices.battery import Storage, StorageSpec, storage_outputs
from wattmesh_agent.devices.part import Limit, Part, Priority, Range


class EvSpec(StorageSpec):
    """An electric car that makes one trip a day and is full when it leaves."""

    trip_kwh: Number = setting(8.0, "kWh", "Energy that the daily trip takes.")
    away: Hours = setting((9.0, 18.0), "local hours", "When the car is not plugged in at home.")

    outputs = storage_outputs("ev", "Car", Chart("car", "Electric cars", "No car is charged."))

    def part(self, slots: Slots, forecast: Forecast, carried: float | None) -> Part:
        return Ev(self, slots, carried)


class Ev(Storage):
    name, noun = "ev", "car"
    charge, discharge, level, trip = "ev_charge_kwh", "ev_discharge_kwh", "ev_level_kwh", "trip"

    def __init__(self, spec: EvSpec, slots: Slots, carried_kwh: float | None) -> None:
        super().__init__(spec, slots, carried_kwh, spec.away)
        trip = np.zeros(len(slots))
        self.ranges = {**self.ranges, "trip": Range.up_to(trip)}
        leaves = _departure(spec.away, slots)
        if leaves is None:
            return
        trip[leaves] = spec.trip_kwh
        # A car that leaves at midnight is charged for that trip on the day before.
        full, full_at = spec.capacity_kwh, [leaves] if leaves else [0, len(slots)]
        not_full = f"the car leaves {{amount}} short of a full {full:g} kWh"
        stranded = f"the car lacks {{amount}} for its trip of {spec.trip_kwh:g} kWh"
        self.limits = (
            Limit("ev.trip_kwh", Priority.TRIP, "trip", [leaves], "lower", spec.trip_kwh, "kWh", stranded),
            Limit("ev.capacity_kwh", Priority.FULL_CAR, self.level, full_at, "lower", full, "kWh", not_full),
            *self.limits,
        )


def _departure(away: tuple[float, float], slots: Slots) -> int | None:
    """The slot in which the car leaves, or None if it never does.

    Going by the clock gives one trip a day, also when the window wraps midnight or meets a clock change.
    """
    first, last = away
    if first % 24 == last % 24 and not slots.within(away).any():
        return None
    return int(np.argmax(slots.within((first % 24, 24))))
