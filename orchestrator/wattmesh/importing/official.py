"""The utility's official readings: from its files to the slots of each member's settled days."""

import secrets
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wattmesh.aggregator.billing.settled import SettledDays
from wattmesh.aggregator.community.register import Member, named
from wattmesh.importing.files import read_sources
from wattmesh.importing.homes import homes_of
from wattmesh.importing.options import ImportSettings
from wattmesh_core.account import Address
from wattmesh_core.billing.readings import Readings
from wattmesh_core.day import Vector
from wattmesh_core.errors import InputError
from wattmesh_core.market.commitment import SALT_BYTES
from wattmesh_core.market.fixed import ONE
from wattmesh_core.market.records import date_of
from wattmesh_core.market.tariff import ChainTariff
from wattmesh_core.meter_files.notes import Notes
from wattmesh_core.meter_files.source import Meter
from wattmesh_core.reading.words import quote, some
from wattmesh_core.series.intervals import Intervals, added
from wattmesh_core.series.local_time import HOUR_SECONDS
from wattmesh_core.series.quality import Quality
from wattmesh_core.series.repair import ABSURD, COVERED

DIFFERING_DAYS = 3
"""A home is named if its own readings were off on so many days."""
_OFF_KWH, _OFF_SHARE = 0.5, 0.05


class Matched(NamedTuple):
    """A member's official readings, as held against its own."""

    member: Member
    days: int
    differing_days: int
    excess_kwh: float
    """By how much the official net import is above the home's own, on those days."""


def read_official(
    paths: Sequence[Path], options: ImportSettings, members: Sequence[Member], notes: Notes
) -> list[tuple[Member, dict[str, Intervals]]]:
    """Each meter goes to the members whose meter id, name or address it bears. A member's add up."""
    sources, zone = read_sources(paths, options, notes)
    meters = homes_of(sources, options, zone, notes)
    found: dict[Address, tuple[Member, dict[str, Meter]]] = {}
    for name, meter in meters.items():
        for member in named(name, members):
            found.setdefault(member.address, (member, {}))[1][name.casefold()] = meter
    fix = "Give the member this meter id, or say whose each meter is with --name."
    if strangers := [quote(name) for name in meters if not named(name, members)]:
        if not found:
            raise InputError(f"No member has the meter {some(strangers)}. {fix}")
        notes.warnings.add(f"Left out {some(strangers)}, which no member has. {fix}")
    return [(member, _summed(member, own)) for member, own in found.values()]


def propose(
    settled: SettledDays, meters: Sequence[tuple[Member, Mapping[str, Intervals]]], notes: Notes
) -> list[Matched]:
    """Enter the readings as `settled.proposed`, on top of the official ones that are filed."""
    found = []
    for member, columns in meters:
        first, last = (
            min(each.starts[0] for each in columns.values()),
            max(each.ends[-1] for each in columns.values()),
        )
        homes = {
            day: home
            for day in settled.days
            if settled.tariff(day).end > first and settled.tariff(day).start < last
            for home in member.addresses
            if home in settled.filed(day).payers
        }
        if not homes:
            notes.warnings.add("none of its readings is for a day that it was billed for.", member.label)
            continue
        if last > settled.tariff(settled.days[-1]).end:
            notes.warnings.add(
                f"days after {date_of(settled.days[-1])} are not settled. Run this again when they are.",
                member.label,
            )
        if "export" not in columns:
            notes.assumed.add("the files hold no export, so the home's own counts.", member.label)
        own = [settled.filed(day).own.get(home) for day, home in homes.items()]
        nets = _on_days(columns, [settled.tariff(day) for day in homes], own)
        for (day, home), mine, net in zip(homes.items(), own, nets, strict=True):
            _enter(settled, day, home, mine, net, member)
        excess = [_excess(mine, net) for mine, net in zip(own, nets, strict=True)]
        days = sum(bool(np.isfinite(net).any()) for net in nets)
        if days < len(nets):
            notes.warnings.add(
                f"{len(nets) - days} days have no official reading that lies wholly in billed days.",
                member.label,
            )
        found.append(
            Matched(member, days, sum(each is not None for each in excess), sum(filter(None, excess)))
        )
    return found


def _summed(member: Member, meters: Mapping[str, Meter]) -> dict[str, Intervals]:
    """A file that bears the member's name or address holds all of its energy."""
    if not (ids := [each for each in member.meters if each in meters]) or len(meters) > len(ids):
        if len(meters) > 1:
            raise InputError(
                f"{member.label} is in the files as {some(map(quote, meters))}. Give one of them."
            )
        return _columns(member, *meters.values())
    if lacking := [quote(each) for each in member.meters if each not in meters]:
        raise InputError(
            f"{member.label}: the files lack its meter {some(lacking)}. Give all of them together."
        )
    parts = [
        _outflow(meters[each]) if member.meters[each] else _columns(member, meters[each]) for each in ids
    ]
    if not any("import" in each for each in parts):
        starts, ends, kwh = parts[0]["export"]
        parts.append({"import": Intervals(starts, ends, 0 * kwh)})
    return {name: added([each[name] for each in parts if name in each]) for name in set().union(*parts)}


