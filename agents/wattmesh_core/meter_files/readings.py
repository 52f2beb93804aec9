"""A column of values with their stamps, made into a channel of kWh."""

from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np

from wattmesh_core.day import Mask, Vector
from wattmesh_core.meter_files.likeness import placeholders
from wattmesh_core.meter_files.source import Form, Role, Source
from wattmesh_core.meter_files.timestamps import NO_INSTANT, Stamps, add_by_clock, to_instants
from wattmesh_core.meter_files.vocabulary import KILO, has_word, is_power, to_kwh
from wattmesh_core.reading.table import Indices
from wattmesh_core.reading.words import quote, some
from wattmesh_core.series.lengths import lengths_after, looks_end_stamped, usual_step
from wattmesh_core.series.local_time import (
    DAY_SECONDS,
    HOUR_SECONDS,
    Instants,
    Positions,
    clock_of,
    instants_of,
    local_text,
)
from wattmesh_core.series.registers import keeps_rising, rise_of

_REGISTER_KW = 5
"""Rising values that would mean more than this on average are a register, whatever their name."""
_IMPOSSIBLE_KW = 200
_MOST_RISES = 100
"""No usage rises so often with hardly a fall, but a total that restarts each day does."""


@dataclass(frozen=True)
class Quantity:
    role: Role
    name: str
    unit: str


@dataclass(frozen=True)
class Timing:
    """When each row of a table was measured."""

    stamps: Stamps
    lines: Indices
    is_end: bool | None = None
    """Whether the file says that a stamp is the end of its reading."""
    lengths: Instants | None = None
    """By row, where the file has both ends."""
    has_even_days: bool = False
    """Every day has 24 hours of rows, whatever the clocks do."""


def add_readings(
    source: Source, home: str, quantity: Quantity, timing: Timing, rows: Indices, values: Vector
) -> None:
    """Add a channel from a column. `values` belong to `rows`, and are NaN where there is no reading."""
    seconds, is_local = timing.stamps.at(rows)
    step = usual_step(seconds)
    if quantity.role != "net" and (odd := placeholders(values)).any():
        line = timing.lines[rows[odd][0]]
        source.warn(
            f"{values[odd][0]:g} in {quote(quantity.name)} is taken as no reading, first in line {line}."
        )
        values = np.where(odd, np.nan, values)
    known = ~np.isnan(values)
    if not known.any():
        source.assume(f"{quote(quantity.name)} is left out where a home has no value in it.")
        return
    is_register = _is_register(source, quantity, seconds[known], values[known], step)
    is_end = not is_register and _is_end(source, timing, seconds, bool(is_local.all()), step)
    if timing.has_even_days and step and is_local.all() and not is_register:
        kwh = to_kwh(values, quantity.unit, step)
        clock = seconds - step * is_end
        add_by_clock(source, home, quantity.role, quantity.name, clock, step, kwh, timing.lines[rows])
        return
    instants = to_instants(source, seconds, is_local, values, step if is_end else 0)
    known &= instants != NO_INSTANT
    rows, instants, values = rows[known], instants[known], values[known]
    if is_register:
        if timing.lengths is not None and not has_word(quantity.name, "start"):
            instants = instants + timing.lengths[rows].clip(0)
        kwh = values * KILO[quantity.unit]
        add_register(source, home, quantity.role, quantity.name, instants, kwh, timing.lines[rows])
        return
    if timing.lengths is not None and (timing.lengths[rows] > 0).any():
        lengths = timing.lengths[rows]
        if (sums := _sums_of_others(instants, lengths, to_kwh(values, quantity.unit, lengths))).any():
            source.assume(
                "checked: some longer rows are the sums of the rows within them, and count no more."
            )
            rows, instants, values = rows[~sums], instants[~sums], values[~sums]
        lengths = _stated_lengths(instants, timing.lengths[rows])
    elif step >= DAY_SECONDS - HOUR_SECONDS and usual_step(instants):
        lengths = _calendar_lengths(instants, -1 if is_end else 1, source.zone)
    elif usual_step(instants):
        lengths = lengths_after(-instants if is_end else instants)
    elif step:
        lengths = np.full(len(instants), step)
    else:
        raise source.error(
            timing.lines[rows[0]],
            f"every reading of {quote(home or quantity.name)} has the same time, so their length cannot be "
            "told. Give more rows, or name the column of times with --column time=NAME.",
        )
    starts = instants - lengths if is_end else instants
    kwh = to_kwh(values, quantity.unit, lengths)
    form: Form = "power" if is_power(quantity.unit) else "energy"
    source.add(home, quantity.role, quantity.name, starts, starts + lengths, kwh, timing.lines[rows], form)


