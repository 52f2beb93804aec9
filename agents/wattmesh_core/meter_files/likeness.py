"""What a channel's values show: the sun's shape, or the same energy as other channels."""

from collections.abc import Sequence
from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np

from wattmesh_core.day import Mask, Vector
from wattmesh_core.meter_files.source import Channel
from wattmesh_core.series.intervals import LONG_READING, Intervals, added
from wattmesh_core.series.local_time import DAY_SECONDS, HOUR_SECONDS, clock_of
from wattmesh_core.series.registers import keeps_rising

_ROUNDING_KWH = 0.0021
_ENOUGH_READINGS = 10_000
_PLACEHOLDERS = (
    1,
    999.9,
    9999.9,
    9999.99,
    *(10**n - 1 for n in range(3, 11)),
    *(2**n - 1 for n in (15, 16, 31, 32)),
)


def step_of(channel: Channel) -> float:
    return float(np.median(channel.ends - channel.starts))


def follows_sun(channel: Channel, zone: ZoneInfo) -> bool | None:
    """Whether the energy is next to none at night, and most around noon. None if the readings cannot show."""
    if len(channel.kwh) > _ENOUGH_READINGS:  # Seven divides no day's count of slots, so each gets its turn.
        channel = replace(channel, starts=channel.starts[::7], ends=channel.ends[::7], kwh=channel.kwh[::7])
    if not channel.kwh.any() or step_of(channel) > LONG_READING / 2:
        return None
    hours = clock_of(channel.starts, zone) % DAY_SECONDS // HOUR_SECONDS
    # Some solar meters log only by day, which takes a second day to show.
    is_by_day = hours.min() > 2
    if np.count_nonzero(np.bincount(hours)) < 8 - 2 * is_by_day or (
        is_by_day and np.ptp(channel.starts) < DAY_SECONDS
    ):
        return None
    shares = np.bincount(hours, np.abs(channel.kwh), 24) / np.abs(channel.kwh).sum()
    return bool(shares[:4].sum() + shares[22:].sum() < 0.005 and shares[8:18].sum() > 0.75)


def is_mains(values: Vector) -> bool:
    """Whether the values waver around the voltage or the frequency of a grid."""
    live = values[values > 0]
    return bool(len(live) > 10 and not keeps_rising(live) and np.ptp(live) > 0) and any(
        (np.abs(live / level - 1) < 0.12).mean() > 0.98 for level in (50, 60, 120, 235, 400)
    )


def is_gas(kwh: Vector, cubic_metres: Vector) -> bool:
    """Whether the energy is some 11 times the volume throughout, as that of natural gas is."""
    if len(kwh) != len(cubic_metres) or not (volume := np.nansum(cubic_metres)):
        return False
    ratio = np.nansum(kwh) / volume
    return bool(8 < ratio < 13 and np.nansum(np.abs(kwh - ratio * cubic_metres)) < 0.1 * ratio * volume)


def placeholders(values: Vector) -> Mask:
    """Where a logger wrote a number such as -999 or 65535 for no reading, far from all the others."""
    odd: Mask = (values == -1) | (np.abs(values) >= 999)
    if odd.any():
        odd &= np.isin(np.abs(values), _PLACEHOLDERS)
        rest = values[~odd & ~np.isnan(values)]
        is_far = np.abs(values) > max(10 * np.abs(rest).max(initial=0), 1)
        odd &= rest.any() & (is_far | ((values < 0) & (rest.min(initial=0) >= 0)))
    return odd


def side_by_side(channels: Sequence[Channel]) -> Vector:
    """A row of kWh for each channel, over those readings of the coarsest one that all of them cover."""
    coarsest = max(channels, key=step_of)
    edges = np.unique(np.concatenate([coarsest.starts, coarsest.ends]))
    table = np.array(
        [
            np.where(each.coverage(edges) > 0.999, each.sums(edges), np.nan)
            for each in map(_in_order, channels)
        ]
    )
    return table[:, ~np.isnan(table).any(axis=0)]


def _in_order(channel: Channel) -> Intervals:
    starts, first = np.unique(channel.starts, return_index=True)
    return Intervals(
        starts, np.minimum(channel.ends[first], np.append(starts[1:], channel.ends.max())), channel.kwh[first]
    )


def with_gaps_from(usage: Channel, registers: Sequence[Channel]) -> Channel:
    """The usage with a reading for each gap: what the registers counted, less the usage that is known."""
    own, counted = _in_order(usage), added([_in_order(each) for each in registers])
    edges = np.unique(np.concatenate([counted.starts, counted.ends])).astype(np.int64)
    unread = 1 - own.coverage(edges)
    rest = np.where(
        (counted.coverage(edges) > 0.999) & (unread > 1e-6),
        (counted.sums(edges) - own.sums(edges)).clip(0),
        np.nan,
    )
    spread = Intervals(edges[:-1], edges[1:], rest / unread.clip(1e-6))
    cuts = np.unique(
        np.concatenate([own.starts, own.ends, edges[(edges > own.starts[0]) & (edges < own.ends[-1])]])
    ).astype(np.int64)
    gaps = np.flatnonzero((own.coverage(cuts) < 0.5) & (spread.coverage(cuts) > 0.999))
    if not len(gaps):
        return usage
    return replace(
        usage,
        starts=np.append(usage.starts, cuts[gaps]),
        ends=np.append(usage.ends, cuts[gaps + 1]),
        kwh=np.append(usage.kwh, spread.sums(cuts)[gaps]),
        lines=np.append(usage.lines, usage.lines[gaps * 0]),
    )


def is_same(one: Vector, other: Vector) -> bool:
    """Whether two rows of kWh are equal but for rounding, at nearly all times."""
    is_near = np.abs(one - other) <= _ROUNDING_KWH + 0.01 * np.abs(one)
    is_active = (one != 0) | (other != 0)
    return bool(is_active.any() and is_near[is_active].mean() > 0.95 and has_same_total(one, other))


def has_same_total(one: Vector, other: Vector) -> bool:
    """Within 3 %, and one reading at an end, since a register may be read before or after its row's usage."""
    ends = np.abs([one[[0, -1]], other[[0, -1]]]).max() if len(one) > 10 else 0
    return bool(abs(one.sum() - other.sum()) <= 0.03 * abs(one.sum()) + ends + _ROUNDING_KWH)


def is_within(part: Vector, whole: Vector) -> bool:
    return bool((np.abs(part) <= np.abs(whole) + _ROUNDING_KWH).all())


def take_turns(one: Vector, other: Vector) -> bool:
    """Whether each has energy mostly where the other has none, as two tariffs or two directions have."""
    first, second = one != 0, other != 0
    return bool(
        first.any() and second.any() and (first & second).sum() < 0.5 * min(first.sum(), second.sum())
    )