def _outflow(meter: Meter) -> dict[str, Intervals]:
    """The only column of an export's own file may have any name."""
    channels = [c for c in meter.channels if c.role == "export"] or [
        c for c in meter.channels if c.role == "generation"
    ]
    return {"export": added([Intervals(c.starts, c.ends, c.kwh) for c in channels or meter.channels])}


def _columns(member: Member, meter: Meter) -> dict[str, Intervals]:
    """What flows in and out. A gross meter's consumption and generation do as well as import and export."""
    roles = {channel.role for channel in meter.channels}
    if not roles & {"import", "consumption"}:
        raise InputError(
            f"{meter.channels[0].path}: holds no import for {member.label}. Give --column import=NAME."
        )
    inward = "import" if "import" in roles else "consumption"
    outward = "generation" if inward == "consumption" and "generation" in roles else "export"
    return {
        name: added([Intervals(c.starts, c.ends, c.kwh) for c in meter.channels if c.role == role])
        for name, role in (("import", inward), ("export", outward))
        if role in roles
    }


def _on_days(
    columns: Mapping[str, Intervals], tariffs: Sequence[ChainTariff], own: Sequence[Readings | None]
) -> list[Vector]:
    """A reading longer than a slot keeps the shape of the home's own, on which the sharing rests."""
    by_day = [np.arange(tariff.start, tariff.end + 1, tariff.slot_seconds) for tariff in tariffs]
    edges = np.unique(np.concatenate(by_day))
    places = [np.searchsorted(edges, each[:-1]) for each in by_day]
    mine, is_billed = np.zeros(len(edges) - 1), np.zeros(len(edges) - 1)
    for place, readings in zip(places, own, strict=True):
        is_billed[place] = 1
        mine[place] = np.nan_to_num(np.array(readings.net, dtype=float)) / ONE if readings else 0
    unbilled = np.append(0, np.cumsum((1 - is_billed) * np.diff(edges)))
    net = np.zeros(len(mine)) if "export" in columns else mine.clip(max=0)
    for name, (starts, ends, kwh) in columns.items():
        sign, is_long = 1 if name == "import" else -1, ends - starts > tariffs[0].slot_seconds
        # The share of a long reading that fell outside the billed days cannot be known.
        is_whole = (starts >= edges[0]) & (ends <= edges[-1])
        is_whole &= np.interp(starts, edges, unbilled) == np.interp(ends, edges, unbilled)
        kwh = np.where(is_long & ~is_whole, np.nan, kwh)
        pace = np.append(0, np.cumsum((sign * mine).clip(0) + 1e-3 * np.diff(edges) / HOUR_SECONDS))
        shaped = Intervals(np.interp(starts, edges, pace), np.interp(ends, edges, pace), kwh)
        is_shaped = is_long & is_whole
        values = Intervals(starts, ends, np.where(is_long, 0, kwh)).sums(edges)
        values += Intervals(*(part[is_shaped] for part in shaped)).sums(pace)
        net += sign * np.where(Intervals(starts, ends, kwh).coverage(edges) >= COVERED, values, np.nan)
    return [net[place].round(6) for place in places]


def _enter(
    settled: SettledDays, day: int, home: Address, own: Readings | None, net: Vector, member: Member
) -> None:
    if np.isnan(net).all():
        return
    kw = np.nanmax(np.abs(net)) * 60 / settled.tariff(day).slot_minutes
    if kw > ABSURD * settled.connection_kw:
        raise InputError(
            f"{member.label}: {kw:,.0f} kW on {date_of(day)} is far beyond connection_kw. Give --unit."
        )
    proposed = settled.proposed.setdefault(day, {})
    before = proposed.get(home) or settled.filed(day).official.get(home)
    holder = own or before
    new = Readings.of(holder.salt if holder else secrets.token_bytes(SALT_BYTES), net)
    pairs = zip(new.net, (before or new).net, strict=True)
    proposed[home] = new._replace(net=tuple(old if value is None else value for value, old in pairs))


def _excess(own: Readings | None, official: Vector) -> float | None:
    """The day's official net import less what the home called measured, if they differ by much."""
    if own is None:
        return None
    is_measured = np.frombuffer(own.qualities(), np.uint8) == Quality.MEASURED
    errors = (official - np.array(own.net, dtype=float) / ONE)[is_measured]
    is_off = np.nansum(np.abs(errors)) > max(_OFF_KWH, _OFF_SHARE * np.nansum(np.abs(official)))
    return float(np.nansum(errors)) if is_off else None
