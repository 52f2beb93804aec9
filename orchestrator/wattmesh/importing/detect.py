"""Finding the files, and recognising each one's format by its content."""

import re
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from zoneinfo import ZoneInfo

from wattmesh.importing.formats import (
    citylearn,
    day_rows,
    green_button,
    home_assistant,
    nem12,
    pecan_street,
    plain,
    workbook,
)
from wattmesh.importing.formats.plain_table import find_sample
from wattmesh.importing.notes import Notes
from wattmesh.importing.options import Options
from wattmesh.importing.source import Source
from wattmesh_agent.errors import InputError
from wattmesh_agent.reading.table import MAX_TABLE_BYTES, MAX_TITLE_LINES, find_table, read_line
from wattmesh_agent.reading.text import open_text
from wattmesh_agent.reading.words import key_of

_TABLES = (pecan_street, citylearn, home_assistant, day_rows)
_SUFFIXES = (".csv", ".tsv", ".txt", ".xml", ".xlsx")
_SAMPLE_LINES = MAX_TITLE_LINES + 50
_UTC = ZoneInfo("UTC")


def read_sources(paths: Sequence[Path], options: Options, notes: Notes) -> tuple[list[Source], ZoneInfo]:
    """The files' contents, and the community's zone: `--timezone`, else the first that a file tells."""
    sources: list[Source] = []
    zone = options.timezone
    for path in dict.fromkeys(_files(paths)):
        sources.append(_read(Source(path, options, zone or _UTC)))
        if not zone and (zone := sources[-1].own_zone):
            notes.assumed.add(
                f"Days and clock hours are those of {zone.key}, to fit {path.name} (--timezone)."
            )
    if not zone:
        zone = _UTC
        notes.warnings.add("No file tells its time zone, so days and clock hours are UTC. Give --timezone.")
    for at, source in enumerate(sources):
        if source.has_local_stamps and source.zone != zone and source.zone != source.own_zone:
            sources[at] = source = _read(Source(source.path, options, zone))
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


def _read(source: Source) -> Source:
    if source.path.is_file() and not source.path.stat().st_size:
        raise source.error(None, "is empty. Download it again.")
    is_known = _read_workbook(source) if _is_zip(source.path) else _read_text(source, source.path)
    if not is_known:
        raise source.error(
            None,
            "is in no known format, and has no rows of a time and a number near its top. Give Pecan Street, "
            "CityLearn, Green Button XML, NEM12, Ausgrid, Home Assistant history, or a CSV or xlsx with rows "
            "such as `2025-07-01 13:00,0.42`.",
        )
    if not source.meters:
        raise source.error(None, "holds no readings of electric energy. Check that it is the right download.")
    return source


def _is_zip(path: Path) -> bool:
    if path.is_file():
        with suppress(OSError), path.open("rb") as file:
            return file.read(4) == b"PK\x03\x04"
    return False


def _read_workbook(source: Source) -> bool:
    with tempfile.TemporaryDirectory(prefix="wattmesh-") as folder:
        for name, file in workbook.sheets_as_csv(source, Path(folder)):
            try:
                is_known = _read_text(source, file)
            except InputError as error:
                raise InputError(str(error).replace(str(file), str(source.path))) from None
            if is_known:
                source.assume(f"only the sheet {name!r} is read (--sheet).")
                return True
    return False


def _read_text(source: Source, file: Path) -> bool:
    """Read a text file in the format that its content shows. False if that is unknown."""
    with open_text(file, MAX_TABLE_BYTES, source.options.encoding) as stream:
        if stream.read(1000).lstrip().startswith("<"):
            source.format = green_button.NAME
            green_button.read(source, file)
            return True
        stream.seek(0)
        lines = [read_line(stream, file) for _ in range(_SAMPLE_LINES)]
    head = "".join(lines)
    if separator := nem12.separator_in(head):
        source.format = nem12.NAME
        nem12.read(source, file, separator)
        return True
    if not re.search(r"\w", head):
        return False
    table = find_table(file, set().union(*(each.COLUMNS for each in _TABLES)), source.options.encoding)
    for each in _TABLES:
        if each.fits({key_of(name) for name in table.header}):
            source.format = each.NAME
            each.read(source, table)
            return True
    if sample := find_sample(source, file, lines):
        source.format = plain.NAME
        plain.read(source, sample)
    return sample is not None
