"""The days and slots that all homes share."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from wattmesh.importing.options import ImportSettings
from wattmesh_core.calendar import slots_of
from wattmesh_core.day import Slots
from wattmesh_core.errors import InputError
from wattmesh_core.meter_files.notes import Notes
from wattmesh_core.meter_files.source import Meter
from wattmesh_core.reading.columns import MAX_ROWS
from wattmesh_core.reading.words import some
from wattmesh_core.series.local_time import DAY_SECONDS, HOUR_SECONDS, Instants, clock_of

MAX_DAYS = 3700

_EPOCH = date(1970, 1, 1)
_YEAR_DAYS = 365.2425
_MARGIN_DAYS = 7
_USUAL_SLOTS = (15, 30, 60)


@dataclass(frozen=True)
class ImportPeriod:
    """The scenario's days. `edges` bound their slots, and a week's on either side to fill gaps from."""

    days: list[Slots]
    zone: ZoneInfo
    step: int
    edges: Instants
    times_of_day: Instants
    inner: slice
    """Where the days' own slots lie."""
    moved_by: int = 0
    """The seconds by which `--year` has moved the readings."""

    @property
    def starts(self) -> Instants:
        return self.edges[:-1][self.inner]


def choose_period(
    homes: dict[str, Meter], options: ImportSettings, zone: ZoneInfo, notes: Notes
) -> ImportPeriod:
    """The whole days that every home has. A home with none of the others' days is moved, in `homes`."""
    moved_by = _move_to_year(homes, options.year, zone, notes) if options.year else 0
    spans = {name: _whole_days(meter, zone) for name, meter in homes.items()}
    asked = range(
        (options.first_day - _EPOCH).days if options.first_day else 0,
        (options.last_day - _EPOCH).days + 1 if options.last_day else 10**6,
    )
    shared = next((both for span in spans.values() if (both := _overlap(span, asked))), None)
    if shared is None:
        held = some(dict.fromkeys(map(_days_text, spans.values())), 3)
        raise InputError(f"No home has a whole day between --from and --to. The files hold {held}.")
    # Homes that were measured together settle the days before any other is moved.
    for span in spans.values():
        shared = _overlap(shared, span) or shared
    for name, span in spans.items():
        if not _overlap(shared, span):
            own = _whole_days(homes[name], homes[name].zone or zone)
            shift = _shift(own, shared)
            spans[name] = range(own.start + shift, own.stop + shift)
            shared = _overlap(shared, spans[name])
            homes[name] = _moved(homes[name], shift, homes[name].zone or zone, zone)
            notes.warnings.add(
                f"shares no day with the others, so its readings of {_days_text(own)} are moved by "
                f"{shift:+,} days, at the same clock times. Its weather is not theirs.",
                name,
            )
    for name, span in spans.items():
        if _overlap(span, asked) != shared:
            notes.warnings.add(f"only {_days_text(shared)} is used, since other homes have no more.", name)
    if (options.first_day and shared.start > asked.start) or (options.last_day and shared.stop < asked.stop):
        notes.warnings.add(f"Of the days asked for, the files hold only {_days_text(shared)}.")
    minutes = options.slot or _slot_minutes(homes)
    if len(shared) > MAX_DAYS or len(homes) * len(shared) * DAY_SECONDS // 60 // minutes > MAX_ROWS:
        raise InputError(
            f"The readings run from {_days_text(shared)}, which is over the limit of {MAX_DAYS:,} days or of "
            f"{MAX_ROWS:,} rows. Look for a mistyped year, or give --from, --to, --homes or --slot."
        )
    notes.assumed.add(
        f"The scenario has the whole days {_days_text(shared)} (--from, --to) in {minutes}-minute slots "
        "(--slot). A reading's energy is shared among the slots that it touches."
    )
    days = [slots_of(_EPOCH + timedelta(day), zone, minutes) for day in shared]
    step, margin = minutes * 60, _MARGIN_DAYS * DAY_SECONDS // 60 // minutes
    edges = int(days[0].starts[0].timestamp()) + step * np.arange(-margin, sum(map(len, days)) + margin + 1)
    return ImportPeriod(
        days, zone, step, edges, clock_of(edges[:-1], zone) % DAY_SECONDS, slice(margin, -margin), moved_by
    )


