"""The Pythons that Wattmesh runs on, and the packages that its services need.

make, pip and Docker run this file before anything is installed, on any Python, so it imports nothing of ours.
As a script it refuses an unsupported Python and, given a pyproject.toml, prints the services' requirements.
"""

from __future__ import annotations

import re
import sys
from collections.abc import Iterable

OLDEST_PYTHON, NEWEST_PYTHON = (3, 11), (3, 14)
"""As `requires-python` says. `make lock` proves that each has wheels of all the dependencies."""
_NOT_FOR_SERVICES = {
    *("ansible-core", "ansible-runner", "docker", "python-dotenv"),
    *("matplotlib", "pandas", "pyarrow"),
}
"""For deployment, charts, data frames and large imports."""


def python_problem(version: tuple[int, int]) -> str | None:
    if OLDEST_PYTHON <= version <= NEWEST_PYTHON:
        return None
    return "Wattmesh needs Python {}.{} to {}.{}, not {}.{}.".format(*OLDEST_PYTHON, *NEWEST_PYTHON, *version)


def service_requirements(dependencies: Iterable[str]) -> list[str]:
    return sorted(line for line in dependencies if re.split(r"[^\w-]", line)[0] not in _NOT_FOR_SERVICES)


if __name__ == "__main__":
    if problem := python_problem(sys.version_info[:2]):
        newest = "{}.{}".format(*NEWEST_PYTHON)
        print(
            f"{problem} Install one (`uv python install {newest}` does), and use it:\n"
            f"  make:    rm -rf .venv && make PYTHON=python{newest} ...\n"
            f"  pip:     python{newest} -m venv venv && venv/bin/pip install ...\n"
            f"  Docker:  WATTMESH_PYTHON_IMAGE=python:{newest}-slim-bookworm in docker/.env",
            file=sys.stderr,
        )
        sys.exit(2)
    for path in sys.argv[1:]:
        import tomllib

        with open(path, "rb") as file:
            print(*service_requirements(tomllib.load(file)["project"]["dependencies"]), sep="\n")
