"""An installation of Wattmesh, the release's or today's, used from outside as a user would."""

import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import tomllib
from importlib.metadata import distributions
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

CHECKOUT = Path(__file__).resolve().parents[2]
CACHE = CHECKOUT / "build" / "releases"
PACKAGES = ("agents", "orchestrator")


class Install:
    """The source tree at `root`, on this environment's libraries.

    Short commands all run in one process of driver.py, which spares the seconds that their imports take.
    """

    def __init__(self, root):
        self.root = root
        self.node = root / "orchestrator" / "wattmesh" / "bin" / "wattmesh-node"
        self.environment = os.environ | {"PYTHONPATH": os.pathsep.join(str(root / name) for name in PACKAGES)}
        self._driver = subprocess.Popen(
            [sys.executable, "-P", Path(__file__).with_name("driver.py"), root],
            env=self.environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )

    def ask(self, function, folder, *args):
        """Call a function of driver.py, with `folder` as the working directory."""
        print(json.dumps([function, folder, args], default=str), file=self._driver.stdin, flush=True)
        answer = json.loads(self._driver.stdout.readline() or '{"error": "The driver has ended."}')
        assert "error" not in answer, f"{function}{args} in {self.root}:\n{answer['error']}"
        return answer["result"]

    def attempt(self, folder, *words):
        """The exit status, output and messages of `wattmesh WORDS`."""
        return self.ask("command", folder, *map(str, words))

    def json(self, folder, *words):
        """What `wattmesh WORDS --json` prints. It must succeed."""
        status, output, messages = self.attempt(folder, *words, "--json")
        assert status == 0, f"wattmesh {' '.join(map(str, words))} in {self.root}:\n{output}{messages}"
        return json.loads(output)

    def start(self, folder, log, *words):
        """`wattmesh WORDS` as a process of its own."""
        command = [sys.executable, "-P", "-m", "wattmesh", *words]
        with log.open("a") as file:
            return subprocess.Popen(command, cwd=folder, env=self.environment, stdout=file, stderr=file)

    def close(self):
        self._driver.terminate()
        self._driver.communicate()


def unpack(commit):
    """The folder with a commit's files and its own node. It is made once."""
    root = CACHE / commit
    if not root.exists():
        archive = subprocess.run(["git", "-C", CHECKOUT, "archive", commit], capture_output=True)
        if archive.returncode:
            pytest.fail(
                f"The released commit {commit} is not in the history of {CHECKOUT}. "
                "Use a full clone, or run `git fetch --unshallow`.",
                pytrace=False,
            )
        CACHE.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=CACHE) as scratch:
            draft = Path(scratch) / commit
            with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
                # Early Python 3.11 has no filters.
                files.extraction_filter = getattr(tarfile, "data_filter", None)
                files.extractall(draft)
            subprocess.run([sys.executable, draft / "orchestrator" / "hatch_build.py"], check=True)
            draft.rename(root)
    _check_libraries(root)
    return root


def _check_libraries(root):
    needed = tomllib.loads((root / "pyproject.toml").read_text("utf-8"))["project"]["dependencies"]
    installed = {canonicalize_name(each.name) for each in distributions()}
    if absent := [line for line in needed if canonicalize_name(Requirement(line).name) not in installed]:
        pytest.fail(
            f"The release needs {absent}. Add them to the dev group in pyproject.toml.", pytrace=False
        )


def copy_of_today(root):
    for name in PACKAGES:
        shutil.copytree(CHECKOUT / name, root / name)
    return root
