"""The contracts that the audit can follow: today's, and those of every release."""

from functools import cache
from typing import Any, NamedTuple

from eth_utils.abi import event_abi_to_log_topic, function_abi_to_4byte_selector

from wattmesh.audit.calldata import WORD, CallKind, MalformedError, decode
from wattmesh.audit.findings import MismatchError
from wattmesh.audit.transactions import Log, data
from wattmesh.twin.community import MARKETS
from wattmesh_core.chain.artifact import Artifact, artifact, released_artifacts
from wattmesh_core.chain.community import CONTRACTS
from wattmesh_core.market.records import Part


class Function(NamedTuple):
    name: str
    inputs: tuple[CallKind, ...]
    writes: bool


class Event(NamedTuple):
    part: Part
    name: str
    args: tuple[Any, ...]


class Contract:
    def __init__(self, part: Part, compiled: Artifact, protocol: str = "") -> None:
        self.part, self.protocol, self.artifact = part, protocol, compiled
        self.functions = {
            function_abi_to_4byte_selector(item): Function(
                item["name"], _kinds(item), item["stateMutability"] not in ("view", "pure")
            )
            for item in compiled.abi
            if item["type"] == "function"
        }
        self._events = {
            event_abi_to_log_topic(item): (item["name"], _kinds(item, True), _kinds(item, False))
            for item in compiled.abi
            if item["type"] == "event"
        }

    def event(self, log: Log) -> Event:
        """Our events all put their indexed arguments first."""
        try:
            name, indexed, plain = self._events[log.topics[0]]
            return Event(self.part, name, decode(indexed, b"".join(log.topics[1:])) + decode(plain, log.data))
        except (LookupError, MalformedError):
            raise MismatchError(f"it has a log that the {self.part} contract cannot emit") from None


def _kinds(item: dict[str, Any], indexed: bool = False) -> tuple[CallKind, ...]:
    return tuple(CallKind.of(field) for field in item["inputs"] if field.get("indexed", False) == indexed)


@cache
def _ours() -> list[Contract]:
    kinds: list[tuple[Part, str, str]] = [(part, name, "") for part, name in CONTRACTS.items()]
    kinds += [("market", f"{protocol.capitalize()}Market", protocol) for protocol in MARKETS]
    return [
        Contract(part, compiled, protocol)
        for part, name, protocol in kinds
        for compiled in (artifact(name), *released_artifacts(name).values())
    ]


def recognise(creation: bytes) -> tuple[Contract, bytes] | None:
    """The contract that this code creates, and its constructor's one argument."""
    for contract in _ours():
        code = contract.artifact.bytecode
        if creation.startswith(code) and len(creation) >= len(code) + WORD:
            return contract, creation[len(code) : len(code) + WORD]
    return None


@cache
def linked_topic() -> bytes:
    return data(artifact(CONTRACTS["registry"]).topic("Linked"))
