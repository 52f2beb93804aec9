"""The lock, and the refusal of Pythons that it does not cover."""

import os
import re
import shutil
import subprocess
import sys
import tomllib
import zipfile
from importlib import metadata
from pathlib import Path
from types import SimpleNamespace

import pytest
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet
from packaging.utils import canonicalize_name

from wattmesh.deploy import package
from wattmesh.deploy.requirements import python_problem, service_requirements
from wattmesh.deploy.survey import Survey
from wattmesh_core.errors import WattmeshError

CHECKOUT = Path(__file__).resolve().parents[2]
PYPROJECT = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())
LOCK = (CHECKOUT / "constraints.txt").read_text()
PINS = re.findall(r"^([\w-]+)==(\S+)", LOCK, re.MULTILINE)
SCRIPT = CHECKOUT / "orchestrator/wattmesh/deploy/requirements.py"


def run(*command, **options):
    return subprocess.run(command, capture_output=True, text=True, timeout=120, **options)


def test_the_lock_has_one_version_of_all_that_is_declared_and_no_address():
    pins = dict(PINS)
    assert len(pins) == len(PINS) == sum(not line.startswith("#") for line in LOCK.splitlines())
    assert "://" not in LOCK
    groups = [PYPROJECT["project"]["dependencies"], *PYPROJECT["dependency-groups"].values()]
    for wanted in (Requirement(line) for group in groups for line in group if isinstance(line, str)):
        pin = pins.get(canonicalize_name(wanted.name))
        assert pin, f"{wanted}: run `make lock`."
        assert pin in wanted.specifier, f"{wanted}: run `make lock`."


def test_the_tests_run_on_the_locked_versions():
    installed = {canonicalize_name(found.name): found.version for found in metadata.distributions()}
    assert {name: installed[name] for name, pin in PINS if installed.get(name, pin) != pin} == {}


def test_hosts_get_the_lock_and_what_docker_installs(tmp_path, monkeypatch):
    first = package.build_package(tmp_path)
    with zipfile.ZipFile(first.archive) as archive:
        assert archive.read("constraints.txt").decode() == LOCK
        hosts = set(map(Requirement, archive.read("requirements.txt").decode().splitlines()))
    docker = run(sys.executable, "-I", "-S", SCRIPT, CHECKOUT / "pyproject.toml", check=True)
    assert hosts == set(map(Requirement, docker.stdout.splitlines()))
    names = {wanted.name for wanted in hosts}
    assert {"cvxpy", "jinja2", "pandas", "ansible-core"} & names == {"cvxpy", "jinja2"}

    (tmp_path / "constraints.txt").write_text(LOCK.replace("numpy==", "numpy==1"))
    monkeypatch.setattr(package, "project_path", tmp_path.joinpath)
    second = package.build_package(tmp_path)
    assert second.libraries != first.libraries
    assert second.release != first.release


@pytest.mark.parametrize(
    ("line", "added"),
    [
        ("def chart():\n    from matplotlib.figure import Figure", {"matplotlib"}),
        ("from wattmesh.deploy import playbooks", {"ansible-core", "ansible-runner"}),
        ("if TYPE_CHECKING:\n    import pandas", set()),
    ],
)
def test_the_hosts_packages_follow_the_services_imports(tmp_path, line, added):
    own = tmp_path / "wattmesh" / "aggregator" / "status" / "page.py"
    own.parent.mkdir(parents=True)
    own.write_text(f"{(CHECKOUT / 'orchestrator' / own.relative_to(tmp_path)).read_text()}\n{line}\n")
    roots = [*CHECKOUT.glob("agents/wattmesh_*"), CHECKOUT / "orchestrator/wattmesh", tmp_path / "wattmesh"]
    names = [Requirement(each).name for each in PYPROJECT["project"]["dependencies"]]
    spared = set(names).difference(service_requirements(names, roots))
    large = {"ansible-core", "ansible-runner", "docker", "matplotlib", "pandas", "pyarrow"}
    assert spared & large == large - added


@pytest.mark.parametrize("minor", range(9, 16))
def test_the_check_and_the_package_accept_the_same_pythons(minor):
    accepted = f"3.{minor}" in SpecifierSet(PYPROJECT["project"]["requires-python"])
    assert (python_problem((3, minor)) is None) == accepted


def test_make_refuses_a_newer_python_before_it_makes_anything(tmp_path):
    python = tmp_path / "python3.15"
    program = (
        "import runpy, sys; sys.version_info = (3, 15); runpy.run_path(sys.argv.pop(), None, '__main__')"
    )
    python.write_text(f'#!/bin/sh\nexec {sys.executable} -I -c "{program}" "$2"\n')
    python.chmod(0o755)
    shutil.copy(CHECKOUT / "Makefile", tmp_path)
    for name in ("orchestrator", "quorum-patches", "pyproject.toml", "constraints.txt"):
        (tmp_path / name).symlink_to(CHECKOUT / name)
    done = run("make", "setup", f"PYTHON={python}", cwd=tmp_path, env={"PATH": os.environ["PATH"]})
    assert done.returncode == 2
    assert "needs Python 3.11 to 3.14, not 3.15" in done.stderr
    assert "make PYTHON=python3.14" in done.stderr
    assert not (tmp_path / ".venv").exists()


def test_a_host_with_a_newer_python_may_run_a_node_but_no_service():
    header = b"\x7fELF\x02" + bytes(13) + b"\xb7\x00"
    survey = Survey.model_construct(kernel="aarch64", elf_header=header.hex(), systemd=True, python=(3, 15))
    variables = SimpleNamespace(wattmesh_address="127.0.0.1", wattmesh_bandwidth_kbit=None)
    survey.check(SimpleNamespace(variables=variables, goquorum=None, has_python_package=False))
    with pytest.raises(WattmeshError, match=r"not 3\.15\. Use Raspberry Pi OS or Debian, 12 or 13"):
        survey.check(SimpleNamespace(variables=variables, goquorum=None, has_python_package=True))