def add_register(
    source: Source, home: str, role: Role, name: str, instants: Instants, kwh: Vector, lines: Indices
) -> None:
    """Add a channel from running totals in any order, and warn of their faults."""
    order = np.argsort(instants, kind="stable")
    order = order[np.diff(instants[order], append=np.iinfo(np.int64).max) > 0]
    if len(order) < 2:
        source.warn(f"left out {quote(name)}: a register needs readings at two times.")
        return
    source.has_registers = True
    source.assume(f"{quote(name)} is a cumulative register; the energy is its rise (--no-cumulative).")
    levels, swaps = (kwh[order], order[:0]) if role == "net" else _without_swaps(instants[order], kwh[order])
    replaced = lines[order[swaps]]
    rise = rise_of(instants[order], levels, is_signed=role == "net", is_live=source.is_live)
    for faults, what in (
        (rise.strays, "has stray readings, which are left out"),
        (rise.restarts, "falls by over half, which is taken as a restart from zero"),
        (swaps, "falls and goes on from there, which is taken as another meter"),
        (rise.steps_back, "steps backwards, and counts again once it has caught up"),
    ):
        if len(faults):
            source.warn(f"{quote(name)} {what}: line {some(map(str, lines[order[faults]].tolist()))}.")
    instants, lines = instants[order[rise.used]], lines[order[rise.used]]
    steps = np.diff(instants)
    silences = np.flatnonzero(steps > max(1.5 * DAY_SECONDS, 1.5 * np.median(steps)))
    if len(silences):
        named = (
            f"{local_text(instants[at], source.zone)} to {local_text(instants[at + 1], source.zone)} "
            f"({steps[at] / DAY_SECONDS:.0f} days)"
            for at in silences[np.argsort(-steps[silences], kind="stable")]
        )
        source.warn(f"{quote(name)} has gaps, over which its rise is spread: {some(named, 3)}.")
    is_read = ~np.isnan(rise.energy.values) & ~np.isin(lines[1:], replaced)
    source.add(
        home,
        role,
        name,
        instants[:-1][is_read],
        instants[1:][is_read],
        rise.energy.values[is_read],
        lines[1:][is_read],
        "register",
    )


def _without_swaps(instants: Instants, totals: Vector) -> tuple[Vector, Positions]:
    """The totals as if one meter had counted them, and the first readings of each meter that replaced it.

    Such a meter starts above half of the old total, but lower by more than two days' energy, and rises on.
    """
    steps = np.diff(totals)
    falls = np.flatnonzero((steps < 0) & (totals[1:] >= totals[:-1] / 2))
    if not len(falls):
        return totals, falls
    two_days = 2 * DAY_SECONDS * steps[(steps > 0) & (steps < -steps.min())].sum() / np.ptp(instants)
    swaps = [
        at + 1
        for at in falls[(-steps[falls] > two_days) & (falls + 3 < len(totals))].tolist()
        if totals[at + 1] < totals[max(at - 2, 0) : at + 1].min()
        and totals[at + 1 : at + 4].max() < totals[at]
        and totals[-1] > totals[at + 1]
        and steps[at + 1 :].max() < -steps[at]
    ]
    lifts = np.zeros(len(totals))
    lifts[swaps] = [-steps[at - 1] for at in swaps]
    return totals + np.cumsum(lifts), np.array(swaps, np.intp)


