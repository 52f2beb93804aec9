"""Reading calldata as Solidity does.

eth_abi refuses encodings that a contract accepts: dirty or missing padding after bytes, offsets that point
backwards, and text that is not UTF-8. With it, any member could send a transaction that no audit gets past.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

WORD = 32


class MalformedError(Exception):
    """The contract's decoder would revert."""


class CallKind(NamedTuple):
    """An ABI type. `parts` are a tuple's fields, or the one item type of an array."""

    name: str
    parts: tuple["CallKind", ...]
    dynamic: bool
    head: int

    @classmethod
    def of(cls, field: dict[str, Any]) -> "CallKind":
        name = field["type"]
        if name.endswith("[]"):
            return cls("array", (cls.of(field | {"type": name[:-2]}),), True, WORD)
        if name == "tuple":
            parts = tuple(map(cls.of, field["components"]))
            dynamic = any(part.dynamic for part in parts)
            return cls(name, parts, dynamic, WORD if dynamic else sum(part.head for part in parts))
        return cls(name, (), name in ("bytes", "string"), WORD)


def decode(kinds: Sequence[CallKind], data: bytes, start: int = 0) -> tuple[Any, ...]:
    values, place = [], start
    for kind in kinds:
        values.append(_value(kind, data, (start + _number(data, place)) % 2**256 if kind.dynamic else place))
        place += kind.head
    return tuple(values)


def _value(kind: CallKind, data: bytes, place: int) -> Any:
    if kind.name == "tuple":
        return decode(kind.parts, data, place)
    if not kind.dynamic:
        return _scalar(kind.name, _take(data, place, WORD))
    length = _number(data, place)
    if kind.name == "array":
        _take(data, place + WORD, length * kind.parts[0].head)
        return decode(kind.parts * length, data, place + WORD)
    content = _take(data, place + WORD, length)
    return content.decode(errors="replace") if kind.name == "string" else content


def _scalar(name: str, word: bytes) -> Any:
    value: Any
    number = int.from_bytes(word, signed=name.startswith("int"))
    if name == "address":
        value, fits = "0x" + word[12:].hex(), number < 2**160
    elif name == "bool":
        value, fits = bool(number), number < 2
    elif name.startswith("bytes"):
        value, fits = word[: int(name[5:])], not any(word[int(name[5:]) :])
    elif name.startswith("uint"):
        value, fits = number, number >> int(name[4:]) == 0
    else:
        value, fits = number, number >> (int(name[3:]) - 1) in (0, -1)
    if not fits:
        raise MalformedError
    return value


def _number(data: bytes, place: int) -> int:
    return int.from_bytes(_take(data, place, WORD))


def _take(data: bytes, place: int, length: int) -> bytes:
    if place + length > len(data):
        raise MalformedError
    return data[place : place + length]
