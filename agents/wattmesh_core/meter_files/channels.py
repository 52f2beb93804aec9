"""One home's channels: joined across files, in order of time, and each flowing one way."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np

from wattmesh_core.errors import InputError
from wattmesh_core.meter_files.likeness import follows_sun, side_by_side
from wattmesh_core.meter_files.notes import Notes
from wattmesh_core.meter_files.source import Channel, Meter
from wattmesh_core.meter_files.vocabulary import role_of
from wattmesh_core.reading.words import key_of, quote
from wattmesh_core.series.intervals import conflict
from wattmesh_core.series.local_time import DAY_SECONDS, HOUR_SECONDS, clock_of, local_text


def merged(home: str, meters: list[Meter], repeats: str, zone: ZoneInfo, notes: Notes) -> Meter:
    if len(meters) > 1:
        notes.assumed.add("the readings of several files are joined, as they have one id or name.", home)
    pieces: dict[tuple[str, str], list[Channel]] = {}
    for meter in meters:
        for channel in meter.channels:
            pieces.setdefault((channel.role, key_of(channel.name)), []).append(channel)
    channels = [_joined(home, each, repeats, meters[0].zone or zone, notes) for each in pieces.values()]
    for role, count in Counter(channel.role for channel in channels).items():
        if count > 1:
            parts = " + ".join(quote(channel.name) for channel in channels if channel.role == role)
            notes.assumed.add(f"{role} is {parts}.", home)
    has_export = any(channel.role in ("export", "net") for channel in channels)
    signed = [part for channel in channels for part in _by_sign(home, channel, has_export, zone, notes)]
    if _is_at_the_grid(signed):
        notes.assumed.add("what is drawn beside the export is import, not all that the home uses.", home)
        signed = [replace(each, role="import") if each.role == "consumption" else each for each in signed]
    return replace(meters[0], channels=signed)


def _is_at_the_grid(channels: Sequence[Channel]) -> bool:
    """Whether "consumption" is a grid meter's, which lacks the solar energy that is used at home."""
    roles = {each.role for each in channels}
    if "import" in roles or not {"consumption", "export"} <= roles:
        return False
    if "generation" not in roles:
        return True
    kwh = side_by_side(channels)
    used, made, fed = (
        kwh[[each.role == role for each in channels]].sum(axis=0)
        for role in ("consumption", "generation", "export")
    )
    return bool(
        (made - fed - used).clip(0).sum() > 0.1 * used.sum()
        and used[fed > 0].sum() < 0.5 * (made - fed)[fed > 0].sum()
    )


def _joined(home: str, pieces: Sequence[Channel], rule: str, zone: ZoneInfo, notes: Notes) -> Channel:
    """The pieces as one channel. `rule` is that of `--repeats`, for readings of one time that differ."""
    channel = pieces[0]
    if len(pieces) == 1 and (channel.starts[1:] >= channel.ends[:-1]).all():
        return channel
    starts, ends, kwh, lines = (
        np.concatenate([getattr(piece, name) for piece in pieces])
        for name in ("starts", "ends", "kwh", "lines")
    )
    piece_ends = np.cumsum([len(piece.kwh) for piece in pieces]).tolist()

    def place(row: int) -> str:
        return f"{pieces[bisect_right(piece_ends, row)].path}:{lines[row]}"

    order = np.argsort(starts, kind="stable")
    is_repeat = np.diff(starts[order]) == 0
    conflicts = np.flatnonzero(is_repeat & conflict(kwh[order[:-1]], kwh[order[1:]]))
    if len(conflicts):
        one, other = order[conflicts[0]], order[conflicts[0] + 1]
        message = (
            f"{place(other)}: a conflict: {quote(channel.name)} of {quote(home)} stands twice for "
            f"{local_text(starts[one], zone)}, with {kwh[other]:g} kWh here and {kwh[one]:g} at {place(one)} "
            f"({len(conflicts):,} such readings in all)."
        )
        if rule == "refuse":
            within_an_hour = starts[order[conflicts[-1]]] - starts[one] < HOUR_SECONDS
            is_night = clock_of(starts[[one]], zone)[0] % DAY_SECONDS // HOUR_SECONDS in (1, 2, 3)
            hint = " If the clocks went back then, give --timezone." if within_an_hour and is_night else ""
            if len(conflicts) > len(starts) / 4:
                hint = " If a column tells the rows apart, name it with --column hour=NAME or home=NAME."
            raise InputError(f"{message}{hint} Remove one, or choose with --repeats first or --repeats last.")
        notes.warnings.add(f"{message} The {rule} of each is used.")
    elif is_repeat.any():
        notes.assumed.add("readings that are repeated exactly count once.", home)
    order = order[np.append(~is_repeat, True) if rule == "last" else np.append(True, ~is_repeat)]
    starts, ends = starts[order], ends[order]
    if (overlaps := ends[:-1] > starts[1:]).any():
        first = int(overlaps.argmax())
        notes.warnings.add(
            f"{place(order[first + 1])}: starts before the reading at {place(order[first])} has ended "
            f"({overlaps.sum():,} such in all). Both count in full; remove one if it includes the other."
        )
        ends[:-1] = np.minimum(ends[:-1], starts[1:])
    return replace(channel, starts=starts, ends=ends, kwh=kwh[order], lines=lines[order])


def _by_sign(
    home: str, channel: Channel, has_export: bool, zone: ZoneInfo, notes: Notes
) -> Iterator[Channel]:
    below = -channel.kwh[channel.kwh < 0].sum()
    above = channel.kwh.sum() + below
    is_draw = channel.role in ("consumption", "import")
    if (is_draw or channel.role == "net") and below > 0:
        drawn, fed = (
            follows_sun(replace(channel, kwh=(sign * channel.kwh).clip(0)), zone) for sign in (1, -1)
        )
        is_named = role_of(channel.name) in ("consumption", "import") or channel.role == "import"
        if fed is False and (drawn or (is_named and above < 1e-9)):
            remarks = notes.warnings if drawn else notes.assumed
            remarks.add(f"{quote(channel.name)} is below zero at night, so a minus sign is a draw.", home)
            channel, below = replace(channel, kwh=0 - channel.kwh), above * bool(drawn)
        elif fed is False and below > above:
            notes.warnings.add(
                f"{quote(channel.name)} is taken as export even at night. Check its sign.", home
            )
    if channel.role == "net" or (is_draw and not has_export and below > 0):
        notes.assumed.add(f"{quote(channel.name)} is a net flow: import above zero, export below.", home)
        yield replace(channel, role="import", kwh=np.maximum(channel.kwh, 0))
        yield replace(channel, role="export", kwh=np.maximum(-channel.kwh, 0))
    elif (
        channel.role in ("export", "generation")
        and below > 10 * above
        and (channel.role == "export" or below > 1)
    ):
        notes.assumed.add(f"{channel.role} is written with a minus sign, which is dropped.", home)
        yield replace(channel, kwh=-channel.kwh)
    else:
        yield channel
