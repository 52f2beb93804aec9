"""Commands on this machine, and a cache that outlives the checkout."""

import fcntl
import hashlib
import os
import shlex
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).resolve().parents[2]


def require(root=False, **packages):
    """Skips the test, or fails it in CI, unless each command is there. `require(dockerd="docker.io")`."""
    report = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
    if root and os.geteuid() != 0:
        report("This test needs root.")
    if missing := sorted({package for command, package in packages.items() if not shutil.which(command)}):
        report(f"This test needs: apt-get install {' '.join(missing)}")


def run(*command, check=True, timeout=900, **options):
    """Like subprocess.run, with text captured, and shown if the command fails."""
    words = [str(word) for word in command]
    if "input" not in options:
        options.setdefault("stdin", subprocess.DEVNULL)
    result = subprocess.run(words, capture_output=True, text=True, timeout=timeout, **options)
    if check and result.returncode != 0:
        output = f"{result.stdout[-4000:]}\n{result.stderr[-4000:]}"
        raise AssertionError(f"{shlex.join(words)} exited with {result.returncode}:\n{output}")
    return result


def side_by_side(*jobs):
    """The results of functions that run at once. For downloads, which mostly wait."""
    with ThreadPoolExecutor(len(jobs)) as pool:
        return list(pool.map(lambda job: job(), jobs))


def cached(name, inputs, make):
    """The folder that `make(folder)` filled for these inputs: made once, and never seen half done."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "wattmesh-tests"
    cache.mkdir(parents=True, exist_ok=True)
    folder = cache / f"{name}-{hashlib.sha256(repr(inputs).encode()).hexdigest()[:12]}"
    with folder.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not folder.exists():
            draft = folder.with_suffix(".draft")
            shutil.rmtree(draft, ignore_errors=True)
            draft.mkdir()
            make(draft)
            draft.rename(folder)
    return folder
