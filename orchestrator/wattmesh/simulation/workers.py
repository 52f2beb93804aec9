"""A pool of worker processes that the simulated homes share."""

import os
import pkgutil
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable, Sequence
from multiprocessing.connection import Connection, Pipe, wait
from typing import Any, Self

from wattmesh_core.errors import WattmeshError

# Every core has a worker, so threads inside the numerical libraries would only get in each other's way.
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"), "1")
POLL_SECONDS = 0.25


class _Worker:
    """Started afresh rather than forked, so that it holds no data of homes but those it is sent."""

    def __init__(self, group: str) -> None:
        self.socket, theirs = Pipe()
        with theirs:
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", "wattmesh.simulation.workers", str(theirs.fileno()), group],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                env=os.environ | ONE_THREAD,
                start_new_session=True,  # Ctrl-C is for the parent, which then stops its workers.
            )

    def lost(self) -> WattmeshError:
        return WattmeshError(
            f"a worker process of the homes ended with status {self.process.wait()}. "
            "If memory ran out, use fewer --workers."
        )


class Workers:
    """Each of `count` processes holds a group of homes, of the class named. With 0, this one does."""

    def __init__(self, count: int, group: str = "wattmesh.simulation.homes:HomeGroup") -> None:
        self._workers = [_Worker(group) for _ in range(count)]
        self._group = None if count else pkgutil.resolve_name(group)()
        self._owed = 0

    def __len__(self) -> int:
        return max(1, len(self._workers))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for worker in self._workers:
            worker.process.kill()
        for worker in self._workers:
            worker.process.communicate()
            worker.socket.close()

    def hint(self, method: str) -> None:
        """Have each worker begin a call whose result nobody needs."""
        self._send(method, [()] * len(self._workers))
        self._owed += 1

    def call_all(self, method: str, *args: Any) -> list[Any]:
        return self.call_each(method, [args] * len(self))

    def call_each(
        self, method: str, arguments: Sequence[tuple[Any, ...]], meanwhile: Callable[[], None] = lambda: None
    ) -> list[Any]:
        """Call every HomeGroup at once, each with its own arguments. `meanwhile` runs now and then."""
        if self._group:
            return [getattr(self._group, method)(*arguments[0])]
        for _ in range(self._owed):
            self._gather(meanwhile)
        self._owed = 0
        self._send(method, arguments)
        return self._gather(meanwhile)

    def _send(self, method: str, arguments: Sequence[tuple[Any, ...]]) -> None:
        for worker, args in zip(self._workers, arguments, strict=True):
            try:
                worker.socket.send((method, args))
            except OSError:
                raise worker.lost() from None

    def _gather(self, meanwhile: Callable[[], None]) -> list[Any]:
        replies: dict[_Worker, Any] = {}
        while busy := [worker for worker in self._workers if worker not in replies]:
            ready = wait([worker.socket for worker in busy], POLL_SECONDS)
            if not ready:
                meanwhile()
            for worker in (worker for worker in busy if worker.socket in ready):
                try:
                    replies[worker] = worker.socket.recv()
                except (EOFError, OSError):
                    raise worker.lost() from None
                if isinstance(replies[worker], Exception):
                    raise replies[worker]
        return [replies[worker] for worker in self._workers]


def _exit_with_parent() -> None:
    """Standard input closes when the parent ends, however it ends and whatever this process is doing."""
    os.read(0, 1)
    os._exit(0)


def _serve(parent: Connection, kind: str) -> None:
    """A worker's life: it holds one HomeGroup, and carries out the calls that arrive."""
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    group = pkgutil.resolve_name(kind)()
    try:
        while True:
            method, args = parent.recv()
            try:
                reply = getattr(group, method)(*args)
            except WattmeshError as error:
                reply = WattmeshError(str(error))
            except Exception:
                reply = RuntimeError(f"a worker failed:\n{traceback.format_exc()}")
            parent.send(reply)
    except (EOFError, OSError):
        os._exit(0)


if __name__ == "__main__":
    _serve(Connection(int(sys.argv[1])), sys.argv[2])
