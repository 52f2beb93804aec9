"""Python packages for containers, which pip downloads on this machine."""

import platform
import sys
import tomllib

from tests.engine.host import CHECKOUT, cached, run

# What the base image runs: Python 3.11 on glibc 2.36. pip does not infer the older tags from the newest.
PYTHON_VERSION = "3.11"
PLATFORMS = ["manylinux2014", *(f"manylinux_2_{minor}" for minor in range(5, 37))]


def project_requirements():
    """What it takes to build and run Wattmesh's Python packages."""
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text(encoding="utf-8"))
    return [*project["project"]["dependencies"], *project["build-system"]["requires"]]


def wheelhouse(requirements=None):
    """A folder for `pip install --no-index --find-links`; by default, with `project_requirements()`."""
    wanted = sorted(requirements or project_requirements())

    def make(folder):
        target = [f"--platform={tag}_{platform.machine()}" for tag in PLATFORMS]
        target += [f"--python-version={PYTHON_VERSION}", "--only-binary=:all:"]
        run(sys.executable, "-m", "pip", "download", "--quiet", *target, "--dest", folder, *wanted)

    return cached("wheels", wanted, make)
