"""The devices of made-up homes, sized so that every limit can be met."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from numpy.random import Generator

from wattmesh_agent.devices.battery import BatterySpec
from wattmesh_agent.devices.curtailable import CurtailableSpec
from wattmesh_agent.devices.ev import EvSpec
from wattmesh_agent.devices.hvac import HvacSpec
from wattmesh_agent.devices.shiftable import ShiftableSpec
from wattmesh_core.day import Mask, Vector

COLDEST_C, HOTTEST_C = 2, 36
"""The made-up weather stays between these."""
_HVAC_MODES: tuple[Literal["both", "heating", "cooling"], ...] = ("both", "both", "heating", "cooling")

EVERY_DEVICE = {
    "battery": {"capacity_kwh": 10},
    "ev": {"capacity_kwh": 50, "initial_kwh": 48, "discharge_kw": 5},
    "hvac": {},
    "shiftable": {},
    "curtailable": {},
    "devices": [{"kind": "water_heater"}, {"kind": "appliance"}],
}


def draw_homes(count: int, random: Generator) -> tuple[tuple[dict[str, Any], ...], Vector]:
    """The homes' keys, and the peak kW of each one's solar panels."""

    def share(fraction: float) -> Mask:
        # Exact shares, so that a small community is as mixed as a large one.
        return random.permutation(count) < round(fraction * count)

    roof_rank = random.permutation(count)
    has_solar, has_battery = roof_rank < round(0.6 * count), roof_rank < round(0.3 * count)
    has_car, has_hvac = share(0.4), share(0.6)
    shifts, curtails = share(0.9), share(0.8)
    digits = max(2, len(str(count)))
    homes = tuple(
        {
            "id": f"h{at + 1:0{digits}}",
            "grid_limit_kw": 22 if has_car[at] else 14,
            "shiftable": _shiftable(random) if shifts[at] else None,
            "curtailable": CurtailableSpec(weight=_between(random, 0.5, 2, 2)) if curtails[at] else None,
            "hvac": _hvac(random) if has_hvac[at] else None,
            "battery": _battery(random) if has_battery[at] else None,
            "ev": _car(random) if has_car[at] else None,
        }
        for at in range(count)
    )
    return homes, has_solar * random.uniform(2.5, 7, count)


def _between(random: Generator, low: float, high: float, decimals: int = 0) -> float:
    return round(low + (high - low) * random.random(), decimals)


def _shiftable(random: Generator) -> ShiftableSpec:
    return ShiftableSpec(
        weight=_between(random, 0.05, 0.4, 2), hours=(_between(random, 6, 9), _between(random, 22, 24))
    )


def _hvac(random: Generator) -> HvacSpec:
    mode = _HVAC_MODES[random.integers(len(_HVAC_MODES))]
    setpoint = _between(random, 23, 25) if mode == "cooling" else _between(random, 20, 22)
    # A unit that works one way only cannot promise a limit on the other side.
    return HvacSpec(
        mode=mode,
        alpha=_between(random, 0.8, 1.4, 2),
        beta=_between(random, 0.04, 0.08, 3),
        weight=_between(random, 0.02, 0.08, 3),
        setpoint_c=setpoint,
        min_c=COLDEST_C if mode == "cooling" else setpoint - 4,
        max_c=HOTTEST_C if mode == "heating" else setpoint + 4,
        initial_c=setpoint,
        max_kw=_between(random, 2.5, 4, 1),
    )


def _battery(random: Generator) -> BatterySpec:
    capacity = _between(random, 5, 13.5, 1)
    power = min(5, round(capacity / 2, 1))
    return BatterySpec(
        capacity_kwh=capacity,
        initial_kwh=round(0.3 * capacity, 1),
        charge_kw=power,
        discharge_kw=power,
        charge_efficiency=0.95,
        discharge_efficiency=0.95,
        wear_weight=0.01,
    )


def _car(random: Generator) -> EvSpec:
    capacity, trip = _between(random, 40, 75), _between(random, 4, 12, 1)
    return EvSpec(
        capacity_kwh=capacity,
        initial_kwh=round(capacity - trip - 5, 1),
        charge_kw=7.4,
        discharge_kw=5 if random.random() < 0.3 else 0,
        charge_efficiency=0.92,
        discharge_efficiency=0.92,
        wear_weight=0.05,
        trip_kwh=trip,
        away=(_between(random, 7, 9), _between(random, 15, 19)),
    )


def thermostat_kwh(homes: Sequence[dict[str, Any]], outdoor_c: Vector, dt: float) -> Vector:
    """What holding each home at its setpoint takes."""
    used = np.zeros((len(homes), len(outdoor_c)))
    for row, home in zip(used, homes, strict=True):
        if hvac := home["hvac"]:
            heating_kw = hvac.beta * (hvac.setpoint_c - outdoor_c) / hvac.alpha
            lowest = 0 if hvac.mode == "heating" else -hvac.max_kw
            row[:] = np.abs(heating_kw.clip(lowest, 0 if hvac.mode == "cooling" else hvac.max_kw)) * dt
    return used
