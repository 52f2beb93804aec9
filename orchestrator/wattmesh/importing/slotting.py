"""One home's channels on the scenario's slots, with their gaps named and filled."""

from dataclasses import dataclass
from datetime import timedelta
from zoneinfo import ZoneInfo

import numpy as np

from wattmesh.importing.notes import Notes
from wattmesh.importing.period import Period
from wattmesh.importing.source import Channel, Meter, Role
from wattmesh_agent.calendar import day_start
from wattmesh_agent.day import Mask, Vector
from wattmesh_agent.errors import InputError
from wattmesh_agent.reading.words import quote, some
from wattmesh_agent.series.estimates import AFTER_DARK, HOUSEHOLD, SUN, fill_gaps, runs_of
from wattmesh_agent.series.intervals import LONG_READING, Intervals
from wattmesh_agent.series.local_time import DAY, HOUR, Instants, clock_of, spell

_MARGIN_DAYS = 7
_GAP_RULE = (
    "A gap of up to an hour is filled by a straight line between its neighbours. A longer one takes the same "
    "clock time on the nearest days that have it, or failing that the mean (--gaps)."
)


@dataclass(frozen=True)
class Frame:
    """The scenario's slots, and those of a week on either side, from which gaps may be filled."""

    zone: ZoneInfo
    step: int
    edges: Instants
    times_of_day: Instants
    inner: slice

    @classmethod
    def of(cls, period: Period, zone: ZoneInfo) -> "Frame":
        start, end = (int(day_start(period.first + timedelta(n), zone).timestamp()) for n in (0, period.days))
        step, margin = period.minutes * 60, _MARGIN_DAYS * DAY
        edges = np.arange(start - margin, end + margin + 1, step)
        return cls(
            zone, step, edges, clock_of(edges[:-1], zone) % DAY, slice(margin // step, -margin // step)
        )

    @property
    def starts(self) -> Instants:
        return self.edges[:-1][self.inner]


def on_slots(home: str, meter: Meter, frame: Frame, rule: str, notes: Notes) -> dict[Role, Vector]:
    """The kWh of each role in each of the scenario's slots. `rule` is that of `--gaps`."""
    exports = any(channel.role == "export" and channel.kwh.any() for channel in meter.channels)
    slots: dict[Role, Vector] = {}
    for channel in meter.channels:
        is_solar = channel.role in ("generation", "export")
        shape = SUN if is_solar else AFTER_DARK if exports and channel.role == "import" else HOUSEHOLD
        if (channel.ends - channel.starts > LONG_READING).any():
            notes.warnings.add(
                "readings of over six hours keep their energy, but its time of day is made up: generation "
                "and export follow the sun, and load peaks in the morning and evening.",
                home,
            )
        readings = Intervals(channel.starts, channel.ends, channel.kwh)
        kwh, covered = readings.shaped_sums(frame.edges, shape, frame.zone), readings.coverage(frame.edges)
        missing = covered < 1 - 1e-6
        for other in meter.channels:
            if other.role == channel.role:
                # A channel that begins or ends with its meter is not missing while another one measures.
                missing &= _within(channel, frame) | ~_within(other, frame)
        if missing[frame.inner].any():
            added = np.zeros_like(kwh)
            if rule == "fill":
                added = missing * fill_gaps(kwh, covered, frame.times_of_day, HOUR // frame.step, is_solar)
                notes.assumed.add(_GAP_RULE)
            _name_gaps(home, channel, frame, runs_of(missing[frame.inner]), added[frame.inner], rule, notes)
            kwh += added
        slots[channel.role] = slots.get(channel.role, 0) + kwh[frame.inner]
    return slots


def _within(channel: Channel, frame: Frame) -> Mask:
    inside: Mask = (frame.edges[:-1] >= channel.starts[0]) & (frame.edges[1:] <= channel.ends[-1])
    return inside


def _name_gaps(
    home: str,
    channel: Channel,
    frame: Frame,
    runs: list[tuple[int, int]],
    added: Vector,
    rule: str,
    notes: Notes,
) -> None:
    starts = frame.starts
    runs.sort(key=lambda run: run[0] - run[1])
    named = some(
        (
            f"{spell(starts[first], frame.zone)} to {spell(starts[end - 1] + frame.step, frame.zone)}"
            for first, end in runs
        ),
        3,
    )
    what = f"{quote(channel.name)} has {'a gap' if len(runs) == 1 else 'gaps, the longest'} from {named}"
    if rule == "refuse":
        raise InputError(f"{channel.path}: {quote(home)}: {what}. Add the readings, or give --gaps fill.")
    filling = f"Filled with {added.sum():,.3f} kWh." if rule == "fill" else "Taken as zero."
    notes.warnings.add(f"{what}. {filling}", home)
