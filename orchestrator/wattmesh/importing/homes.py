"""From the meters of all files to homes: their names, their channels joined, and their totals."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np

from wattmesh.importing.notes import Notes, printable
from wattmesh.importing.options import Options
from wattmesh.importing.source import Channel, Meter, Source
from wattmesh.scenario.settings import MAX_HOMES
from wattmesh_agent.errors import InputError
from wattmesh_agent.reading.words import key_of, quote, some
from wattmesh_agent.series.intervals import conflict
from wattmesh_agent.series.local_time import HOUR, local_text

TOTALS = ("consumption", "generation", "import", "export")
_LONGEST_ID = 60


def homes_of(sources: Sequence[Source], options: Options, zone: ZoneInfo, notes: Notes) -> dict[str, Meter]:
    """Each home's meter, taken out of `sources`. Those of one id and format, or of one name, are joined."""
    found: dict[tuple[str, str], list[Meter]] = {}
    ids: dict[tuple[str, str], str] = {}
    stems = Counter(source.path.stem.casefold() for source in sources)
    for source in sources:
        path = source.path
        stem = path.stem if stems[path.stem.casefold()] == 1 else f"{path.absolute().parent.name}-{path.stem}"
        for label, meter in source.meters.items():
            key = (source.format, label.casefold()) if label else ("", str(path))
            meter.zone = source.zone if source.has_local_stamps else source.own_zone
            found.setdefault(key, []).append(meter)
            ids.setdefault(key, label or stem)
        source.meters = {}
    if options.homes and options.homes != len(found):
        if options.homes > len(found):
            raise InputError(f"--homes is {options.homes}, but the files hold {len(found)}. Ask for fewer.")
        notes.assumed.add(f"Only the first {options.homes} of {len(found):,} homes are taken (--homes).")
    keys = list(found)[: options.homes]
    if len(keys) > MAX_HOMES:
        raise InputError(f"The files hold {len(keys):,} homes; the limit is {MAX_HOMES:,}. Give --homes.")
    if options.names and len(options.names) != len(keys):
        raise InputError(
            f"--name is given {len(options.names)} times, but the files hold {len(keys)} homes: "
            f"{some(quote(ids[key]) for key in keys)}. Give one for each, in that order."
        )
    names = [_as_id(name) for name in options.names] or _distinct([_as_id(ids[key]) for key in keys])
    homes: dict[str, list[Meter]] = {}
    spelling: dict[str, str] = {}
    for name, key in zip(names, keys, strict=True):
        homes.setdefault(spelling.setdefault(name.casefold(), name), []).extend(found.pop(key))
    return {name: _merged(name, homes.pop(name), options, zone, notes) for name in list(homes)}


def totals_of(meter: Meter) -> dict[str, float | None]:
    """The kWh that the files hold, or None for what they do not measure."""
    sums = {role: [each.kwh.sum() for each in meter.channels if each.role == role] for role in TOTALS}
    return {f"{role}_kwh": round(float(sum(parts)), 6) if parts else None for role, parts in sums.items()}


def _as_id(name: str) -> str:
    return printable(name).strip()[:_LONGEST_ID].strip() or "home"


def _distinct(names: list[str]) -> list[str]:
    taken: dict[str, str] = {}
    copies: Counter[str] = Counter()
    for name in names:
        free = name
        while free.casefold() in taken:
            copies[name] += 1
            free = f"{name[: _LONGEST_ID - 6]}-{copies[name] + 1}"
        taken[free.casefold()] = free
    return list(taken.values())


def _merged(home: str, meters: list[Meter], options: Options, zone: ZoneInfo, notes: Notes) -> Meter:
    if len(meters) > 1:
        notes.assumed.add("the readings of several files are joined, as they have one id or name.", home)
    pieces: dict[tuple[str, str], list[Channel]] = {}
    for meter in meters:
        for channel in meter.channels:
            pieces.setdefault((channel.role, key_of(channel.name)), []).append(channel)
    channels = [
        _joined(home, each, options.repeats, meters[0].zone or zone, notes) for each in pieces.values()
    ]
    for role, count in Counter(channel.role for channel in channels).items():
        if count > 1:
            parts = " + ".join(quote(channel.name) for channel in channels if channel.role == role)
            notes.assumed.add(f"{role} is {parts}.", home)
    has_export = any(channel.role in ("export", "net") for channel in channels)
    signed = [part for channel in channels for part in _by_sign(home, channel, has_export, notes)]
    return replace(meters[0], channels=signed)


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
            within_an_hour = starts[order[conflicts[-1]]] - starts[one] < HOUR
            hint = " If the clocks went back then, give --timezone." if within_an_hour else ""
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


def _by_sign(home: str, channel: Channel, has_export: bool, notes: Notes) -> Iterator[Channel]:
    below = -channel.kwh[channel.kwh < 0].sum()
    above = channel.kwh.sum() + below
    is_draw = channel.role in ("consumption", "import")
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
