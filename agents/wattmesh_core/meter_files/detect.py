"""Recognising a meter file's format by its content."""

import re
import tempfile
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from wattmesh_core.errors import InputError
from wattmesh_core.meter_files.ambiguity import naming
from wattmesh_core.meter_files.formats import (
    citylearn,
    day_rows,
    green_button,
    home_assistant,
    nem12,
    operators,
    pecan_street,
    sheet,
    workbook,
)
from wattmesh_core.meter_files.formats.plain import reader as plain
from wattmesh_core.meter_files.formats.plain.table import NoTable, find_sample, top_lines, why_no_table
from wattmesh_core.meter_files.likeness import step_of
from wattmesh_core.meter_files.source import Source
from wattmesh_core.meter_files.vocabulary import is_other_quantity, role_of
from wattmesh_core.reading.table import MAX_TABLE_BYTES, find_table
from wattmesh_core.reading.text import open_text
from wattmesh_core.reading.words import key_of, quote
from wattmesh_core.series.local_time import HOUR_SECONDS

_TABLES = (pecan_street, citylearn, home_assistant)


def read_source(source: Source) -> Source:
    """Fill `source` from its file. Raises `InputError` if that cannot be read, or can be in two ways."""
    if source.path.is_file() and not source.path.stat().st_size:
        raise source.error(None, "is empty. Download it again.")
    if is_workbook(source.path):
        _read_workbook(source)
    else:
        _read_text(source, source.path)
    if not source.meters:
        causes = re.findall(
            r": ((?:left out|the title).*?)(?: \(--.*|\.)$", "\n".join(source.notes.assumed.lines()), re.M
        )
        found = "; ".join(["holds no readings of electric energy", *causes[:2]])
        raise source.error(None, f"{found}. Download those of the electricity meter.")
    return source


def is_workbook(path: Path) -> bool:
    if path.is_file():
        with suppress(OSError), path.open("rb") as file:
            return file.read(4) in (workbook.XLSX, workbook.XLS)
    return False


def _read_workbook(source: Source) -> None:
    """Read the sheet with the finest readings, and any other that adds a quantity or more days to it."""
    sheets: list[tuple[str, Source]] = []
    faults: list[tuple[int, InputError]] = []
    others: list[tuple[int, InputError]] = []
    sizes, empty = [0], None
    with tempfile.TemporaryDirectory(prefix="wattmesh-") as folder:
        for name, file in workbook.sheets_as_csv(source, Path(folder)):
            trial = replace(
                source.trial(), titles=(name,) if role_of(name) or is_other_quantity(name) else ()
            )
            try:
                _read_copy(trial, file)
                empty = trial
                if trial.meters:
                    sheets.append((name, trial))
                    sizes.append(file.stat().st_size)
            except NoTable as error:
                others.append((file.stat().st_size, error))
            except InputError as error:
                faults.append((file.stat().st_size, error))
                source.warn(f"the sheet {quote(name)} cannot be read, and is left out. --sheet shows why.")
    for size, fault in faults:
        if size > max(sizes):
            raise fault
    if empty and not sheets:
        source.keep_notes(empty)
    elif others and not sheets:
        raise max(others, key=lambda other: other[0])[1]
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


def _finest_step(source: Source) -> float:
    return min(step_of(channel) for meter in source.meters.values() for channel in meter.channels)


def _read_copy(source: Source, file: Path) -> None:
    with naming(source.path, file):
        _read_text(source, file)


def _read_text(source: Source, file: Path) -> None:
    """Read a text file in the format that its content shows."""
    with open_text(file, MAX_TABLE_BYTES, source.options.encoding) as stream:
        head = stream.read(2000).lstrip()
    if found := operators.format_of(head):
        source.format = found
        return operators.read(source, file)
    if head.startswith("<"):
        source.format = green_button.NAME
        return green_button.read(source, file)
    if re.match(r'\[?\s*\{\s*"', head):
        raise source.error(
            None, "is JSON, which is read only for prices. Download the readings as CSV or xlsx."
        )
    lines = top_lines(source, file)
    head = "".join(lines)
    if separator := nem12.separator_in(head):
        source.format = nem12.NAME
        return nem12.read(source, file, separator)
    if not re.search(r"\w", head):
        raise why_no_table(source, lines)
    table = find_table(file, set().union(*(each.COLUMNS for each in _TABLES)), source.options.encoding)
    for each in _TABLES:
        if each.fits({key_of(name) for name in table.header}):
            source.format = each.NAME
            each.read(source, table)
            return None
    separator = sheet.is_on_its_side(lines)
    if not separator and (sample := find_sample(source, file, lines)):
        source.format = day_rows.NAME if day_rows.fits(sample) else plain.NAME
        return (day_rows.read if source.format == day_rows.NAME else sheet.read)(source, sample)
    with tempfile.TemporaryDirectory(prefix="wattmesh-") as folder:
        copy = Path(folder, "copy.csv")
        if separator:
            sheet.turn(source, file, separator, copy)
        elif not sheet.add_date(source, file, lines, copy):
            raise why_no_table(source, lines)
        return _read_copy(source, copy)
