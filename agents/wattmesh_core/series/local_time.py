"""Local time over whole arrays: instants, what a zone's clocks show, and the zone that offsets point to."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
from numpy.typing import NDArray

Instants = NDArray[np.int64]
"""Seconds since 1970 in UTC."""
Positions = NDArray[np.intp]

HOUR_SECONDS = 3600
DAY_SECONDS = 24 * HOUR_SECONDS
_YEAR = 365 * DAY_SECONDS
_LIKELY = (
    *(f"America/{city}" for city in ("Chicago", "New_York", "Los_Angeles", "Denver", "Halifax", "Anchorage")),
    *(f"Europe/{city}" for city in ("Berlin", "London", "Helsinki")),
    *(f"Australia/{city}" for city in ("Sydney", "Adelaide", "Darwin")),
    "Pacific/Auckland",
    "Asia/Kolkata",
)


def offset_at(instant: int, zone: ZoneInfo) -> int:
    return int((datetime.fromtimestamp(instant, zone).utcoffset() or timedelta()).total_seconds())


@lru_cache(maxsize=64)
def _changes(zone: ZoneInfo, first_year: int, last_year: int) -> tuple[Instants, Instants]:
    """The instants at which the clocks change, and the offsets before, between and after them."""
    changes, offsets = [], [offset_at(first_year * _YEAR, zone)]
    for late in range(first_year * _YEAR, last_year * _YEAR, 7 * DAY_SECONDS):
        if offset_at(late, zone) != offsets[-1]:
            early = late - 7 * DAY_SECONDS
            while late - early > 1:
                middle = (early + late) // 2
                early, late = (middle, late) if offset_at(middle, zone) == offsets[-1] else (early, middle)
            changes.append(late)
            offsets.append(offset_at(late, zone))
    return np.array(changes, np.int64), np.array(offsets, np.int64)


def _changes_around(seconds: Instants, zone: ZoneInfo) -> tuple[Instants, Instants]:
    return _changes(zone, max(int(seconds.min()) // _YEAR - 1, 0), int(seconds.max()) // _YEAR + 2)


def clock_of(instants: Instants, zone: ZoneInfo) -> Instants:
    """What the zone's clocks show, as seconds since they showed 1970."""
    changes, offsets = _changes_around(instants, zone)
    return instants + offsets[np.searchsorted(changes, instants, "right")]


def instants_of(clock: Instants, zone: ZoneInfo) -> tuple[Instants, Instants]:
    """Each clock time by the offset before a change and by the one after it.

    The first is the smaller in an hour that comes twice, and the larger in an hour that is skipped.
    """
    changes, offsets = _changes_around(clock, zone)
    before, after = (
        clock - offsets[np.searchsorted(changes + pick(offsets[:-1], offsets[1:]), clock, "right")]
        for pick in (np.maximum, np.minimum)
    )
    return before, after


def standard_offset(clock: Instants, zone: ZoneInfo) -> int:
    return min(offset_at(int(clock[0]) + months * 30 * DAY_SECONDS, zone) for months in range(0, 12, 3))


def zone_with(instants: Sequence[int], offsets: Sequence[int], *, is_regional: bool = False) -> ZoneInfo:
    """A zone that has these offsets at these instants, or failing that the first of them.

    One unchanging offset is taken as just that, unless the file is known to come from a `is_regional` clock.
    """
    is_plain = len(set(offsets)) == 1 and not is_regional
    whole_hours = offsets[0] % HOUR_SECONDS == 0 and -12 <= offsets[0] // HOUR_SECONDS <= 14
    if not (is_plain and whole_hours):
        every = max(len(instants) // 400, 1)
        for name in (*_LIKELY, *sorted(available_timezones())):
            pairs = zip(instants[::every], offsets[::every], strict=True)
            if all(offset_at(instant, ZoneInfo(name)) == offset for instant, offset in pairs):
                return ZoneInfo(name)
    return fixed_zone(offsets[0] // HOUR_SECONDS if whole_hours else 0)


def fixed_zone(hours: int) -> ZoneInfo:
    """The zone that is always so far ahead of UTC. The names under Etc have their sign reversed."""
    return ZoneInfo(f"Etc/GMT{-hours:+d}" if hours else "UTC")


def local_text(instant: int | np.integer, zone: ZoneInfo) -> str:
    """An instant as local date and time, for a message."""
    return f"{datetime.fromtimestamp(int(instant), zone):%Y-%m-%d %H:%M}"