def _calendar_lengths(instants: Instants, direction: int, zone: ZoneInfo) -> Instants:
    """The lengths of readings of a day or more, by the clock, so that a day may have 23 or 25 hours."""
    clock = clock_of(instants, zone)
    other_ends = clock + direction * lengths_after(direction * clock)
    lengths: Instants = np.abs(instants_of(other_ends, zone)[0] - instants)
    return lengths


def _sums_of_others(starts: Instants, lengths: Instants, kwh: Vector) -> Mask:
    """The rows that span shorter ones and hold their energy, such as a day's among its quarter-hours."""
    is_long: Mask = lengths > 1.5 * np.median(lengths)
    if not is_long.any():
        return is_long
    order = np.flatnonzero(~is_long)[np.argsort(starts[~is_long], kind="stable")]
    first, last = (np.searchsorted(starts[order], edge) for edge in (starts, starts + lengths))
    total = np.append(0, np.cumsum(kwh[order]))
    is_long &= (last - first > 1) & np.isclose(total[last] - total[first], kwh, rtol=0.02, atol=0.02)
    return is_long


def _stated_lengths(starts: Instants, lengths: Instants) -> Instants:
    """The lengths that a file states, corrected by the next start where a clock change puts them out."""
    distinct = np.unique(starts)
    to_next = np.diff(distinct, append=distinct[-1] + 1000 * DAY_SECONDS)[np.searchsorted(distinct, starts)]
    lengths = np.where(lengths > 0, lengths, int(np.median(lengths[lengths > 0])))
    return np.where(
        (lengths == DAY_SECONDS) & (to_next == DAY_SECONDS + HOUR_SECONDS),
        to_next,
        np.minimum(lengths, to_next),
    )


def _is_register(source: Source, quantity: Quantity, seconds: Instants, values: Vector, step: int) -> bool:
    if is_power(quantity.unit):
        return False
    if source.options.cumulative is not None:
        return source.options.cumulative
    values = values[np.argsort(seconds, kind="stable")]
    # Beside a register, a column that hardly ever falls is one too, though it may rest for long.
    if source.has_registers:
        ups, downs = (np.count_nonzero(sign * np.diff(values) > 0) for sign in (1, -1))
        if (values[0] > 0 or ups > 2) and downs <= min(ups / 3, len(values) / 20):
            return True
    if not step:
        return False
    mean_kw = values.mean() * KILO[quantity.unit] * HOUR_SECONDS / step
    if not keeps_rising(values):
        # A register that has only two readings, or seldom moves, shows by its size.
        is_level = (np.diff(values) >= 0).all() and values[-1] < 2 * values[0]
        is_named = has_word(quantity.name, "register") and mean_kw > _REGISTER_KW
        return bool(is_level and (is_named or mean_kw > _IMPOSSIBLE_KW))
    if (
        mean_kw > _REGISTER_KW
        or has_word(quantity.name, "register")
        or (np.diff(values) > 0).sum() > _MOST_RISES
    ):
        return True
    source.warn(f"{quote(quantity.name)} keeps rising. If it is a running total, give --cumulative.")
    return False


def _is_end(source: Source, timing: Timing, seconds: Instants, is_local: bool, step: int) -> bool:
    if timing.lengths is not None:
        return False
    if source.options.stamp:
        return source.options.stamp == "end"
    is_end, reason = timing.is_end, ""
    if is_end is None:
        bounds = np.array([seconds.min(), seconds.max()])
        zone = source.options.timezone or source.own_zone or source.zone
        is_end = looks_end_stamped(bounds if is_local else clock_of(bounds, zone), step)
        if is_end and is_local and source.zone != zone:
            # By the file's own clock, the street's day may well begin at 01:00.
            is_end = bool(clock_of(instants_of(bounds, source.zone)[0], zone)[0] % DAY_SECONDS)
        reason = ", since that makes whole days" if is_end else ""
    source.assume(f"a stamp is the {'end' if is_end else 'start'} of its reading{reason} (--stamp).")
    return is_end
