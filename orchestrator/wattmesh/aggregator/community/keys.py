"""The aggregator's key, and the history that lies beside it once it has been replaced."""

from pathlib import Path
from typing import NamedTuple

from pydantic import Field

from wattmesh_core.account import Address, Signer, created_address
from wattmesh_core.service.state import File, Stored


class KeyHistory(Stored):
    """What a later key cannot tell: the community that the first one founded, and what opens old reports."""

    registry: Address
    sealing_secrets: dict[Address, bytes] = Field(default_factory=dict)
    """Of the retired keys, oldest first. They can sign nothing."""


def history_file(key_file: Path) -> File[KeyHistory]:
    return File(key_file.with_name(key_file.name + ".history"), KeyHistory)


class Keys(NamedTuple):
    signer: Signer
    history: KeyHistory

    @classmethod
    def load(cls, key_file: Path) -> "Keys":
        signer = Signer.load(key_file)
        history = history_file(key_file).load()
        return cls(signer, history or KeyHistory(registry=created_address(signer.address, 0)))

    @property
    def secret(self) -> bytes:
        """Every sealing secret, newest first."""
        known = self.history.sealing_secrets | {self.signer.address: self.signer.sealing_secret}
        return b"".join(reversed(known.values()))
