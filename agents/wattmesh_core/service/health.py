"""A service's lock on its state folder, and its heartbeat there. Reading one imports nothing heavy."""

import fcntl
import json
import logging
import os
import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from wattmesh_core.errors import InputError, WattmeshError, file_errors

VERSION = 1
BEAT_SECONDS = 10
SILENT_SECONDS = 60
MEMORY = Path("/dev/shm")
_LOCK_TRIES = 10

log = logging.getLogger("wattmesh")


def log_to_stderr() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%d %H:%M:%S"))
    log.handlers = [handler]
    log.setLevel(logging.INFO)


class Heartbeat:
    """A beat is worth nothing after a power cut, and would wear an SD card. So health.json in the state
    folder is a link to a file in memory, wherever the system has a place for one."""

    def __init__(self, folder: Path, service: str) -> None:
        self._link, self._service = folder / "health.json", service
        place = folder.stat()
        self._prefix = f"wattmesh-{os.getuid()}-{place.st_dev}-{place.st_ino}-"
        self._path: Path | None = None
        self._last: dict[str, Any] | None = None
        self._last_at = 0.0

    def beat(self, *, chain: bool, **facts: Any) -> None:
        beat = {"version": VERSION, "service": self._service, "chain": chain, **facts}
        if beat != self._last or time.monotonic() - self._last_at > BEAT_SECONDS:
            # A user's logout may empty that place.
            if self._path is None or not self._path.parent.exists():
                self._path = self._make_place()
            draft = self._path.with_suffix(".tmp")
            draft.write_text(json.dumps(beat | {"at": time.time()}))
            draft.replace(self._path)
            self._last, self._last_at = beat, time.monotonic()

    def close(self) -> None:
        """Also clears away what a killed service has left."""
        self._link.unlink(missing_ok=True)
        for folder in MEMORY.glob(f"{self._prefix}*"):
            shutil.rmtree(folder, ignore_errors=True)

    def _make_place(self) -> Path:
        self.close()
        with suppress(OSError):
            path = Path(tempfile.mkdtemp(prefix=self._prefix, dir=MEMORY), self._link.name)
            self._link.symlink_to(path)
            return path
        return self._link


class Fault:
    """A lasting fault, such as a lost connection. It is logged once, and so is its end."""

    def __init__(self, recovered: str) -> None:
        self._recovered = recovered
        self.message: str | None = None

    def report(self, error: object) -> None:
        if str(error) != self.message:
            log.warning("%s", error)
        self.message = str(error)

    def clear(self) -> None:
        if self.message:
            log.info("%s", self._recovered)
        self.message = None


@contextmanager
def lock_state_dir(folder: Path, service: str) -> Iterator[Heartbeat]:
    """Lock `folder` against other services. The kernel lets go of it, however the process ends."""
    with file_errors(folder, "Correct `state_dir`.", cannot_be="written"):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        lock = os.open(folder / "lock", os.O_RDWR | os.O_CREAT, 0o600)
    try:
        # A health check holds the lock for a moment.
        for _ in range(_LOCK_TRIES):
            if _take(lock, fcntl.LOCK_EX):
                break
            time.sleep(0.1)
        else:
            raise InputError(
                f"{folder}: another service runs here. Stop it, or give this one its own `state_dir`."
            )
        with closing(Heartbeat(folder, service)) as heartbeat:
            heartbeat.close()
            yield heartbeat
    except OSError as error:
        raise WattmeshError(
            f"{error.filename or folder}: {error.strerror}. Check space and rights."
        ) from None
    finally:
        os.close(lock)


def last_beat(folder: Path) -> dict[str, Any]:
    """Raises WattmeshError unless a service runs in `folder` and has shown life lately."""
    try:
        with (folder / "lock").open() as lock:
            if _take(lock.fileno(), fcntl.LOCK_SH):
                raise WattmeshError(f"{folder}: the service is not running. Start it.")
        beat: dict[str, Any] = json.loads((folder / "health.json").read_bytes())
    except (OSError, ValueError):
        raise WattmeshError(
            f"{folder}: no heartbeat can be read. Give a running service's `state_dir`, as its user."
        ) from None
    if (silence := time.time() - beat["at"]) > SILENT_SECONDS:
        raise WattmeshError(f"{folder}: the service has been silent for {silence:.0f} s. Restart it.")
    return beat


def _take(descriptor: int, kind: int) -> bool:
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
