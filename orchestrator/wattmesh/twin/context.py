"""What the twin's contracts share."""

from collections import defaultdict
from typing import Any

from wattmesh_core.account import Address
from wattmesh_core.market.records import Part


class RefusedError(Exception):
    """The contract would revert, with the custom error of this name."""


def require(condition: object, error: str) -> None:
    if not condition:
        raise RefusedError(error)


class Context:
    """The transaction under way, and the events so far."""

    def __init__(self) -> None:
        self.sender: Address = ""
        self.timestamp = self.block = 0
        self.events: defaultdict[tuple[Part, str], list[tuple[Any, ...]]] = defaultdict(list)

    def emit(self, part: Part, event: str, *args: Any) -> None:
        self.events[part, event].append(args)
