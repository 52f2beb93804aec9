"""A home's whole bill for a day: the lines for its energy, and the community's charges on top."""

from collections.abc import Sequence
from typing import NamedTuple

from eth_hash.auto import keccak

from wattmesh_core.market.commitment import statement_digest
from wattmesh_core.market.statement import Statement, Usage


class Surcharges(NamedTuple):
    fee: int = 0
    standing_charge: int = 0
    vat: int = 0


class Invoice(NamedTuple):
    usage: Usage
    lines: Statement
    surcharges: Surcharges = Surcharges()

    @property
    def total(self) -> int:
        return self.lines.total + sum(self.surcharges)

    def named(self) -> dict[str, int]:
        """Every line by its name. A bill without surcharges has the lines of version 1."""
        return self.lines._asdict() | (self.surcharges._asdict() if any(self.surcharges) else {})

    def digest(self, salt: bytes) -> bytes:
        return statement_digest(salt, tuple(self.named().values()))


def joint_digest(digests: Sequence[bytes]) -> bytes:
    """The note of a posting for the days with these digests."""
    return digests[0] if len(digests) == 1 else keccak(b"".join(digests))
