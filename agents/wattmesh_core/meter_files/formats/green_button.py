"""Green Button: blocks of readings, linked to a reading type that gives their unit and direction."""

from dataclasses import dataclass, field
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from wattmesh_core.meter_files.formats.espi import FeedEntry, read_entries
from wattmesh_core.meter_files.readings import add_register
from wattmesh_core.meter_files.source import Role, Source
from wattmesh_core.reading.numbers import parse_number
from wattmesh_core.reading.words import quote
from wattmesh_core.series.local_time import DAY_SECONDS, HOUR_SECONDS, zone_with
from wattmesh_core.series.registers import keeps_rising

NAME = "Green Button"

_WH, _W = "72", "38"
_FLOWS: dict[str, Role] = {"1": "import", "19": "export", "4": "net"}
_SERVICES = {"1": "gas", "2": "water"}
_GAS_UNITS = ("169", "119", "42")
_ACCUMULATING = ("1", "2", "3", "9")
_CURRENCIES = {"840": "USD", "124": "CAD", "978": "EUR", "36": "AUD", "826": "GBP"}
_ZONES = {-4: "Halifax", -5: "New_York", -6: "Chicago", -7: "Denver", -8: "Los_Angeles", -9: "Anchorage"}
_LAST_INSTANT = 7_000_000_000


@dataclass
class _Series:
    """The readings of one usage point and reading type."""

    point: int
    service: str
    kind: FeedEntry
    rows: list[tuple[int, float, float, float]] = field(default_factory=list)

    @property
    def unit(self) -> str:
        return self.kind.fields.get("uom", _WH)

    @property
    def role(self) -> Role | None:
        return _FLOWS.get(self.kind.fields.get("flowDirection", "1"))

    @property
    def rank(self) -> tuple[bool, bool, float]:
        """A sort key, the best first: energy before power, intervals before registers, fine before coarse."""
        accumulates = self.kind.fields.get("accumulationBehaviour") in _ACCUMULATING
        return self.unit != _WH, accumulates, float(np.median([row[2] for row in self.rows]))


def read(source: Source, file: Path) -> None:
    entries = read_entries(source, file)
    found = _series(source, entries)
    electric = [each for each in found if each.service == "electricity" and each.unit in (_WH, _W)]
    others = " and ".join(sorted({each.service for each in found} - {"electricity"}))
    if not electric:
        holds = f"holds {others}, not electricity" if others else "holds no Green Button readings in Wh"
        if not entries:
            holds = "is XML or a web page, but neither Green Button nor SDAT"
        raise source.error(None, f"{holds}. Download the electricity meter's usage.")
    if others:
        source.assume(f"left out the readings of {others}.")
    source.own_zone = _zone(source, entries)
    source.currency = _CURRENCIES.get(electric[0].kind.fields.get("currency", ""))
    source.assume("forward flow is import and reverse flow export; the reading type gives the multiplier.")
    points = list(dict.fromkeys(each.point for each in electric))
    for number, point in enumerate(points, 1):
        own = [each for each in electric if each.point == point]
        best = {each.role: each.rank for each in sorted(own, key=lambda each: each.rank, reverse=True)}
        best.pop(None, None)
        if "import" in best and "export" in best:
            best.pop("net", None)
        elif "net" in best:
            best = {"net": best["net"]}
        for each in own:
            if each.role and best.get(each.role) == each.rank:
                _add(source, f"{source.path.stem}-{number}" if len(points) > 1 else "", each.role, each)
            else:
                what = "peak power" if each.unit == _W else f"{each.role or 'other'} energy"
                source.assume(f"left out a channel of {what}, which adds nothing to the others.")


def _series(source: Source, entries: list[FeedEntry]) -> list[_Series]:
    """The feed's series. Links are followed where they lead somewhere; else the entry above is meant."""
    by_link: dict[tuple[str, str], FeedEntry] = {}
    for entry in entries:
        for link in entry.linked("self", "related") if entry.kind != "ReadingType" else entry.linked("self"):
            by_link.setdefault((entry.kind, link), entry)
    latest = {entry.kind: entry for entry in reversed(entries)}

    def follow(kind: str, links: set[str]) -> FeedEntry:
        for link in sorted(links, key=len, reverse=True):
            for parent in (link, *(link.rsplit("/", steps)[0] for steps in (1, 2))):
                if (kind, parent) in by_link:
                    return by_link[kind, parent]
        return latest.get(kind, nothing)

    nothing = FeedEntry()
    series: dict[tuple[int, int], _Series] = {}
    for entry in entries:
        latest[entry.kind] = entry
        if not entry.readings:
            continue
        reading = follow("MeterReading", entry.linked("self", "up", "related"))
        kind = follow("ReadingType", reading.linked("related"))
        point = follow("UsagePoint", reading.linked("self", "up"))
        if kind is nothing:
            source.assume("has no reading type, so the values are taken as Wh of import.")
        code = point.fields.get("kind", "1" if kind.fields.get("uom") in _GAS_UNITS else "0")
        service = "electricity" if code == "0" else _SERVICES.get(code, "another service")
        rows = series.setdefault((id(point), id(kind)), _Series(id(point), service, kind)).rows
        for line, start, duration, value in entry.readings:
            if value:
                seconds = _number(source, line, "duration", duration or kind.fields.get("intervalLength", ""))
                instant = _number(source, line, "start", start)
                if not (DAY_SECONDS < instant < _LAST_INSTANT and 0 <= seconds < 400 * DAY_SECONDS):
                    raise source.error(line, "start and duration must be seconds, since 1970. Correct them.")
                rows.append((line, instant, seconds, _number(source, line, "value", value)))
    return [each for each in series.values() if each.rows]


def _number(source: Source, line: int, name: str, text: str) -> float:
    try:
        return float(text) if text.isdecimal() and len(text) < 20 else parse_number(text)
    except ValueError as error:
        raise source.error(line, f"{name}: {error}.") from None


def _add(source: Source, home: str, role: Role, series: _Series) -> None:
    power = _number(
        source, series.kind.line, "multiplier", series.kind.fields.get("powerOfTenMultiplier", "0")
    )
    if abs(power) > 12:
        raise source.error(series.kind.line, f"the multiplier {quote(f'{power:g}')} is absurd. Correct it.")
    table = np.array(sorted(series.rows, key=lambda row: row[1]))
    lines, starts = table[:, 0].astype(np.int32), table[:, 1].astype(np.int64)
    ends, kwh = starts + np.maximum(table[:, 2].astype(np.int64), 1), table[:, 3] * 10**power / 1000
    if series.unit == _W:
        source.assume("has only power, which is taken as the mean over each reading.")
        kwh = kwh * (ends - starts) / HOUR_SECONDS
    if series.unit == _WH and series.rank[1] and keeps_rising(kwh) and source.options.cumulative is not False:
        add_register(source, home, role, role, ends, kwh, lines)
    else:
        source.add(home, role, role, starts, ends, kwh, lines)


def _zone(source: Source, entries: list[FeedEntry]) -> ZoneInfo | None:
    for entry in entries:
        if entry.kind == "LocalTimeParameters" and "tzOffset" in entry.fields:
            offset = int(_number(source, entry.line, "tzOffset", entry.fields["tzOffset"]))
            if (
                entry.fields.get("dstOffset", "0") != "0"
                and offset // HOUR_SECONDS in _ZONES
                and not offset % HOUR_SECONDS
            ):
                return ZoneInfo(f"America/{_ZONES[offset // HOUR_SECONDS]}")
            return zone_with([1_700_000_000], [offset], is_regional=entry.fields.get("dstOffset", "0") != "0")
    return None
