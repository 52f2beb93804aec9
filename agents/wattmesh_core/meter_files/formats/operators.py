"""The messages in which grid operators send official readings: MSCONS (EDIFACT) and Swiss SDAT (XML)."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from wattmesh_core.meter_files.formats.espi import MAX_XML_BYTES
from wattmesh_core.meter_files.source import Source
from wattmesh_core.meter_files.vocabulary import role_of, to_kwh
from wattmesh_core.reading.numbers import parse_number
from wattmesh_core.reading.stamps import parse_stamp
from wattmesh_core.reading.text import open_text
from wattmesh_core.reading.words import quote, some
from wattmesh_core.reading.xml_tree import parse_xml, text_in

_Reading = tuple[tuple[str, str, str], datetime, datetime, float]
"""Metering point, channel and unit; start; end; value."""
_UNITS = {"KWH": "kWh", "KWT": "kW", "MWH": "MWh", "WHR": "Wh"}
_UNUSABLE = ("20", "ZZZ")
_START, _END = "163", "164"


def format_of(head: str) -> str | None:
    if re.match(r"UNA.{6}\s*UN|UN[BH]\+", head):
        return "MSCONS"
    return "SDAT" if head.startswith("<") and "ValidatedMeteredData" in head else None


def read(source: Source, file: Path) -> None:
    with open_text(file, MAX_XML_BYTES, source.options.encoding) as stream:
        text = stream.read().strip()
    try:
        _add(source, (_mscons if source.format == "MSCONS" else _sdat)(source, text))
    except (ValueError, OverflowError) as error:
        raise source.error(
            None, f"is {source.format}, but {error}. Ask the grid operator for it again."
        ) from None


def _add(source: Source, readings: Iterable[_Reading]) -> None:
    """A reading's number in the message stands for its line."""
    channels = defaultdict(list)
    for number, (key, start, end, value) in enumerate(readings, 1):
        if not (start.tzinfo and end.tzinfo and end > start):
            raise ValueError(f"reading {number} lacks a start and a later end, each with its offset from UTC")
        channels[key].append((start.timestamp(), end.timestamp(), number, value))
    for (point, name, unit), rows in channels.items():
        role = role_of(name)
        # An OBIS code begins with its medium, of which 1 is electricity.
        if not role or unit not in _UNITS or re.match(r"(?!1-)\d+-", name):
            source.assume(f"left out the channel {quote(name)} in {quote(unit)}: it is no import or export.")
            continue
        table = np.array(rows)
        starts, ends, numbers = table[:, :3].astype(np.int64).T
        kwh = to_kwh(table[:, 3], _UNITS[unit], ends - starts)
        source.add(point, role, name, starts, ends, kwh, numbers.astype(np.int32))
        source.assume(f"{quote(name)} is {role} in {_UNITS[unit]}.")
        if len(same := {each.name for each in source.meters[point].channels if each.role == role}) > 1:
            source.warn(f"{some(sorted(same))} are added up as {role}. Check that none includes another.")


def _mscons(source: Source, text: str) -> Iterator[_Reading]:
    part, field, _, release, _, end = map(re.escape, text[3:9] if text.startswith("UNA") else ":+.? '")
    # A released character is set aside while the text is cut at the others.
    text = re.sub(f"{release}(.)", lambda found: f"\0{ord(found[1])}\0", text[9 * text.startswith("UNA") :])
    point, channel, tag, minutes = "", "", "", 0.0
    quantity: list[str] = []
    times: dict[str, datetime] = {}
    for segment in filter(None, re.split(end, text.replace("\n", ""))):
        tag, kind, *rest = (
            re.sub(r"\0(\d+)\0", lambda found: chr(int(found[1])), each).strip()
            for each in [*re.split(f"{part}|{field}", segment), "", "", ""]
        )
        if quantity and tag not in ("DTM", "STS"):
            # Older messages give one start and a length, and then the values in a row.
            start = times.pop(_START, None) or times.get("next")
            if not start or not (minutes or _END in times):
                raise ValueError(
                    "its values have no start and end. It must hold a load profile, not registers"
                )
            times["next"] = times.pop(_END, start + timedelta(minutes=minutes))
            if quantity[0] not in _UNUSABLE:
                value = parse_number(quantity[1].replace(",", "."))
                yield (point, channel, quantity[2] or "KWH"), start, times["next"], value
            quantity = []
        if tag == "UNH" and rest[0] != "MSCONS":
            raise source.error(None, f"is the EDIFACT message {quote(rest[0])}. Ask for MSCONS.")
        if tag == "LOC" and kind in ("172", "90"):
            point, times = max(rest, key=len), {}
        elif tag == "PIA" and kind == "5":
            channel = rest[0]
            times = {"next": times["first"], "first": times["first"]} if minutes and "first" in times else {}
        elif tag == "QTY":
            quantity = [kind, *rest]
        elif tag == "DTM" and kind in (_START, _END):
            times.setdefault("first", stamp := parse_stamp(rest[0], "day-first"))
            times[kind] = stamp
        elif tag == "DTM" and kind == "672":
            minutes = parse_number(rest[0])
    if tag not in ("UNZ", "UNT"):
        raise ValueError("it is cut short")


def _sdat(source: Source, text: str) -> Iterator[_Reading]:
    for data in parse_xml(text, source.path).iterfind(".//{*}MeteringData"):
        ways = {"ConsumptionMeteringPoint": "import", "ProductionMeteringPoint": "export"}
        way = next((tag for tag in ways if data.find(f"{{*}}{tag}") is not None), None)
        if not way or text_in(data, "Resolution/Unit") != "MIN":
            raise ValueError("it names no point of consumption or production, with readings by the minute")
        key = text_in(data, f"{way}/VSENationalID"), ways[way], text_in(data, "Product/MeasureUnit").upper()
        start = parse_stamp(text_in(data, "Interval/StartDateTime"), "day-first")
        step = timedelta(minutes=parse_number(text_in(data, "Resolution/Resolution")))
        for each in data.iterfind("{*}Observation"):
            end = start + step * parse_number(text_in(each, "Position/Sequence"))
            if text_in(each, "Condition") == "21":
                source.warn("some readings are marked as provisional. They count like measured ones.")
            yield key, end - step, end, parse_number(text_in(each, "Volume"), "point")
