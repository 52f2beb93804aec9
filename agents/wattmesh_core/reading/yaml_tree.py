"""YAML as a tree of text that remembers its lines.

No scalar is interpreted here, so an id such as `007` or `no` stays as typed; the schema decides what is a
number. The tree is built from the parser's events, which lets the limits stop a huge file early.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import yaml

from wattmesh_core.errors import InputError
from wattmesh_core.reading.text import check_encoding, is_undecoded, open_text, tidy
from wattmesh_core.reading.words import key_of, quote

MAX_YAML_BYTES = 32_000_000
MAX_DEPTH = 20
MAX_LIST_ITEMS = 100_000
MAX_KEYS = 10_000
MAX_VALUES = 2_000_000
"""Counted with every alias written out."""

_TOO_DEEP = f"nested deeper than the limit of {MAX_DEPTH} levels. Flatten it."
_TOO_MANY = f"over the limit of {MAX_VALUES:,} values, with aliases written out. Use fewer."
_NULLS = {"", "~", "null", "Null", "NULL"}
_Parser = yaml.CBaseLoader if yaml.__with_libyaml__ else yaml.BaseLoader

Node: TypeAlias = "Section | Items | str | None"


class Section(dict[str, Node]):
    """A mapping. Its keys have been through `key_of`, so their case and spacing do not matter."""

    def __init__(self) -> None:
        self.lines: dict[str, int] = {}

    def put(self, key: str, value: Node, line: int) -> None:
        self[key], self.lines[key] = value, line


class Items(list[Node]):
    def __init__(self) -> None:
        self.lines: list[int] = []


@dataclass(frozen=True)
class Document:
    path: Path
    root: Section
    warnings: tuple[str, ...]


def read_yaml(path: Path) -> Document:
    """Read a file of keys and values. A top-level `encoding` names its code page if it is not Unicode."""
    text = _read_text(path)
    _check_size(path, text)
    builder = _Builder(path, yaml.parse(text, _Parser))
    try:
        root = builder.document()
    except yaml.MarkedYAMLError as error:
        raise InputError(_syntax_message(path, text, error)) from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, max(text.find(chr(error.character)), 0)) + 1
        raise InputError(f"{path}:{line}: holds a control character. Remove it.") from None
    if not isinstance(root, Section):
        found = "the file is empty" if root is None else "this is not a YAML file of keys and values"
        raise InputError(f"{path}:1: {found}. It needs lines of the form `key: value`.")
    return Document(path, root, tuple(builder.warnings))


def _read_text(path: Path) -> str:
    with open_text(path, MAX_YAML_BYTES) as stream:
        text = stream.read()
    if is_undecoded(text) and (named := re.search(r"(?mi)^encoding *: *['\"]?([\w-]+)", text)):
        try:
            code_page = check_encoding(named[1])
        except ValueError as error:
            raise InputError(f"{path}: encoding: {error}.") from None
        with open_text(path, MAX_YAML_BYTES, code_page) as stream:
            text = stream.read()
    # Text pasted from a web page or a chat brings no-break spaces and code fences.
    return re.sub(r"(?m)^```\w*$", "", text.replace("\u00a0", " "))


def _check_size(path: Path, text: str) -> None:
    """Nearly every value has a mark before it, and counting those takes no time beside parsing them."""

    def marks(text: str) -> int:
        keyed = text.count(": ") + text.count(":\n")
        return text.count("- ") + text.count("-\n") + keyed + max(keyed, text.count(",") + text.count("["))

    if marks(text) > MAX_VALUES and marks(re.sub(r"""#.*|"[^"\n]*"|'[^'\n]*'""", "", text)) > MAX_VALUES:
        raise InputError(f"{path}: {_TOO_MANY}")


