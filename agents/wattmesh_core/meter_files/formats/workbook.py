"""The sheets of an xlsx or xls workbook, copied to CSV row for line, for the readers of tables."""

import csv
import io
import struct
import warnings
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Any, BinaryIO

from wattmesh_core.meter_files.source import Source
from wattmesh_core.reading.words import key_of, quote, some, suggestion

XLSX, XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
"""The first bytes of each kind of file."""
MAX_UNPACKED_BYTES = 500_000_000
MAX_PACKING_RATIO = 100
MAX_SHEET_ROWS = 1_048_576

_Rows = Iterator[Iterable[object]]
_HARMLESS_BYTES = 5_000_000
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError),
    *(SyntaxError, ValueError, LookupError, TypeError, AttributeError, ArithmeticError),
)


def sheets_as_csv(source: Source, folder: Path) -> Iterator[tuple[str, Path]]:
    """Each sheet's name and copy; only that of `--sheet` if it is given."""
    try:
        with source.path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            sheets = _xls_sheets(source) if file.read(4) == XLS else _xlsx_sheets(source, file)
            wanted = source.options.sheet or ""
            names = [name for name in sheets if not wanted or key_of(name) == key_of(wanted)]
            if not names:
                raise source.error(
                    None,
                    f"has no sheet {quote(wanted)}.{suggestion(wanted, sheets)} "
                    f"Its sheets are {some(map(quote, sheets))}.",
                )
            for name in names:
                _copy(source, sheets[name], folder / "sheet.csv")
                yield name, folder / "sheet.csv"
    except _DAMAGE as error:
        reason = "has XML entities" if "Forbidden" in repr(error.__cause__ or error) else "is damaged"
        raise source.error(None, f"the workbook {reason}. Save it again, as xlsx or CSV.") from None


def _xlsx_sheets(source: Source, file: BinaryIO) -> dict[str, _Rows]:
    # Here, since openpyxl is slow to import. It parses with defusedxml when that is installed.
    from openpyxl import load_workbook

    def rows(sheet: Any) -> _Rows:
        # Some programs declare a wrong size for the sheet.
        sheet.reset_dimensions()
        yield from sheet.iter_rows(values_only=True)

    _check_archive(source)
    book = load_workbook(file, read_only=True, data_only=True, keep_links=False)
    return {sheet.title: rows(sheet) for sheet in book.worksheets}


def _xls_sheets(source: Source) -> dict[str, _Rows]:
    import xlrd

    def value(cell: Any) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            is_clock = cell.value <= 1
            return timedelta(cell.value) if is_clock else xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_NUMBER:
            return int(cell.value) if cell.value.is_integer() else cell.value
        return "#N/A" if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    try:
        book = xlrd.open_workbook(str(source.path), logfile=io.StringIO(), ragged_rows=True)
    except (xlrd.XLRDError, xlrd.compdoc.CompDocError, struct.error, AssertionError) as error:
        raise ValueError from error
    return {sheet.name: (map(value, row) for row in sheet.get_rows()) for sheet in book.sheets()}


def _check_archive(source: Source) -> None:
    # zipfile stops at the size that an entry declares, so the declared sizes can be trusted.
    with zipfile.ZipFile(source.path) as archive:
        unpacked = sum(entry.file_size for entry in archive.infolist())
        names = archive.namelist()
    most = min(MAX_UNPACKED_BYTES, _HARMLESS_BYTES + MAX_PACKING_RATIO * source.path.stat().st_size)
    if unpacked > most:
        raise source.error(
            None,
            f"unpacks to {unpacked / 1e6:,.0f} MB; the limit is {MAX_UNPACKED_BYTES / 1e6:,.0f} MB, and "
            f"{MAX_PACKING_RATIO} times its size. Save the readings as CSV.",
        )
    if not any(name.startswith("xl/") for name in names):
        raise source.error(None, "is an archive, but no xlsx workbook. Unpack it, or save it as xlsx or CSV.")


def _copy(source: Source, rows: _Rows, path: Path) -> None:
    size = 0
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, delimiter="\t", lineterminator="\n")
        for number, row in enumerate(rows, 1):
            size += writer.writerow(map(_text, row))
            if number > MAX_SHEET_ROWS or size > MAX_UNPACKED_BYTES:
                raise source.error(number, "the sheet is larger than any workbook's. Save it as CSV.")


def _text(value: object) -> str:
    if isinstance(value, datetime | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        return "{}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))
    if isinstance(value, float):
        # A fourth decimal keeps 1.234 from being read as a thousand in a sheet that also has 0,5 as text.
        text = repr(value)
        return text + "0" if text[-4:-3] == "." and "e" not in text else text
    return "" if value is None else " ".join(str(value).split())
