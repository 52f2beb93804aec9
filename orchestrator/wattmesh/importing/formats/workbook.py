"""An xlsx workbook's sheets, copied to CSV row for line, so that every reader of tables can take them."""

import csv
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Any

from wattmesh.importing.source import Source
from wattmesh_agent.reading.words import key_of, quote, some, suggestion

MAX_UNPACKED_BYTES = 500_000_000
MAX_PACKING_RATIO = 100
MAX_SHEET_ROWS = 1_048_576

_HARMLESS_BYTES = 5_000_000
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError),
    *(SyntaxError, ValueError, LookupError, TypeError, AttributeError, ArithmeticError),
)


def sheets_as_csv(source: Source, folder: Path) -> Iterator[tuple[str, Path]]:
    """Each sheet's name and copy; only that of `--sheet` if it is given."""
    # Here, since openpyxl is slow to import. It parses with defusedxml when that is installed.
    from openpyxl import load_workbook

    try:
        _check_archive(source)
        with source.path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            book = load_workbook(file, read_only=True, data_only=True, keep_links=False)
            sheets, wanted = list(book.worksheets), source.options.sheet
            if wanted:
                sheets = [sheet for sheet in sheets if key_of(sheet.title) == key_of(wanted)]
            if not sheets:
                raise source.error(
                    None,
                    f"has no sheet {quote(wanted or '')}.{suggestion(wanted or '', book.sheetnames)} "
                    f"Its sheets are {some(map(quote, book.sheetnames))}.",
                )
            for sheet in sheets:
                _copy(source, sheet, folder / "sheet.csv")
                yield sheet.title, folder / "sheet.csv"
    except _DAMAGE as error:
        reason = "has XML entities" if "Forbidden" in repr(error.__cause__ or error) else "is damaged"
        raise source.error(None, f"the workbook {reason}. Save it again, as xlsx or CSV.") from None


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


def _copy(source: Source, sheet: Any, path: Path) -> None:
    # Some programs declare a wrong size for the sheet.
    sheet.reset_dimensions()
    size = 0
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, delimiter="\t", lineterminator="\n")
        for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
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
