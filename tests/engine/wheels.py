"""Python packages for containers, which pip downloads on this machine."""

import platform
import sys

from tests.engine.host import CHECKOUT, cached, run

LOCK = CHECKOUT / "constraints.txt"
# Debian 12 has glibc 2.36. pip does not infer the older tags from the newest.
PLATFORMS = ["manylinux2014", *(f"manylinux_2_{minor}" for minor in range(5, 37))]


def wheelhouse(python="3.11"):
    """A folder for `pip install --find-links`, with the services' libraries as locked.

    Docker's build also needs hatchling, and the first release coincurve.
    """
    script = CHECKOUT / "orchestrator/wattmesh/deploy/requirements.py"
    needed = run(sys.executable, "-I", script, CHECKOUT / "pyproject.toml")
    wanted = sorted([*needed.stdout.splitlines(), "hatchling", "coincurve"])

    def make(folder):
        target = [f"--platform={tag}_{platform.machine()}" for tag in PLATFORMS]
        target += [f"--python-version={python}", "--only-binary=:all:", f"--constraint={LOCK}"]
        run(sys.executable, "-m", "pip", "download", "--quiet", *target, "--dest", folder, *wanted)

    return cached("wheels", (wanted, python, LOCK.read_text()), make)
