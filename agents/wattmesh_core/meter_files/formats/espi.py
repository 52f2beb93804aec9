"""The entries of an ESPI feed, the XML of Green Button. No tree is built, and no entity is expanded."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser

from wattmesh_core.meter_files.source import Source
from wattmesh_core.reading.text import open_text
from wattmesh_core.reading.xml_tree import MAX_DEPTH

MAX_XML_BYTES = 200_000_000

_KINDS = {"UsagePoint", "MeterReading", "ReadingType", "IntervalBlock", "LocalTimeParameters"}


@dataclass
class FeedEntry:
    kind: str = ""
    line: int = 0
    links: dict[str, set[str]] = field(default_factory=dict)
    fields: dict[str, str] = field(default_factory=dict)
    """The first text of each element name."""
    readings: list[tuple[int, str, str, str]] = field(default_factory=list)
    """Line, start, duration and value."""

    def linked(self, *relations: str) -> set[str]:
        return set().union(*(self.links.get(relation, ()) for relation in relations))


class _Collector:
    def __init__(self, source: Source) -> None:
        self.entries: list[FeedEntry] = []
        self.parser: Any = DefusedXMLParser(target=self, forbid_dtd=True)
        self._source = source
        self._entry = FeedEntry()
        self._reading: dict[str, str] | None = None
        self._depth = 0
        self._text: list[str] = []

    @property
    def line(self) -> int:
        return int(self.parser.parser.CurrentLineNumber)

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        name, self._text = tag.rpartition("}")[2], []
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise self._source.error(
                self.line, f"nested deeper than the limit of {MAX_DEPTH} levels. Download it again."
            )
        if name == "entry":
            self._entry = FeedEntry()
        elif name == "link":
            targets = self._entry.links.setdefault(attributes.get("rel", ""), set())
            targets.add(attributes.get("href", "").strip().rstrip("/"))
        elif name == "IntervalReading":
            self._reading = {}
        elif name in _KINDS and not self._entry.kind:
            self._entry.kind, self._entry.line = name, self.line
            self.entries.append(self._entry)

    def data(self, text: str) -> None:
        self._text.append(text)

    def end(self, tag: str) -> None:
        name, text = tag.rpartition("}")[2], "".join(self._text).strip()
        self._depth -= 1
        self._text = []
        if name == "IntervalReading" and (reading := self._reading) is not None:
            start, duration, value = (reading.get(key, "") for key in ("start", "duration", "value"))
            self._entry.readings.append((self.line, start, duration, value))
            self._reading = None
        elif text:
            (self._entry.fields if self._reading is None else self._reading).setdefault(name, text)


def read_entries(source: Source, file: Path) -> list[FeedEntry]:
    collector = _Collector(source)
    with open_text(file, MAX_XML_BYTES, source.options.encoding) as stream:
        try:
            # Large pieces, since expat starts a long token afresh with each one.
            text = stream.read(1 << 24).lstrip()
            while text:
                collector.parser.feed(text)
                text = stream.read(1 << 24)
            collector.parser.close()
        except DefusedXmlException:
            raise source.error(
                collector.line,
                "has a DOCTYPE, whose entities could read other files or fill the memory. Green Button "
                "files have none: remove it.",
            ) from None
        except ParseError as error:
            reason = str(error).partition(":")[0]
            raise source.error(error.position[0], f"not valid XML: {reason}. Download it again.") from None
    return collector.entries
