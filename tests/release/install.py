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
NODE = "orchestrator/wattmesh/bin/wattmesh-node"
PROFILE = CHECKOUT / "quorum-patches" / "cmd" / "wattmesh-node" / "default.pgo"
# Each released commit, oldest first, and the version of the newest community that it founds.
RELEASES = {"1d024c9": 1, "3e7044f": 2}
OLDEST, *_, NEWEST = RELEASES


def only(commit):
    """Runs a test on one release.

    The newest is enough where no stored file is read, since it has passed the same test against the others.
    """

    def narrow(test):
        test.only_release = commit
        return test

    return narrow


class Install:
    """The source tree at `root`, on this environment's libraries.

    Short commands all run in one process of driver.py, which spares the seconds that their imports take.
    """

    def __init__(self, root, version=None):
        self.root, self.version, self.node = root, version, root / NODE
        (self.artifacts,) = root.glob("agents/*/chain/artifacts")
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
    """The folder with a commit's files and its node. It is made once."""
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
            draft.rename(root)
    _check_libraries(root)
    _provide_node(root)
    return root


def _provide_node(root):
    """A link to today's node for as long as the sources are the same, and from then on a build."""
    node = root / NODE
    if has_todays_node(root):
        if not node.exists():
            node.parent.mkdir(exist_ok=True)
            node.unlink(missing_ok=True)
            node.symlink_to(os.path.relpath(CHECKOUT / NODE, node.parent))
    elif node.is_symlink() or not node.exists():
        # Go reuses a compiled library only under the same profile. A -pgo in GOFLAGS comes later, and wins.
        flags = subprocess.check_output(["go", "env", "GOFLAGS"], text=True).strip()
        environment = os.environ | {"GOFLAGS": f"'-pgo={PROFILE}' {flags}"}
        subprocess.run(
            [sys.executable, root / "orchestrator" / "hatch_build.py"], env=environment, check=True
        )


def has_todays_node(root):
    return _go_sources(root) == _go_sources(CHECKOUT)


def _go_sources(root):
    files = (path for path in (root / "quorum-patches").rglob("*") if path.is_file())
    return {
        path.relative_to(root): path.read_bytes()
        for path in files
        if not (path.name.endswith(("_test.go", ".md")) or "testdata" in path.parts)
    }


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
