"""What a channel's values show: the sun's shape, or the same energy as other channels."""

from collections.abc import Sequence
from zoneinfo import ZoneInfo

import numpy as np

from wattmesh_core.day import Vector
from wattmesh_core.meter_files.source import Channel
from wattmesh_core.series.intervals import LONG_READING, Intervals
from wattmesh_core.series.local_time import DAY_SECONDS, HOUR_SECONDS, clock_of

_ROUNDING_KWH = 0.0021


def step_of(channel: Channel) -> float:
    return float(np.median(channel.ends - channel.starts))


def follows_sun(channel: Channel, zone: ZoneInfo) -> bool | None:
    """Whether the energy is next to none at night, and most around noon. None if the readings cannot show."""
    if not channel.kwh.any() or step_of(channel) > LONG_READING / 2:
        return None
    hours = clock_of(channel.starts, zone) % DAY_SECONDS // HOUR_SECONDS
    if np.count_nonzero(np.bincount(hours)) < 8 or hours.min() > 2:
        return None
    shares = np.bincount(hours, np.abs(channel.kwh), 24) / np.abs(channel.kwh).sum()
    return bool(shares[:4].sum() + shares[22:].sum() < 0.005 and shares[8:18].sum() > 0.75)


def side_by_side(channels: Sequence[Channel]) -> Vector:
    """A row of kWh for each channel, over those readings of the coarsest one that all of them cover."""
    coarsest = max(channels, key=step_of)
    edges = np.unique(np.concatenate([coarsest.starts, coarsest.ends]))
    rows = []
    for channel in channels:
        starts, first = np.unique(channel.starts, return_index=True)
        ends = np.minimum(channel.ends[first], np.append(starts[1:], channel.ends.max()))
        readings = Intervals(starts, ends, channel.kwh[first])
        rows.append(np.where(readings.coverage(edges) > 0.999, readings.sums(edges), np.nan))
    table = np.array(rows)
    return table[:, ~np.isnan(table).any(axis=0)]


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
