"""This installation's Python code as an archive for the hosts. The same code gives the same name."""

import hashlib
import io
import re
import zipfile
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

import wattmesh
import wattmesh_agent
from wattmesh_agent.files import write_atomic

_CONTROLLER_ONLY = {
    *("ansible-core", "ansible-runner", "docker", "python-dotenv"),
    *("jinja2", "markupsafe", "matplotlib", "pandas"),
    *("defusedxml", "openpyxl", "pyarrow"),
}
"""For deployment, reports and imports, none of which a service does."""
_LEFT_OUT = frozenset({"__pycache__", "bin", "shipped"})


@dataclass(frozen=True)
class Package:
    archive: Path
    release: str
    libraries: str
    """This and `release` name folders on the host. Releases that need the same libraries share them."""


def short_digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]


def host_requirements() -> list[str]:
    declared = [line for line in metadata.requires("wattmesh") or [] if "extra ==" not in line]
    return sorted(line for line in declared if re.split(r"[^\w-]", line)[0] not in _CONTROLLER_ONLY)


def build_package(folder: Path) -> Package:
    requirements, version = "\n".join(host_requirements()).encode(), metadata.version("wattmesh")
    files = {
        "requirements.txt": requirements,
        f"wattmesh-{version}.dist-info/METADATA": f"Name: wattmesh\nVersion: {version}\n".encode(),
    }
    for module in (wattmesh, wattmesh_agent):
        root = Path(module.__path__[0])
        for path in root.rglob("*"):
            name = path.relative_to(root.parent)
            if path.is_file() and _LEFT_OUT.isdisjoint(name.parts):
                files[name.as_posix()] = path.read_bytes()
    content, digest = io.BytesIO(), hashlib.sha256()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for member, data in sorted(files.items()):
            archive.writestr(member, data)
            digest.update(f"{member}\0{len(data)}\0".encode() + data)
    write_atomic(folder / "release.zip", content.getvalue())
    release, libraries = short_digest(digest.digest()), short_digest(requirements)
    return Package(folder / "release.zip", f"release-{release}", f"libraries-{libraries}")
