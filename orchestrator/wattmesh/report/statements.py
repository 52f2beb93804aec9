"""A month's statements: a printable page for each member, and one table for the bookkeeper."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

from wattmesh.aggregator.billing.month import LINES, MonthAccount
from wattmesh.report.formatting import template_environment
from wattmesh_core.errors import file_errors
from wattmesh_core.files import write_atomic
from wattmesh_core.market.fixed import CENT, ONE, rounded

TABLE = "statements.csv"
_ENERGY = ("bought", "sold", "shared_in", "shared_out")


class Month(NamedTuple):
    first: date
    settled_to: date
    is_finished: bool
    written: date
    community: str


def rounded_together(amounts: Mapping[Any, int]) -> dict[Any, Decimal]:
    """Each to a cent next to it, so that they add up to their sum, rounded. The largest rests go up."""
    cents = {name: amount // CENT for name, amount in amounts.items()}
    lacking = int(_money(sum(amounts.values())) * 100) - sum(cents.values())
    for name in sorted(amounts, key=lambda name: -(amounts[name] % CENT))[:lacking]:
        cents[name] += 1
    return {name: Decimal(value).scaleb(-2) for name, value in cents.items()}


def write_statements(accounts: Sequence[MonthAccount], month: Month, folder: Path) -> list[dict[str, Any]]:
    """Returns the table's rows. Files of the same names are replaced."""
    environment = template_environment()
    environment.filters["figure"] = lambda number: f"{number:,}".replace("-", "\N{MINUS SIGN}")
    environment.filters["kwh"] = _kwh
    template, rows = environment.get_template("statement.html"), [_row(each, month) for each in accounts]
    with file_errors(folder, "Correct --out.", cannot_be="written"):
        folder.mkdir(parents=True, exist_ok=True)
        for account, row in zip(accounts, rows, strict=True):
            causes = dict.fromkeys(cause for day in account.days for cause in day.estimated.causes)
            daily = rounded_together({day.date: day.amount for day in account.days})
            page = template.render(
                account=account, row=row, month=month, lines=LINES, daily=daily, causes=causes
            )
            write_atomic(folder / row["page"], page, private=True)
        write_atomic(folder / TABLE, _table(rows), private=True)
    return rows


def _row(account: MonthAccount, month: Month) -> dict[str, Any]:
    member = account.member
    words = re.findall(r"\w+", member.name.lower())
    parts = {"billed": account.billed, "corrections": account.corrections, "unposted": account.unposted}
    return {
        "month": f"{month.first:%Y-%m}",
        "finished": month.is_finished,
        "name": member.name,
        "meter_id": member.meter_id,
        "address": member.address,
        "days": len(account.days),
        "estimated_days": account.estimated_days,
        "estimated_kwh": _kwh(sum(day.estimated.energy for day in account.days)),
        **{f"{name}_kwh": _kwh(account.energy[name]) for name in _ENERGY},
        **rounded_together({name: account.lines[name] for name in LINES}),
        "total": _money(account.total),
        **rounded_together(parts),
        "alone": _money(account.alone),
        "balance": _money(account.balance),
        "page": "-".join(filter(None, [f"{month.first:%Y-%m}", "-".join(words)[:40], member.address[2:14]]))
        + ".html",
    }


def _table(rows: Sequence[Mapping[str, Any]]) -> bytes:
    """With a byte order mark, by which spreadsheets know UTF-8."""
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]))
    writer.writeheader()
    for row in rows:
        writer.writerow({**row, "name": _as_text(row["name"]), "meter_id": _as_text(row["meter_id"])})
    return text.getvalue().encode("utf-8-sig")


def _as_text(cell: str) -> str:
    """A spreadsheet reads a cell that begins with no letter as a formula, number or date, if it can.

    One that splits rows at semicolons or tabs would begin a new cell after each of them.
    """
    cell = re.sub(r"([;\t\r\n] *)(?=[\"=+@-])", r"\1'", cell)
    return cell if not cell or cell[0].isalpha() else f"'{cell}"


def _money(amount: int) -> Decimal:
    return Decimal(rounded(amount, CENT)).scaleb(-2)


def _kwh(energy: int) -> Decimal:
    return _money(energy * ONE)
