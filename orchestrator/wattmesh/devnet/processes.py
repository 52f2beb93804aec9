"""Starts, finds and ends node processes. A number that has passed to another process is never signalled."""

import itertools
import signal
import subprocess
import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import psutil

from wattmesh_core.errors import WattmeshError

_GRACE_SECONDS = 30


class Processes:
    def __init__(self, group: int | None = None) -> None:
        """Processes join `group`. Without one, each gets its own session and outlives the terminal."""
        self._group = group
        self._children: dict[int, subprocess.Popen[bytes]] = {}

    def spawn(
        self, command: Sequence[str], environment: Mapping[str, str], log: Path
    ) -> subprocess.Popen[bytes]:
        with log.open("ab") as output:
            child = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                env=environment,
                process_group=self._group,
                start_new_session=self._group is None,
            )
        self._children[child.pid] = child
        return child

    def find(self, pid: int | None, datadir: Path) -> psutil.Process | None:
        """The process `pid`, if it runs the node of `datadir`.

        A node is known by its command line. Its start time would not do: that shifts when a board with no
        battery sets its clock.
        """
        if pid is None:
            return None
        self._reap()
        with suppress(psutil.Error):
            process = psutil.Process(pid)
            if pid in self._children or ("--datadir", str(datadir)) in itertools.pairwise(process.cmdline()):
                return process
        return None

    def end(self, processes: Iterable[psutil.Process], *, gently: bool) -> None:
        """Returns when all have let go of their ports and files. `gently` tries SIGTERM first."""
        left = list(processes)
        for number in (signal.SIGTERM, signal.SIGKILL) if gently else (signal.SIGKILL,):
            for process in left:
                with suppress(psutil.NoSuchProcess):
                    process.send_signal(number)
            deadline = time.monotonic() + _GRACE_SECONDS
            while (left := [p for p in left if not _has_ended(p)]) and time.monotonic() < deadline:
                time.sleep(0.005)
        self._reap()
        if left:
            raise WattmeshError(
                f"Process {left[0].pid} does not end, even on SIGKILL. Its disk may be stuck."
            )

    def _reap(self) -> None:
        self._children = {pid: child for pid, child in self._children.items() if child.poll() is None}


def _has_ended(process: psutil.Process) -> bool:
    try:
        # The first thread turns zombie while the others still hold the files.
        return not process.is_running() or (
            process.status() == psutil.STATUS_ZOMBIE and process.num_threads() <= 1
        )
    except psutil.NoSuchProcess:
        return True
