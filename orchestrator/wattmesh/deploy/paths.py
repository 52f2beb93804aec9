"""Where deployment finds the project's other files."""

from pathlib import Path

from wattmesh_core.errors import WattmeshError

_HERE = Path(__file__).resolve().parent


def project_path(name: str) -> Path:
    """A top-level file or folder of the project: the copy that a wheel carries, or the checkout's own."""
    for path in (_HERE / "shipped" / name, _HERE.parents[2] / name):
        if path.exists():
            return path
    raise WattmeshError(f"This installation lacks {name}. Install again, or use a checkout.")
