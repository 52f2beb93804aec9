"""A month's invoices added up for the treasurer, and as a table for the bookkeeper."""

import csv
import io
from collections import Counter
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

from wattmesh.aggregator.invoices.mail import Letter
from wattmesh.aggregator.invoices.pdf import percent
from wattmesh.aggregator.invoices.records import Invoice
from wattmesh_core.market.contracts import Contracts
from wattmesh_core.market.fixed import CENT, rounded
from wattmesh_core.market.postings import Kind, postings
from wattmesh_core.reading.words import guarded

GRID = ("energy", "shortfall", "surplus", "unmetered", "feed_in", "peak", "demand_response", "balancing")
"""The lines that the community passes on to the grid's suppliers."""


def summary(contracts: Contracts, invoices: Sequence[Invoice]) -> dict[str, Any]:
    """`takings` are `vat`, `grid` and `community` together. `bank` counts all payments up to now."""
    taxes: Counter[int] = Counter()
    for invoice in invoices:
        taxes.update({rate: tax for rate, (_, tax) in invoice.vat.items() if rate})
    takings = sum(each.total for each in invoices)
    grid = sum(line.cents for each in invoices for line in each.lines if line.name in GRID)
    paid = -sum(each.amount for each in postings(contracts) if each.kind == Kind.PAYMENT)
    return {
        "takings": takings / 100,
        "vat": {percent(rate): tax / 100 for rate, tax in sorted(taxes.items())},
        "grid": grid / 100,
        "community": (takings - taxes.total() - grid) / 100,
        "to_collect": sum(max(-each.closing, 0) for each in invoices) / 100,
        "members_credit": sum(max(each.closing, 0) for each in invoices) / 100,
        "bank": rounded(paid, CENT) / 100,
    }


def row_of(letter: Letter) -> dict[str, Any]:
    invoice = letter.invoice
    tax = sum(tax for _, tax in invoice.vat.values())
    cents = {"net": invoice.total - tax, "vat": tax, "total": invoice.total, "opening": invoice.opening}
    cents |= {"paid": sum(each.cents for each in invoice.payments), "other": invoice.other}
    cents |= {"closing": invoice.closing, "debited": invoice.by_bank}
    return {
        "number": invoice.code,
        "name": letter.heading.member.name,
        "issued": invoice.issued.isoformat(),
        "due": invoice.due.isoformat(),
        **{key: Decimal(value).scaleb(-2) for key, value in cents.items()},
        "file": letter.file.name,
    }


def table(letters: Sequence[Letter]) -> bytes:
    """With a byte order mark, by which spreadsheets know UTF-8."""
    text, rows = io.StringIO(), [*map(row_of, letters)]
    writer = csv.DictWriter(text, list(rows[0]))
    writer.writeheader()
    writer.writerows(row | {"name": guarded(row["name"])} for row in rows)
    return text.getvalue().encode("utf-8-sig")
