"""A package that is only in a developer's environment would be missing from a user's."""

import ast
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

CHECKOUT = Path(__file__).resolve().parents[2]
PACKAGES = [*(CHECKOUT / "agents").glob("wattmesh_*"), CHECKOUT / "orchestrator" / "wattmesh"]


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.partition(".")[0]


def test_every_imported_package_is_a_declared_dependency():
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    declared = {canonicalize_name(Requirement(line).name) for line in project["dependencies"]}
    available = {
        module
        for module, distributions in packages_distributions().items()
        if declared.intersection(map(canonicalize_name, distributions))
    }
    available |= sys.stdlib_module_names | {package.name for package in PACKAGES}
    imported = {name for package in PACKAGES for path in package.rglob("*.py") for name in imports_of(path)}
    assert "cvxpy" in imported
    assert imported - available == set(), "Add these to the dependencies in pyproject.toml."
