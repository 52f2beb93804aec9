"""Encoding and decoding by the ABI of a compiled contract.

web3's contract objects look a function up and normalise its arguments on every call, which costs more
than a home's solve. This uses the codec beneath them directly.

`artifacts/` holds today's contracts. Its folders `v1`, `v2` and so on keep the released ones, which never
change: communities that were founded with them go on running that code.
"""

import json
from collections.abc import Sequence
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

from eth_abi.abi import decode, encode
from eth_hash.auto import keccak
from eth_utils.abi import collapse_if_tuple

_FOLDER = files(__package__) / "artifacts"


class _Entry(NamedTuple):
    name: str
    digest: bytes
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    indexed: tuple[bool, ...]


def _entry(item: dict[str, Any]) -> _Entry:
    name = item.get("name", "")
    inputs = tuple(collapse_if_tuple(field) for field in item.get("inputs", ()))
    return _Entry(
        name=name,
        digest=keccak(f"{name}({','.join(inputs)})".encode()),
        inputs=inputs,
        outputs=tuple(collapse_if_tuple(field) for field in item.get("outputs", ())),
        indexed=tuple(field.get("indexed", False) for field in item.get("inputs", ())),
    )


class Artifact:
    def __init__(self, compiled: dict[str, Any]) -> None:
        self.bytecode = bytes.fromhex(compiled["bytecode"].removeprefix("0x"))
        self.abi: list[Any] = compiled["abi"]
        self._entries = {(item["type"], item.get("name", "")): _entry(item) for item in self.abi}
        self._by_selector = {(kind, entry.digest[:4]): entry for (kind, _), entry in self._entries.items()}

    def creation(self, *args: Any) -> bytes:
        return self.bytecode + encode(self._entries["constructor", ""].inputs, args)

    def calldata(self, function: str, args: Sequence[Any]) -> bytes:
        entry = self._entries["function", function]
        return entry.digest[:4] + encode(entry.inputs, args)

    def result(self, function: str, data: bytes) -> Any:
        values = decode(self._entries["function", function].outputs, data)
        return values[0] if len(values) == 1 else values

    def decode(self, kind: str, data: bytes) -> tuple[str, tuple[Any, ...]] | None:
        """The name and arguments in a "function" call's or an "error"'s data; None if it is not ours."""
        entry = self._by_selector.get((kind, data[:4]))
        return entry and (entry.name, decode(entry.inputs, data[4:]))

    def topic(self, event: str) -> str:
        return "0x" + self._entries["event", event].digest.hex()

    def event(self, event: str, log: dict[str, Any]) -> tuple[Any, ...]:
        """A log's arguments. Our events all put the indexed ones first."""
        entry = self._entries["event", event]
        count = sum(entry.indexed)
        topics = b"".join(bytes.fromhex(topic[2:]) for topic in log["topics"][1:])
        data = bytes.fromhex(log["data"][2:])
        return decode(entry.inputs[:count], topics) + decode(entry.inputs[count:], data)


@cache
def artifact(contract: str) -> Artifact:
    """A contract as today's sources compile."""
    return Artifact(json.loads((_FOLDER / f"{contract}.json").read_bytes()))


def released_artifacts(contract: str) -> dict[str, Artifact]:
    """A contract as each release had it, by the name of the version's folder."""
    paths = {folder.name: folder / f"{contract}.json" for folder in _FOLDER.iterdir() if folder.is_dir()}
    return {name: Artifact(json.loads(path.read_bytes())) for name, path in paths.items() if path.is_file()}
