"""A car or heat pump with a meter of its own, and the settings with which it uses as much energy."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from wattmesh.importing.options import ImportSettings
from wattmesh.importing.period import ImportPeriod
from wattmesh_agent.devices.ev import EvSpec
from wattmesh_agent.devices.hvac import HvacSpec
from wattmesh_core.day import Vector
from wattmesh_core.errors import InputError
from wattmesh_core.meter_files.channels import merged
from wattmesh_core.meter_files.notes import Notes
from wattmesh_core.meter_files.source import DEVICE_ROLES, Meter, Role, Source
from wattmesh_core.reading.words import quote, some
from wattmesh_core.series.local_time import DAY_SECONDS, HOUR_SECONDS

_SMALL_CAR_KWH = 40
_MOST_HOURS_AWAY = 9
_LEAK_PER_HOUR = 0.03
"""A house left unheated closes half its gap to the outdoors in about a day. No meter shows this."""
_SHARE_OF_A_MODE = 0.15


def own_meters(options: ImportSettings) -> dict[Path, tuple[Role, str]]:
    """Each file of `--ev` and `--hvac`, with its kind of device and the home that is named for it."""
    given = (
        (role, ("", each) if Path(each).exists() else each.rpartition("=")[::2])
        for role in DEVICE_ROLES
        for each in getattr(options, role)
    )
    return {Path(file): (role, home) for role, (home, file) in given}


def attach(
    homes: Mapping[str, Meter], sources: Sequence[Source], options: ImportSettings, notes: Notes
) -> None:
    """Add to the homes what their devices' files have drawn."""
    for source in sources:
        role, home = own_meters(options)[source.path]
        home = home or (next(iter(homes)) if len(homes) == 1 else "")
        if home not in homes:
            raise source.error(
                None, f"belongs to none of the homes {some(map(quote, homes))}. Write --{role} HOME=FILE."
            )
        own = merged(source.path.name, list(source.meters.values()), options.repeats, source.zone, notes)
        drawn = [each for each in own.channels if each.role in ("consumption", "import", role)]
        if len(source.meters) > 1 or len({each.role for each in drawn}) != 1:
            raise source.error(None, "must hold what one device draws, and no other load. Keep that column.")
        homes[home].channels += [replace(each, role=role) for each in drawn]


def proposed(
    home: str, measured: Mapping[Role, Vector], outdoor_c: Vector | None, period: ImportPeriod, notes: Notes
) -> dict[str, dict[str, Any]]:
    """By their key in a scenario, the settings of the devices that were measured."""
    devices = {}
    for role in (role for role in DEVICE_ROLES if role in measured and measured[role].sum() > 0):
        kwh = measured[role].clip(0)
        if role == "ev":
            devices["ev"] = _car(kwh, period)
        elif outdoor_c is None:
            raise InputError(f"{quote(home)}: a heat pump needs temperatures. Give --outdoor FILE.")
        else:
            devices["hvac"] = _heat_pump(home, kwh, outdoor_c, period.step / HOUR_SECONDS)
        notes.assumed.add(
            f"{kwh.sum() / len(period.days):,.1f} kWh a day are taken out of the load, and `{role}:` uses as "
            f"much. Check its {'capacity_kwh and away' if role == 'ev' else 'setpoint_c and beta'}.",
            home,
        )
    return devices


def _car(kwh: Vector, period: ImportPeriod) -> dict[str, Any]:
    """It comes home when the longest stretch of hours without charging ends."""
    by_hour = np.bincount(period.times_of_day[period.inner] // HOUR_SECONDS, kwh, 24)
    is_idle = by_hour <= by_hour.min() + 0.01 * by_hour.sum()
    idle_before = [next((n for n in range(24) if not is_idle[hour - 1 - n]), 0) for hour in range(24)]
    back = int(np.argmax(idle_before))
    away = min(idle_before[back], _MOST_HOURS_AWAY) or 1
    daily = kwh.sum() * DAY_SECONDS / period.step / len(kwh)
    trip = daily * EvSpec.model_fields["charge_efficiency"].default
    capacity = max(_SMALL_CAR_KWH, math.ceil(2 * trip))
    return {
        "capacity_kwh": capacity,
        # The most that leaves a whole trip to be charged after midnight.
        "initial_kwh": round(capacity - trip, 2),
        "trip_kwh": round(trip, 2),
        "away": ((back - away) % 24, back or 24),
        "charge_kw": math.ceil(10 * max(kwh.max() * HOUR_SECONDS / period.step, daily / (24 - away))) / 10,
        "discharge_kw": 0,
    }


def _heat_pump(home: str, kwh: Vector, outdoor_c: Vector, hours: float) -> dict[str, Any]:
    """`alpha` is the degrees that a thermostat would have to make up, over the kWh that were used."""
    setpoint = HvacSpec.model_fields["setpoint_c"].default
    warm_share = kwh[outdoor_c > setpoint].sum() / kwh.sum()
    heats, cools = warm_share < 1 - _SHARE_OF_A_MODE, warm_share > _SHARE_OF_A_MODE
    offset, degrees = 0.0, []
    for gap in (outdoor_c - setpoint).tolist():
        offset += _LEAK_PER_HOUR * hours * (gap - offset)
        is_held = heats if offset < 0 else cools
        degrees.append(abs(offset) * is_held)
        offset *= not is_held
    if not 0 < (alpha := sum(degrees) / kwh.sum()) <= 100:
        raise InputError(
            f"The heat pump of {quote(home)} does not fit the outdoor temperatures. Check both files' units."
        )
    return {
        "mode": "both" if heats and cools else "heating" if heats else "cooling",
        "alpha": float(f"{alpha:.4g}"),
        "beta": _LEAK_PER_HOUR,
        "max_kw": math.ceil(10 * max(kwh.max(), max(degrees) / alpha) / hours) / 10,
    }
