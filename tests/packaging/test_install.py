"""Installs Wattmesh as a user would, outside the checkout, and runs the demo there."""

import json
import os
import shutil
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

import pytest

pytestmark = pytest.mark.install

CHECKOUT = Path(__file__).resolve().parents[2]
PATH_WITHOUT_GO = os.pathsep.join(
    folder for folder in os.get_exec_path() if not shutil.which("go", path=folder)
)


def run(*command, cwd, **variables):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"} | variables
    result = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True, timeout=3600)
    assert result.returncode == 0, result.stdout[-4000:] + result.stderr[-4000:]
    return result.stdout


def install(requirement, folder, **variables):
    run(sys.executable, "-m", "venv", "venv", cwd=folder)
    options = ["--no-compile", "--constraint", CHECKOUT / "constraints.txt"]
    run(folder / "venv/bin/pip", "install", *options, requirement, cwd=folder, **variables)


def assert_demo_runs_on_chain(folder):
    output = run(
        folder / "venv/bin/wattmesh", "demo", "--days", "1", "--json", cwd=folder, PATH=PATH_WITHOUT_GO
    )
    result = json.loads(output)
    assert result["converged"] is True
    assert result["chain"]["blocks"] > 0


@pytest.fixture(scope="module")
def dist(tmp_path_factory):
    """An sdist, and the wheel that is built from it."""
    folder = tmp_path_factory.mktemp("dist")
    run(sys.executable, "-m", "build", "--installer", "uv", "--outdir", folder, CHECKOUT, cwd=folder)
    return folder


def test_the_sdist_has_sources_and_nothing_built(dist):
    with tarfile.open(next(dist.glob("*.tar.gz"))) as sdist:
        names = [name.partition("/")[2] for name in sdist.getnames()]
    assert {"LICENSE", "quorum-patches/go.sum", "contracts/package.json"} <= set(names)
    assert not [name for name in names if "node_modules" in name or "/bin/" in name]


def test_the_wheel_is_for_this_platform_and_has_the_node(dist):
    path = next(dist.glob("*.whl"))
    assert not path.name.endswith("-any.whl")
    with zipfile.ZipFile(path) as wheel:
        assert (wheel.getinfo("wattmesh/bin/wattmesh-node").external_attr >> 16) & 0o111
        assert (
            wheel.read("wattmesh/deploy/shipped/constraints.txt")
            == (CHECKOUT / "constraints.txt").read_bytes()
        )


def test_the_demo_runs_from_a_wheel(dist, tmp_path):
    install(next(dist.glob("*.whl")), tmp_path, PATH=PATH_WITHOUT_GO)
    assert_demo_runs_on_chain(tmp_path)


def test_the_demo_runs_from_a_git_url_on_a_machine_whose_go_is_too_old(tmp_path):
    """Installs the last commit. The build has to bring its own Go."""
    old_go = tmp_path / "old" / "go"
    old_go.parent.mkdir()
    old_go.write_text('#!/bin/sh\ntest "$*" = "env GOVERSION" && echo go1.19.8\n')
    old_go.chmod(0o755)
    path = f"{old_go.parent}{os.pathsep}{os.environ['PATH']}"
    # Another Go shares nothing with this machine's cache. So spare it the profile and Pebble's unused zstd.
    flags = f"{os.environ.get('GOFLAGS', '')} -pgo=off -tags=pebblegozstd"
    install(f"git+{CHECKOUT.as_uri()}", tmp_path, PATH=path, GOFLAGS=flags)
    assert_demo_runs_on_chain(tmp_path)
