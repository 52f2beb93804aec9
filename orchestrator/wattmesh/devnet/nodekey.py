"""A node's key, which is both its name among peers and, for a validator, its vote."""

from pathlib import Path
from typing import Self

from wattmesh_core.account import Signer
from wattmesh_core.errors import InputError
from wattmesh_core.files import write_atomic


class NodeKey:
    def __init__(self, key: Signer) -> None:
        self._key, self.public_key, self.address = key, key.public_key, key.address

    @classmethod
    def generate(cls) -> Self:
        return cls(Signer())

    @classmethod
    def load(cls, path: Path) -> Self:
        try:
            secret = bytes.fromhex(path.read_text(encoding="ascii"))
            if len(secret) == 32:
                return cls(Signer(secret))
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}. Restore the node's key.") from None
        except ValueError:
            pass  # Its message could quote a part of the key.
        raise InputError(f"{path}: not a node key of 64 hexadecimal digits. Restore the node's key.")

    def save(self, path: Path) -> None:
        write_atomic(path, self._key.secret.hex(), private=True)


def enode_url(public_key: bytes, host: str, port: int) -> str:
    """The address under which peers dial a node. Discovery is off, hence `discport=0`."""
    if ":" in host:
        host = f"[{host}]"
    return f"enode://{public_key.hex()}@{host}:{port}?discport=0"
