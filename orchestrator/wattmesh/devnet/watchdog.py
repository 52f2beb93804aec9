"""Cleans up after a temporary devnet whose owner died without the chance to, as by kill -9.

The watchdog leads the process group that the nodes join. While it lives, the group's number cannot pass to
anyone else, and no node can be missed. It runs this file as a script, on the standard library alone.
"""

import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path


def start_watchdog(directory: Path) -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        [sys.executable, "-I", "-S", __file__, str(os.getpid()), str(directory)],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        process_group=0,
    )


def _watch(owner: int, directory: Path) -> None:
    for number in (signal.SIGHUP, signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    # A pipe from the owner would stay open in any worker that it forked.
    while os.getppid() == owner:
        time.sleep(0.1)

    group = os.getpid()
    if os.fork():
        os.wait()  # Holds the group's number until the child, from outside it, kills the group.
        return
    os.setpgid(0, 0)
    os.killpg(group, signal.SIGKILL)
    for _ in range(50):  # A dying node may still add a file.
        time.sleep(0.1)
        shutil.rmtree(directory, ignore_errors=True)
        if not directory.exists():
            return


if __name__ == "__main__":
    _watch(int(sys.argv[1]), Path(sys.argv[2]))
