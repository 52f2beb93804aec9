"""One home's channels on the scenario's slots, with their gaps named and filled."""

import numpy as np

from wattmesh.importing.period import ImportPeriod
from wattmesh_core.day import Mask, Vector
from wattmesh_core.errors import InputError
from wattmesh_core.meter_files.likeness import follows_sun
from wattmesh_core.meter_files.notes import Notes
from wattmesh_core.meter_files.source import Channel, Meter, Role
from wattmesh_core.reading.words import quote, some
from wattmesh_core.series.estimates import AFTER_DARK, HOUSEHOLD, SUN, fill_gaps, runs_of
from wattmesh_core.series.intervals import LONG_READING, Intervals
from wattmesh_core.series.local_time import HOUR_SECONDS, local_text

_GAP_RULE = (
    "A gap of up to an hour is filled by a straight line between its neighbours. A longer one takes the same "
    "clock time on the nearest days that have it, or failing that the mean (--gaps)."
)


def on_slots(home: str, meter: Meter, period: ImportPeriod, rule: str, notes: Notes) -> dict[Role, Vector]:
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
        if channel.role in ("consumption", "import") and follows_sun(channel, period.zone):
            notes.warnings.add(
                f"{quote(channel.name)} follows the sun. If it is no load, give --column.", home
            )
        readings = Intervals(channel.starts, channel.ends, channel.kwh)
        kwh, covered = readings.shaped_sums(period.edges, shape, period.zone), readings.coverage(period.edges)
        missing = covered < 1 - 1e-6
        for other in meter.channels:
            if other.role == channel.role:
                # A channel that begins or ends with its meter is not missing while another one measures.
                missing &= _within(channel, period) | ~_within(other, period)
        if missing[period.inner].any():
            added = np.zeros_like(kwh)
            # A charger's log mostly has rows only while it charges.
            fills = rule == "fill" and channel.role != "ev"
            if fills:
                # Filling the empty weeks around the days would take most of the time, and serve nothing.
                read, has_ends = np.flatnonzero(covered), covered[period.inner][[0, -1]].min() > 0.5
                part = slice(read[0], read[-1] + 1) if has_ends else slice(None)
                per_hour, times = HOUR_SECONDS // period.step, period.times_of_day[part]
                added[part] = missing[part] * fill_gaps(kwh[part], covered[part], times, per_hour, is_solar)
                notes.assumed.add(_GAP_RULE)
            runs = runs_of(missing[period.inner])
            what = f"{quote(channel.name)} has {_gaps_text(period, runs)}"
            if rule == "refuse":
                raise InputError(
                    f"{channel.path}: {quote(home)}: {what}. Add the readings, or give --gaps fill."
                )
            filling = f"Filled with {added[period.inner].sum():,.3f} kWh." if fills else "Taken as zero."
            notes.warnings.add(f"{what}. {filling}", home)
            kwh += added
        slots[channel.role] = slots.get(channel.role, 0) + kwh[period.inner]
    return slots


def _within(channel: Channel, period: ImportPeriod) -> Mask:
    inside: Mask = (period.edges[:-1] >= channel.starts[0]) & (period.edges[1:] <= channel.ends[-1])
    return inside


def _gaps_text(period: ImportPeriod, runs: list[tuple[int, int]]) -> str:
    edges, longest = period.edges[period.inner.start :], sorted(runs, key=lambda run: run[0] - run[1])
    named = (" to ".join(local_text(edges[at], period.zone) for at in run) for run in longest)
    return f"{'a gap' if len(runs) == 1 else 'gaps, the longest'} from {some(named, 3)}"
