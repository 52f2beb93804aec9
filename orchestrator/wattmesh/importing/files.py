"""Finding the meter files of an import, and reading them in one time zone."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatch
from pathlib import Path
from zoneinfo import ZoneInfo

from wattmesh.importing.choices import choices_in
from wattmesh.importing.options import ImportSettings
from wattmesh_core.errors import InputError
from wattmesh_core.meter_files.ambiguity import Ambiguity, for_file
from wattmesh_core.meter_files.detect import read_source
from wattmesh_core.meter_files.formats import citylearn
from wattmesh_core.meter_files.notes import Notes
from wattmesh_core.meter_files.source import Source
from wattmesh_core.reading.words import some, suggestion

_SUFFIXES = (".csv", ".tsv", ".txt", ".xml", ".xlsx", ".xls", ".edi", ".mscons")
_UTC = ZoneInfo("UTC")


def read_sources(
    paths: Sequence[Path], options: ImportSettings, notes: Notes, only: Path | None = None
) -> tuple[list[Source], ZoneInfo]:
    """The files' contents, and the community's zone: `--timezone`, else the first that a file tells.

    With `only`, the other files are not read.
    """
    sources: list[Source] = []
    zone = options.timezone
    files = list(dict.fromkeys(_files(paths)))
    for name, _ in options.per_file:
        if not any(_is_named(path, name) for path in files):
            names = [path.name for path in files]
            raise InputError(
                f"--for {name}: is none of the files.{suggestion(name, names)} They are {some(names)}."
            )
    for path in [only] if only else files:
        sources.append(_read(path, options, zone or _UTC, len(files) > 1))
        if not zone and (zone := sources[-1].own_zone):
            notes.assumed.add(
                f"Days and clock hours are those of {zone.key}, to fit {path.name} (--timezone)."
            )
    if not zone:
        zone = _UTC
        notes.warnings.add("No file tells its time zone, so days and clock hours are UTC. Give --timezone.")
    for at, source in enumerate(sources):
        if (
            source.has_local_stamps
            and source.zone != zone
            and source.zone not in (source.own_zone, source.options.timezone)
        ):
            sources[at] = source = _read(source.path, options, zone, len(files) > 1)
        notes.assumed.add(f"read as {source.format}.", source.path.name)
        notes.assumed.extend(source.notes.assumed)
        notes.warnings.extend(source.notes.warnings)
    return sources, zone


def _read(path: Path, options: ImportSettings, zone: ZoneInfo, has_others: bool) -> Source:
    for name, own in options.per_file:
        if _is_named(path, name):
            options, zone = replace(options, **own), own.get("timezone", zone)
    try:
        return read_source(Source(path, options, zone))
    except InputError as error:
        error.args = (in_options(error.args[0]),)
        if not has_others or not (choices := choices_in(error)):
            raise
        own_choices = {meaning: for_file(path, words) for meaning, words in choices.items()}
        raise FileAmbiguity(path, error.args[0], getattr(error, "shown", ()), own_choices) from None


class FileAmbiguity(Ambiguity):
    """Of one among several files, so that its choices can be tried on that one."""

    def __init__(self, path: Path, problem: str, shown: Sequence[str], choices: Mapping[str, str]) -> None:
        super().__init__(problem, shown, choices)
        self.path = path


def in_options(message: str) -> str:
    """A shared reader's message, with each scenario key that it names turned into the option."""
    message = re.sub(r"the key `(\w+)`", lambda key: "--" + key[1].replace("_", "-"), message)
    return message.replace("`encoding: cp1251`", "--encoding cp1251")


def _is_named(path: Path, name: str) -> bool:
    return (
        name in (path.name, path.stem) or path.absolute() == Path(name).absolute() or fnmatch(path.name, name)
    )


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
