"""Atomic file writes, and the folder for what can be made again."""

import os
import secrets
from collections.abc import Iterable
from pathlib import Path


def cache_folder() -> Path:
    # Not `Path.home()`, which raises for a service's user without a home.
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "wattmesh")


def write_atomic(path: Path, content: str | bytes | Iterable[bytes], *, private: bool = False) -> None:
    """Replace `path` so that a crash or power cut leaves the old content or the new, never a mix.

    A `private` file has mode 0600 from its first byte.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}.tmp")
    descriptor = os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600 if private else 0o666)
    try:
        with os.fdopen(descriptor, "wb") as file:
            content = content.encode() if isinstance(content, str) else content
            file.writelines([content] if isinstance(content, bytes) else content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except BaseException:
        draft.unlink(missing_ok=True)
        raise
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)
