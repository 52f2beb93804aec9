"""Recognising a meter file's format by its content."""

import re
import tempfile
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from wattmesh_core.errors import InputError
from wattmesh_core.meter_files.ambiguity import Ambiguity
from wattmesh_core.meter_files.formats import (
    citylearn,
    day_rows,
    green_button,
    home_assistant,
    nem12,
    pecan_street,
    sheet,
    workbook,
)
from wattmesh_core.meter_files.formats.plain import reader as plain
from wattmesh_core.meter_files.formats.plain.table import SAMPLE_LINES, find_sample
from wattmesh_core.meter_files.likeness import step_of
from wattmesh_core.meter_files.source import Source
from wattmesh_core.meter_files.vocabulary import is_other_quantity, role_of
from wattmesh_core.reading.table import MAX_TABLE_BYTES, find_table, read_line
from wattmesh_core.reading.text import open_text
from wattmesh_core.reading.words import key_of, quote
from wattmesh_core.series.local_time import HOUR_SECONDS

_TABLES = (pecan_street, citylearn, home_assistant)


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
        raise source.error(
            None,
            "holds no readings of electric energy. Check that it is the right download, or name the column "
            "with --column import=NAME.",
        )
    return source


def is_workbook(path: Path) -> bool:
    if path.is_file():
        with suppress(OSError), path.open("rb") as file:
            return file.read(4) in (workbook.XLSX, workbook.XLS)
    return False


def _read_workbook(source: Source) -> bool:
    """Read the sheet with the finest readings, and any other that adds a quantity or more days to it."""
    sheets: list[tuple[str, Source]] = []
    faults: list[tuple[int, InputError]] = []
    sizes = [0]
    with tempfile.TemporaryDirectory(prefix="wattmesh-") as folder:
        for name, file in workbook.sheets_as_csv(source, Path(folder)):
            trial = replace(
                source.trial(), titles=(name,) if role_of(name) or is_other_quantity(name) else ()
            )
            try:
                if _read_copy(trial, file) and trial.meters:
                    sheets.append((name, trial))
                    sizes.append(file.stat().st_size)
            except InputError as error:
                faults.append((file.stat().st_size, error))
                source.warn(f"the sheet {quote(name)} cannot be read, and is left out. --sheet shows why.")
    for size, fault in faults:
        if size > max(sizes):
            raise fault
    sheets.sort(key=lambda sheet: max(_finest_step(sheet[1]), HOUR_SECONDS))
    for name, trial in sheets:
        is_first = not source.meters
        is_summary = not is_first and _finest_step(trial) > max(_finest_step(source), HOUR_SECONDS)
        if is_first or (not is_summary and trial.format == source.format and sheet.take_over(source, trial)):
            if is_first:
                source.meters, source.format, source.zone = trial.meters, trial.format, trial.zone
            source.keep_notes(trial)
            source.assume(f"the sheet {quote(name)} is read (--sheet).")
        elif not is_summary:
            source.warn(
                f"the sheet {quote(name)} has other readings, and is left out. To read it, give --sheet."
            )
    return bool(sheets)


def _finest_step(source: Source) -> float:
    return min(step_of(channel) for meter in source.meters.values() for channel in meter.channels)


def _read_copy(source: Source, file: Path) -> bool:
    """Read a temporary file, but name the user's in errors."""
    try:
        return _read_text(source, file)
    except Ambiguity as error:
        problem = error.problem.replace(str(file), str(source.path))
        raise Ambiguity(problem, error.shown, error.choices) from None
    except InputError as error:
        raise InputError(str(error).replace(str(file), str(source.path))) from None


def _read_text(source: Source, file: Path) -> bool:
    """Read a text file in the format that its content shows. False if that is unknown."""
    with open_text(file, MAX_TABLE_BYTES, source.options.encoding) as stream:
        if stream.read(1000).lstrip().startswith("<"):
            source.format = green_button.NAME
            green_button.read(source, file)
            return True
        stream.seek(0)
        lines = [read_line(stream, file) for _ in range(SAMPLE_LINES)]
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
    if separator := sheet.is_on_its_side(lines):
        with tempfile.TemporaryDirectory(prefix="wattmesh-") as folder:
            sheet.turn(source, file, separator, Path(folder, "turned.csv"))
            return _read_copy(source, Path(folder, "turned.csv"))
    sample = find_sample(source, file, lines)
    if sample and day_rows.fits(sample):
        source.format = day_rows.NAME
        day_rows.read(source, sample)
    elif sample:
        source.format = plain.NAME
        sheet.read(source, sample)
    return sample is not None
