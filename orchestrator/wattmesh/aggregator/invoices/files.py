"""Writing a month's invoices into a folder."""

from collections.abc import Callable, Sequence
from datetime import date
from pathlib import Path

from wattmesh.aggregator.community.register import Member
from wattmesh.aggregator.invoices.mail import Letter
from wattmesh.aggregator.invoices.pdf import Fonts, file_name, render
from wattmesh.aggregator.invoices.records import Invoice, headings
from wattmesh.aggregator.invoices.summary import table
from wattmesh.aggregator.operator import Operator
from wattmesh_core.files import write_atomic
from wattmesh_core.reading.words import some


def write_invoices(
    operator: Operator,
    invoices: Sequence[Invoice],
    members: Sequence[Member],
    month: date,
    folder: Path,
    fonts: Fonts,
    warn: Callable[[str], None],
) -> list[Letter]:
    """An invoice is written as it was issued, or not at all."""
    known, letters = headings(operator, month, members), []
    emails = {home: member.email for member in members for home in member.addresses}
    for invoice in invoices:
        if heading := known.get(invoice.heading):
            file = folder / file_name(invoice, heading)
            write_atomic(file, render(invoice, heading, fonts), private=True)
            letters.append(Letter(invoice, heading, file, emails.get(invoice.home, "")))
    if lost := [each.code for each in invoices if each.heading not in known]:
        warn(
            f"{some(lost)} cannot be written again: the backup lacks the names and addresses of that time. "
            "Use your copies, or enter those details as they were."
        )
    if letters:
        write_atomic(folder / f"invoices-{month:%Y-%m}.csv", table(letters), private=True)
    return letters
