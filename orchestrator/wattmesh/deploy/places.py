"""Where deployment finds the project's other folders, and where it keeps what it builds."""

import os
from pathlib import Path

from wattmesh_agent.errors import WattmeshError

_HERE = Path(__file__).resolve().parent


def project_folder(name: str) -> Path:
    """A top-level folder of the project: the copy that a wheel carries, or the checkout's own."""
    for folder in (_HERE / "shipped" / name, _HERE.parents[2] / name):
        if folder.is_dir():
            return folder
    raise WattmeshError(f"This installation lacks the folder {name}. Install again, or use a checkout.")


def cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "wattmesh"
