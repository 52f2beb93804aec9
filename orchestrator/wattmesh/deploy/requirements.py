"""The Pythons that Wattmesh runs on, and the packages that its services need.

make, pip and Docker run this file before anything is installed, on any Python, so it imports nothing of ours.
As a script it refuses an unsupported Python and, given a pyproject.toml, prints the services' requirements.
"""

from __future__ import annotations

import ast
import re
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

OLDEST_PYTHON, NEWEST_PYTHON = (3, 11), (3, 14)
"""As `requires-python` says. `make lock` proves that each has wheels of all the dependencies."""
_COMMANDS = "agent aggregator audit clock_command health key override statement status"
_RUN_ON_HOSTS = (
    *(f"wattmesh.cli.commands.{name}" for name in _COMMANDS.split()),
    "wattmesh.cli.benchmarks.chain",
    "wattmesh.compose.inside.__main__",
    "wattmesh.deploy.aggregator_tasks",
)


def python_problem(version: tuple[int, int]) -> str | None:
    if OLDEST_PYTHON <= version <= NEWEST_PYTHON:
        return None
    return "Wattmesh needs Python {}.{} to {}.{}, not {}.{}.".format(*OLDEST_PYTHON, *NEWEST_PYTHON, *version)


def service_requirements(dependencies: Iterable[str], packages: Iterable[Path]) -> list[str]:
    """All but those that our `packages` import only in code that no host runs, such as charts.

    One that no import seems to name stays: a solver, say, or PyYAML.
    """
    sources = {
        ".".join(path.relative_to(root.parent).parts)[:-3].removesuffix(".__init__"): path.read_text("utf-8")
        for root in packages
        for path in root.rglob("*.py")
    }
    anywhere = re.findall(r"^ *(?:import|from) (\w+)", "\n".join(sources.values()), re.MULTILINE)
    spared = set(map(_family, anywhere)) - set(map(_family, _reached(sources)))
    return sorted(line for line in dependencies if _family(line) not in spared)


def _family(name: str) -> str:
    """What a requirement and its module share: `ansible` for ansible-core and ansible_runner."""
    return re.split(r"[^a-z0-9]", name.lower().removeprefix("python-"))[0]


def _reached(sources: dict[str, str]) -> set[str]:
    """Every module that `_RUN_ON_HOSTS` may come to import, but for those that are first looked for."""
    found: set[str] = set()
    waiting = [(name, sources[name]) for name in _RUN_ON_HOSTS]
    while waiting:
        module, source = waiting.pop()
        optional = re.findall(r'find_spec\("(\w+)"\)', source)
        for parts in (name.split(".") for name in (module, *_imports(ast.parse(source)))):
            if parts[0] not in optional:
                new = {".".join(parts[: end + 1]) for end in range(len(parts))} - found
                found |= new
                waiting += [(name, sources[name]) for name in new if name in sources]
    return found


def _imports(node: ast.AST) -> Iterator[str]:
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        yield from (f"{node.module}.{alias.name}" for alias in node.names)
    elif not isinstance(node, ast.expr):
        for_types = isinstance(node, ast.If) and getattr(node.test, "id", None) == "TYPE_CHECKING"
        for child in getattr(node, "orelse", []) if for_types else ast.iter_child_nodes(node):
            yield from _imports(child)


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

        project = tomllib.loads(Path(path).read_text("utf-8"))
        folders = project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
        roots = [Path(path).parent / folder for folder in folders]
        print(*service_requirements(project["project"]["dependencies"], roots), sep="\n")
