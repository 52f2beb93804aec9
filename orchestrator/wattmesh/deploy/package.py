"""This installation's Python code as an archive for the hosts. The same code gives the same name."""

import hashlib
import io
import zipfile
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

import wattmesh
import wattmesh_agent
import wattmesh_core
from wattmesh.deploy.paths import project_path
from wattmesh.deploy.requirements import service_requirements
from wattmesh_core.files import write_atomic

_LEFT_OUT = frozenset({"__pycache__", "bin", "shipped"})


@dataclass(frozen=True)
class Package:
    archive: Path
    release: str
    libraries: str
    """This and `release` name folders on the host. Releases that need the same libraries share them."""


def short_digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]


def build_package(folder: Path) -> Package:
    roots = [Path(module.__path__[0]) for module in (wattmesh, wattmesh_agent, wattmesh_core)]
    requirements = "\n".join(service_requirements(metadata.requires("wattmesh") or [], roots)).encode()
    version, constraints = metadata.version("wattmesh"), project_path("constraints.txt").read_bytes()
    files = {
        "constraints.txt": constraints,
        "requirements.txt": requirements,
        f"wattmesh-{version}.dist-info/METADATA": f"Name: wattmesh\nVersion: {version}\n".encode(),
    }
    for root in roots:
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
    release, libraries = short_digest(digest.digest()), short_digest(requirements + constraints)
    return Package(folder / "release.zip", f"release-{release}", f"libraries-{libraries}")