def _move_to_year(homes: dict[str, Meter], year: int, zone: ZoneInfo, notes: Notes) -> int:
    """Move all homes by the whole weeks that put the middle of the first one's days in the year."""
    own = _whole_days(next(iter(homes.values())), zone)
    days = 7 * round((year - (_EPOCH + timedelta(own[len(own) // 2])).year) * _YEAR_DAYS / 7)
    homes |= {name: _moved(meter, days, zone, zone) for name, meter in homes.items()}
    notes.assumed.add(
        f"Readings and temperatures are moved by {days:+,} days, to the same weekdays (--year). Prices keep "
        "their dates, so they do not follow this weather."
    )
    return days * DAY_SECONDS


def _whole_days(meter: Meter, zone: ZoneInfo) -> range:
    """A home's whole days, counted from 1970. An hour may lack at either end; under a day counts as one."""
    channels = [each for each in meter.channels if each.role in ("consumption", "import")] or meter.channels
    bounds = [min(each.starts[0] for each in channels), max(each.ends[-1] for each in channels)]
    start, end = clock_of(np.array(bounds), zone).tolist()
    middle = (start + end) // 2 // DAY_SECONDS
    return range(-((HOUR_SECONDS - start) // DAY_SECONDS), (end + HOUR_SECONDS) // DAY_SECONDS) or range(
        middle, middle + 1
    )


def _overlap(one: range, other: range) -> range:
    return range(max(one.start, other.start), min(one.stop, other.stop))


def _days_text(days: range) -> str:
    return f"{_EPOCH + timedelta(days=days.start)} to {_EPOCH + timedelta(days=days.stop - 1)}"


def _shift(own: range, shared: range) -> int:
    """The days to move a home by: whole years rounded to weeks if days are then shared, else by season."""

    def gained(days: int) -> int:
        return len(_overlap(shared, range(own.start + days, own.stop + days)))

    def off_season(days: int) -> float:
        return abs(days - round(days / _YEAR_DAYS) * _YEAR_DAYS)

    years = (7 * round(count * _YEAR_DAYS / 7) for count in range(-230, 231))
    if gained(best := max(years, key=gained)):
        return best
    low, high = sorted((shared.start - own.start, shared.stop - own.stop))
    return min(range(low, high + 1), key=lambda days: (days % 7 != 0, off_season(days)))


def _moved(meter: Meter, days: int, old: ZoneInfo, new: ZoneInfo) -> Meter:
    """At the same clock times, but for a week in which only one of the two years has changed its clocks."""
    starts = meter.channels[0].starts
    later = starts + days * DAY_SECONDS
    by = days * DAY_SECONDS + int(
        np.sort((clock_of(starts, old) - starts) - (clock_of(later, new) - later))[len(starts) // 2]
    )
    return replace(
        meter,
        channels=[replace(each, starts=each.starts + by, ends=each.ends + by) for each in meter.channels],
        conditions={name: (instants + by, values) for name, (instants, values) in meter.conditions.items()},
    )


def _slot_minutes(homes: Mapping[str, Meter]) -> int:
    """The slot length: that of the longest readings that make up much of a channel."""
    longest = 0.0
    for meter in homes.values():
        for channel in meter.channels:
            lengths = np.sort(channel.ends - channel.starts)
            elapsed = np.cumsum(lengths)
            longest = max(longest, lengths[np.searchsorted(elapsed, 0.75 * elapsed[-1])] / 60)
    return next((minutes for minutes in _USUAL_SLOTS if longest <= minutes * 1.05), _USUAL_SLOTS[-1])
