"""A node's key, which is both its name among peers and, for a validator, its vote."""

from contextlib import suppress
from pathlib import Path

from wattmesh_core.account import Signer
from wattmesh_core.errors import InputError, file_errors


def load_key(path: Path) -> Signer:
    # A ValueError's message could quote a part of the key.
    with file_errors(path, "Restore the node's key."), suppress(ValueError):
        secret = bytes.fromhex(path.read_text(encoding="ascii"))
        if len(secret) == 32:
            return Signer(secret)
    raise InputError(f"{path}: not a node key of 64 hexadecimal digits. Restore the node's key.")


def enode_url(public_key: bytes, host: str, port: int) -> str:
    """The address under which peers dial a node. Discovery is off, hence `discport=0`."""
    if ":" in host:
        host = f"[{host}]"
    return f"enode://{public_key.hex()}@{host}:{port}?discport=0"
