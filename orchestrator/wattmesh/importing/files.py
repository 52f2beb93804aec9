"""Finding the meter files of an import, and reading them in one time zone."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from zoneinfo import ZoneInfo

from wattmesh.importing.options import Options
from wattmesh_agent.errors import InputError
from wattmesh_agent.meter_files.detect import read_source
from wattmesh_agent.meter_files.formats import citylearn
from wattmesh_agent.meter_files.notes import Notes
from wattmesh_agent.meter_files.source import Source

_SUFFIXES = (".csv", ".tsv", ".txt", ".xml", ".xlsx", ".xls")
_UTC = ZoneInfo("UTC")


def read_sources(paths: Sequence[Path], options: Options, notes: Notes) -> tuple[list[Source], ZoneInfo]:
    """The files' contents, and the community's zone: `--timezone`, else the first that a file tells."""
    sources: list[Source] = []
    zone = options.timezone
    for path in dict.fromkeys(_files(paths)):
        sources.append(read_source(Source(path, options, zone or _UTC)))
        if not zone and (zone := sources[-1].own_zone):
            notes.assumed.add(
                f"Days and clock hours are those of {zone.key}, to fit {path.name} (--timezone)."
            )
    if not zone:
        zone = _UTC
        notes.warnings.add("No file tells its time zone, so days and clock hours are UTC. Give --timezone.")
    for at, source in enumerate(sources):
        if source.has_local_stamps and source.zone != zone and source.zone != source.own_zone:
            sources[at] = source = read_source(Source(source.path, options, zone))
        notes.assumed.add(f"read as {source.format}.", source.path.name)
        notes.assumed.extend(source.notes.assumed)
        notes.warnings.extend(source.notes.warnings)
    return sources, zone


def _files(paths: Sequence[Path]) -> Iterator[Path]:
    for path in paths:
        schema = path / citylearn.SCHEMA if path.is_dir() else path.parent / citylearn.SCHEMA
        if path == schema or (path.is_dir() and schema.exists()):
            buildings = [
                file for file, entry in citylearn.buildings_of(schema).items() if entry.get("include", True)
            ]
            yield from [file for file in buildings if file.exists()] or buildings or [path]
        elif path.is_dir():
            yield from _files_in(path)
        elif not (
            len(paths) > 1 and path.stem in ("weather", "pricing", "carbon_intensity") and schema.exists()
        ):
            yield path


def _files_in(folder: Path) -> list[Path]:
    def natural(path: Path) -> list[str]:
        return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", path.name)]

    files = [
        path
        for path in folder.glob("*")
        if path.suffix.lower() in _SUFFIXES
        and not path.name.upper().startswith((".", "~$", "LICENSE", "README"))
    ]
    if not files:
        raise InputError(
            f"{folder}: holds no file ending in {', '.join(_SUFFIXES)}. Name the files themselves."
        )
    return sorted(files, key=natural)
