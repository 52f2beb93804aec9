"""A checkpoint: all that an audit knew at its end, so that the next one checks only the blocks since.

It is a cache, of use only to the code that wrote it. Any other version starts again from the genesis.
"""

import hashlib
import io
import pickle
import zlib
from dataclasses import dataclass
from enum import Enum
from functools import cache
from pathlib import Path
from typing import Any

import wattmesh_core
from wattmesh.audit.communities import Communities
from wattmesh.audit.header import Header
from wattmesh.audit.validators import ValidatorSet
from wattmesh_core.errors import InputError, file_errors
from wattmesh_core.files import write_atomic

MAGIC = b"wattmesh audit checkpoint 1\n"
_CODE = ("wattmesh.audit.", "wattmesh.twin.", "wattmesh_core.market.", "wattmesh_core.chain.artifact")
_PLAIN = {
    "builtins": ("int", "list", "set", "dict", "bytes", "tuple"),
    "collections": ("Counter", "defaultdict", "deque"),
    "numpy": ("dtype", "ndarray"),
    "numpy._core.multiarray": ("_reconstruct", "scalar"),
    "numpy._core.numeric": ("_frombuffer",),
}


@dataclass
class Checkpoint:
    subject: tuple[Any, ...]
    """The chain and the options that it holds for."""
    head: Header
    validator_set: ValidatorSet
    communities: Communities
    transactions: int

    def save(self, path: Path) -> None:
        _Writer(data := io.BytesIO()).dump(self)
        with file_errors(path, "Correct --checkpoint.", cannot_be="written"):
            write_atomic(path, [MAGIC, _fingerprint(), zlib.compress(data.getbuffer(), 1)], private=True)

    @staticmethod
    def load(path: Path, subject: tuple[Any, ...]) -> "Checkpoint | None":
        """None if there is none yet, or if another version wrote it."""
        try:
            content = path.read_bytes()
        except FileNotFoundError:
            return None
        except OSError as error:
            raise InputError(f"{path}: cannot be read ({error.strerror}). Correct --checkpoint.") from None
        if not content.startswith(MAGIC[:-2]):
            raise InputError(f"{path}: exists, and is no checkpoint. Choose another name.")
        if not content.startswith(prefix := MAGIC + _fingerprint()):
            return None
        try:
            found: Checkpoint = _Reader(io.BytesIO(zlib.decompress(content[len(prefix) :]))).load()
        except (zlib.error, pickle.UnpicklingError):
            raise InputError(
                f"{path}: is damaged. Remove it, and the audit starts from the genesis."
            ) from None
        if found.subject != subject:
            raise InputError(f"{path}: is of another chain, --community or --epoch. Choose another name.")
        return found


class _Writer(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        """Debian 12's Python would write an enum with `getattr`, which `_Reader` must refuse."""
        return (type(value), (value.value,)) if isinstance(value, Enum) else NotImplemented


class _Reader(pickle.Unpickler):
    """It builds only the audit's own records and plain containers."""

    def find_class(self, module: str, name: str) -> Any:
        if name in _PLAIN.get(module, ()):
            return super().find_class(module, name)
        if module.startswith(_CODE) and "." not in name:
            found = super().find_class(module, name)
            if isinstance(found, type) and found.__module__ == module and found is not _Reader:
                return found
        raise pickle.UnpicklingError(f"{module}.{name}")


@cache
def _fingerprint() -> bytes:
    """Of the code whose objects a checkpoint holds."""
    ours, core = Path(__file__).parents[1], Path(wattmesh_core.__path__[0])
    digest = hashlib.sha256()
    for folder in (ours / "audit", ours / "twin", core / "market", core / "chain"):
        for path in sorted([*folder.rglob("*.py"), *folder.rglob("*.json")]):
            digest.update(path.read_bytes())
    return digest.digest()
