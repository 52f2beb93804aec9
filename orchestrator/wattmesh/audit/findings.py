"""The two ways in which an audit fails."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from rlp.exceptions import RLPException

from wattmesh_core.errors import WattmeshError

MAX_SHOWN = 200


class FindingError(WattmeshError):
    """A failed check. Its block and transaction are filled in by the callers that know them."""

    def __init__(self, what: str, transaction: str | None = None) -> None:
        super().__init__(what)
        self.what, self.transaction = what, transaction
        self.block: int | None = None

    def __str__(self) -> str:
        transaction = f", transaction {self.transaction}" if self.transaction else ""
        return f"block {self.block}{transaction}: {self.what}"

    def as_json(self) -> dict[str, Any]:
        return {"block": self.block, "transaction": self.transaction, "what": self.what}


class MismatchError(FindingError):
    """The node's record is false."""


class CannotFollowError(FindingError):
    """A community's record may be true, but the audit cannot tell from here on."""


@contextmanager
def at(block: int, transaction: str | None = None) -> Iterator[None]:
    try:
        yield
    except FindingError as finding:
        finding.block = block if finding.block is None else finding.block
        finding.transaction = finding.transaction or transaction
        raise


@contextmanager
def reading(what: str) -> Iterator[None]:
    """Whatever a node sends may be of any shape."""
    try:
        yield
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError, RLPException) as error:
        raise MismatchError(f"{what} is missing or malformed ({shown(error)})") from error


def expect(what: str, given: object, computed: object, source: str = "recomputed") -> None:
    if given != computed:
        raise MismatchError(f"{what} differs: the node gives {shown(given)}; {source}: {shown(computed)}")


def shown(value: object) -> str:
    if isinstance(value, bytes):
        text = "0x" + value.hex()
    elif isinstance(value, tuple | list):
        text = f"({', '.join(map(shown, value))})"
    else:
        text = value if isinstance(value, str) and value.isprintable() else repr(value)
    return text if len(text) <= MAX_SHOWN else text[:MAX_SHOWN] + "..."