def _syntax_message(path: Path, text: str, error: yaml.MarkedYAMLError) -> str:
    number = error.problem_mark.line + 1 if error.problem_mark else 1
    line = "".join(text.split("\n")[number - 1 : number])
    if re.match(r" *\t", line):
        return f"{path}:{number}: the line is indented with a tab. Indent with spaces."
    # The parser looks ahead, so it may reach its own limit before any event reaches ours.
    if "nesting depth" in (error.problem or ""):
        return f"{path}:{number}: {_TOO_DEEP}"
    begun = f" {error.context} from line {error.context_mark.line + 1}" if error.context_mark else ""
    return (
        f"{path}:{number}: not valid YAML: {error.problem}{begun}. "
        "Check the indentation, the brackets and the space after each colon; quote text that holds symbols."
    )


class _Builder:
    def __init__(self, path: Path, events: Iterator[yaml.Event]) -> None:
        self.warnings: list[str] = []
        self._path = path
        self._events = events
        self._anchors: dict[str, tuple[Node, int]] = {}
        self._values = 0

    def document(self) -> Node:
        root: Node = None
        for event in self._events:
            if isinstance(event, yaml.NodeEvent) and (node := self._node(event, 1)) is not None:
                if root is not None:
                    raise self._error(event, "a second document starts here. Remove the `---` above it.")
                root = node
        return root

    def _node(self, event: yaml.Event, depth: int) -> Node:
        assert isinstance(event, yaml.NodeEvent)
        before = self._values
        node: Node
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._error(event, f"*{event.anchor} is not defined above. Define it, or quote it.")
            node, size = self._anchors[event.anchor]
            self._count(event, size)
            return node
        self._count(event, 1)
        if isinstance(event, yaml.ScalarEvent):
            node = None if not event.style and event.value in _NULLS else self._text(event)
        elif depth > MAX_DEPTH:
            raise self._error(event, _TOO_DEEP)
        elif isinstance(event, yaml.MappingStartEvent):
            node = self._section(depth)
        else:
            node = self._items(depth)
        if event.anchor:
            self._anchors[event.anchor] = (node, self._values - before)
        return node

    def _text(self, event: yaml.ScalarEvent) -> str:
        if event.value.isascii():
            return event.value.strip()
        return tidy(event.value, f"{self._path}:{_line(event)}", self.warnings)

    def _items(self, depth: int) -> Items:
        items = Items()
        while not isinstance(event := next(self._events), yaml.SequenceEndEvent):
            if len(items) == MAX_LIST_ITEMS:
                raise self._error(
                    event, f"this list is over the limit of {MAX_LIST_ITEMS:,} items. Split it."
                )
            items.append(self._node(event, depth + 1))
            items.lines.append(_line(event))
        return items

    def _section(self, depth: int) -> Section:
        section = Section()
        merged: list[Node] = []
        while not isinstance(event := next(self._events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                raise self._error(event, "a key must be a word. Check the brackets and colons.")
            if len(section) == MAX_KEYS:
                raise self._error(event, f"over the limit of {MAX_KEYS:,} keys side by side. Use a list.")
            value = self._node(next(self._events), depth + 1)
            key = key_of(self._text(event))
            if event.value == "<<":
                merged += value if isinstance(value, Items) else [value]
            elif key in section:
                raise self._error(
                    event, f"the key {quote(key)} is already on line {section.lines[key]}. Keep one of them."
                )
            else:
                section.put(key, value, _line(event))
        for other in merged:
            if not isinstance(other, Section):
                raise self._error(event, "`<<` above needs a mapping, as in `<<: *name`. Correct it.")
            for key in other:
                if key not in section:
                    section.put(key, other[key], other.lines[key])
        return section

    def _count(self, event: yaml.Event, values: int) -> None:
        self._values += values
        if self._values > MAX_VALUES:
            raise self._error(event, _TOO_MANY)

    def _error(self, event: yaml.Event, message: str) -> InputError:
        return InputError(f"{self._path}:{_line(event)}: {message}")


def _line(event: yaml.Event) -> int:
    return event.start_mark.line + 1 if event.start_mark else 1
