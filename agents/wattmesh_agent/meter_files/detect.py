"""Recognising a meter file's format by its content."""

import re
import tempfile
from contextlib import suppress
from pathlib import Path

from wattmesh_agent.errors import InputError
from wattmesh_agent.meter_files.formats import (
    citylearn,
    day_rows,
    green_button,
    home_assistant,
    nem12,
    pecan_street,
    plain,
    workbook,
)
from wattmesh_agent.meter_files.formats.plain_table import find_sample
from wattmesh_agent.meter_files.source import Source
from wattmesh_agent.reading.table import MAX_TABLE_BYTES, MAX_TITLE_LINES, find_table, read_line
from wattmesh_agent.reading.text import open_text
from wattmesh_agent.reading.words import key_of

_TABLES = (pecan_street, citylearn, home_assistant, day_rows)
_SAMPLE_LINES = MAX_TITLE_LINES + 50


def read_source(source: Source) -> Source:
    """Fill `source` from its file. Raises `InputError` if that cannot be read, or can be in two ways."""
    if source.path.is_file() and not source.path.stat().st_size:
        raise source.error(None, "is empty. Download it again.")
    is_known = _read_workbook(source) if is_workbook(source.path) else _read_text(source, source.path)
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


def is_workbook(path: Path) -> bool:
    if path.is_file():
        with suppress(OSError), path.open("rb") as file:
            return file.read(4) in (workbook.XLSX, workbook.XLS)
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
