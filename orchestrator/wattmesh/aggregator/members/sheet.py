"""Reading a spreadsheet of members: CSV, or an Excel workbook's first sheet."""

import csv
import re
from collections.abc import Callable, Iterator
from datetime import datetime
from itertools import islice
from pathlib import Path
from typing import Any

from wattmesh.aggregator.community.issuer import check_email, check_iban, check_mandate
from wattmesh.aggregator.community.register import Member
from wattmesh.aggregator.members.typed import parse_date, typed_address
from wattmesh_core.errors import InputError
from wattmesh_core.reading.table import MAX_TITLE_LINES, Table, find_table, match_header
from wattmesh_core.reading.text import open_text, tidy
from wattmesh_core.reading.words import closest, key_of, quote, unguarded
from wattmesh_core.service.health import log

COLUMNS = (
    "address",
    "name",
    "meter_id",
    "joined",
    "postal_address",
    "email",
    "iban",
    "mandate",
    "mandate_date",
)
MAX_BYTES = 10_000_000
MAX_ROWS = 20_000
MAX_TEXT_LENGTH = 200
_CHECKS: dict[str, Callable[[str], object]] = {
    "email": check_email,
    "iban": check_iban,
    "mandate": check_mandate,
    "mandate_date": parse_date,
}


def read_members(path: Path) -> list[Member]:
    rows = list(islice(_workbook_rows(path) if path.suffix.lower() == ".xlsx" else _csv_rows(path), MAX_ROWS))
    if len(rows) == MAX_ROWS:
        raise InputError(f"{path}: has {MAX_ROWS:,} rows or more. Split it.")
    titles = rows[: MAX_TITLE_LINES + 1] or [(1, [])]
    line, header = max(titles, key=lambda row: len({*map(key_of, row[1])}.intersection(COLUMNS)))
    table = Table(path, None, "", tuple(header), line)
    places = match_header(table, COLUMNS, [], lambda name: closest(name, COLUMNS, 0.75), log.warning)
    if "address" not in places and not {"name", "meter_id"} <= places.keys():
        raise InputError(f"{path}:{line}: the header needs address, or name and meter_id. Add them.")
    members: dict[str, Member] = {}
    for number, row in rows:
        cells = {name: row[at] if at < len(row) else "" for name, at in places.items()}
        if number > line and any(cell.strip() for cell in cells.values()):
            try:
                member = member_of(**cells)
            except ValueError as error:
                raise InputError(f"{path}:{number}: {error}.") from None
            if members.setdefault(member.address or member.name.casefold(), member) != member:
                raise InputError(
                    f"{path}:{number}: {member.address or member.name} stands twice. Give each home its own."
                )
    if not members:
        raise InputError(f"{path}: has no member below its header. Add a row for each.")
    return list(members.values())


def member_of(address: str = "", name: str = "", meter_id: str = "", joined: str = "", **more: str) -> Member:
    """Without an address, it is for the list to find one. Raises ValueError, with the fix."""
    more["postal_address"] = re.sub(r"\s*,?\s*\n", ", ", more.get("postal_address", "").strip())
    cells = {"name": name, "meter_id": meter_id, **more}
    details: dict[str, Any] = {key: " ".join(unguarded(text).split()) for key, text in cells.items()}
    for text in details.values():
        if len(text) > MAX_TEXT_LENGTH or re.search(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]", text):
            raise ValueError(f"{quote(text)} is too long, or is not plain text. Save the file as UTF-8")
    if re.fullmatch(r"\d[.,]\d+e\+\d+", details["meter_id"].lower()):
        raise ValueError(
            f"the meter id {meter_id} has lost digits. Format that column as text, and type it again"
        )
    first_day = parse_date(joined) if joined.strip() else None
    details = {key: _CHECKS.get(key, str)(text) for key, text in details.items() if text}
    if {"mandate", "mandate_date"} & details.keys() and not {
        "mandate",
        "mandate_date",
        "iban",
    } <= details.keys():
        raise ValueError("a direct debit takes iban, mandate and mandate_date. Give all three")
    if not (address.strip() or {"name", "meter_id"} <= details.keys()):
        raise ValueError("a member takes an address, or without a device a name and a meter id. Give them")
    return Member(address=address.strip() and typed_address(address), joined=first_day, **details)


def _csv_rows(path: Path) -> Iterator[tuple[int, list[str]]]:
    separator = find_table(path, COLUMNS).separator
    with open_text(path, MAX_BYTES) as stream:
        reader = csv.reader(stream, delimiter=separator, skipinitialspace=True, strict=True)
        try:
            for row in reader:
                yield reader.line_num, [tidy(cell, f"{path}:{reader.line_num}", []) for cell in row]
        except csv.Error as error:
            raise InputError(f"{path}:{reader.line_num}: {error}. Check the quotation marks.") from None
        except InputError:
            raise InputError(f"{path}:{reader.line_num}: is not UTF-8 text. Save it as CSV UTF-8.") from None


def _workbook_rows(path: Path) -> Iterator[tuple[int, list[str]]]:
    from openpyxl import load_workbook

    def text(cell: object) -> str:
        return cell.date().isoformat() if isinstance(cell, datetime) else "" if cell is None else str(cell)

    try:
        with path.open("rb") as file:
            sheet = load_workbook(file, read_only=True, data_only=True).worksheets[0]
            for number, row in enumerate(sheet.iter_rows(max_col=100, values_only=True), 1):
                yield number, [*map(text, row)]
    except Exception:  # A damaged workbook fails in the zip, the XML or the library, each in its own way.
        raise InputError(f"{path}: cannot be read as an Excel workbook. Save it again, or as CSV.") from None
