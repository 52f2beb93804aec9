"""An invoice as a PDF, which is the same each time. All text is drawn as it is, and never read as markup."""

import io
import re
from collections.abc import Iterator, Sequence
from datetime import date
from decimal import Decimal
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import reportlab
from reportlab.lib.pagesizes import A4
from reportlab.pdfbase.pdfmetrics import registerFont, stringWidth
from reportlab.pdfbase.ttfonts import TTFError, TTFont
from reportlab.pdfgen.canvas import Canvas
from stdnum import iban

from wattmesh.aggregator.billing.month import LINES
from wattmesh.aggregator.invoices.records import Heading, Invoice, Line
from wattmesh_core.errors import InputError

LEFT, RIGHT, TOP, BOTTOM = 62, 540, 790, 60
COLUMNS = (355, 420, 465, RIGHT)
"""The right edges of quantity, unit price, VAT and amount."""
SIZE, LEADING = 9, 14


def figure(cents: int) -> str:
    return f"{Decimal(cents).scaleb(-2):,}".replace("-", "\N{MINUS SIGN}")


def percent(rate: int) -> str:
    return f"{Decimal(rate).scaleb(-7).normalize():f} %"


def file_name(invoice: Invoice, heading: Heading) -> str:
    return (
        "-".join(filter(None, [invoice.code, "-".join(re.findall(r"\w+", heading.member.name))[:40]]))
        + ".pdf"
    )


def how_to_pay(invoice: Invoice, heading: Heading) -> str:
    issuer, member = heading.issuer, heading.member
    moved = f"{figure(abs(invoice.by_bank))} {issuer.currency} on {invoice.due}"
    if invoice.by_bank > 0:
        return (
            f"We debit {moved} from your account ending in {member.iban[-4:]}, under the SEPA mandate "
            f"{member.mandate} and the creditor id {issuer.creditor_id}."
        )
    if invoice.by_bank:
        return f"We transfer {moved} to your account ending in {member.iban[-4:]}."
    if invoice.closing >= 0:
        return f"There is nothing to pay. Your credit is {figure(invoice.closing)} {issuer.currency}."
    account = f" to {iban.format(issuer.iban)}" if issuer.iban else ""
    account += f" ({issuer.bic})" if issuer.iban and issuer.bic else ""
    amount = f"{figure(-invoice.closing)} {issuer.currency}"
    return f"Please pay {amount} by {invoice.due}{account}, with the reference {invoice.code}."


class Fonts:
    """Matplotlib's DejaVu Sans has Latin, Greek and Cyrillic letters. A deployed host has only Vera."""

    def __init__(self, file: Path | None) -> None:
        if (spec := find_spec("matplotlib")) and spec.origin:
            folder, names = Path(spec.origin).parent / "mpl-data/fonts/ttf", ("DejaVuSans", "DejaVuSans-Bold")
        else:
            folder, names = Path(reportlab.__file__).parent / "fonts", ("Vera", "VeraBd")
        self.plain, self.bold = (_font(file or folder / f"{name}.ttf") for name in names)

    def lacks(self, text: str) -> bool:
        return any(ord(each) not in self.plain.face.charToGlyph for each in text if not each.isspace())


@cache
def _font(file: Path) -> TTFont:
    try:
        registerFont(font := TTFont(str(file), io.BytesIO(file.read_bytes())))
    except (TTFError, OSError):
        raise InputError(f"{file}: cannot be read as a TrueType font. Correct invoices.font_file.") from None
    return font


def render(invoice: Invoice, heading: Heading, fonts: Fonts) -> bytes:
    issuer, member, sheet = heading.issuer, heading.member, _Sheet(invoice, fonts)
    sheet.row(issuer.name, bold=True, size=12)
    sheet.row(" · ".join(filter(None, [issuer.postal_address, issuer.tax_id and f"Tax id {issuer.tax_id}"])))
    sheet.y = min(sheet.y, 690)  # The window of an envelope.
    for part in (member.name or invoice.home, *member.postal_address.split(",")):
        sheet.row(part.strip(), size=10)
    sheet.y = min(sheet.y - LEADING, 590)
    sheet.row(f"{invoice.title} {invoice.code}", bold=True, size=15)
    supplied = f"Supplied {invoice.first_day} to {invoice.last_day}" if invoice.first_day else ""
    meter = member.meter_id and f"Meter {member.meter_id}"
    sheet.row(" · ".join(filter(None, [f"Issued {invoice.issued}", supplied, meter])))
    _charges(sheet, invoice, issuer.currency)
    _account(sheet, invoice, issuer.currency)
    sheet.y -= LEADING
    sheet.row(how_to_pay(invoice, heading), bold=True)
    sheet.y -= LEADING
    if days := invoice.estimated_days:
        sheet.row(f"Days that rest on estimates: {days}. A later invoice corrects them.")
    sheet.row("Unit prices are means over the month, without VAT. What you earn is negative.")
    for paragraph in issuer.note.splitlines():
        sheet.row(paragraph)
    return sheet.finished()


def _charges(sheet: "_Sheet", invoice: Invoice, currency: str) -> None:
    sheet.header(f"{invoice.month:%B %Y}", "Quantity", "Unit price", "VAT", currency)
    month, order = invoice.month, list(LINES)
    for line in sorted(
        invoice.lines, key=lambda line: (date.max - line.month, order.index(line.name), line.rate)
    ):
        if line.month != month:
            sheet.row(f"Correction of {(month := line.month):%B %Y}", bold=True)
        sheet.row(LINES[line.name], *_measures(line, invoice), percent(line.rate), figure(line.cents))
    sheet.rule()
    sheet.row("Net", figure(sum(line.cents for line in invoice.lines)))
    for rate, (net, tax) in invoice.vat.items():
        sheet.row(f"VAT at {percent(rate)} on {figure(net)}", figure(tax))
    for each in invoice.refunds:
        sheet.row(f"Refund on {each.day}: {each.text}", figure(-each.cents))
    if invoice.rounding:
        sheet.row("Rounding", figure(invoice.rounding))
    sheet.row("Total", figure(invoice.total), bold=True)


def _measures(line: Line, invoice: Invoice) -> tuple[str, str]:
    """A correction has no unit price, since it may also reprice what was billed before."""
    if not line.quantity:
        return "", ""
    quantity = Decimal(line.quantity).scaleb(-3)
    price = f"{line.cents / quantity / 100:.4f}" * (line.month == invoice.month)
    count = (
        f"{quantity:.0f} day{'s' * (quantity != 1)}"
        if line.name == "standing_charge"
        else f"{quantity:,.2f} kWh"
    )
    return count.replace("-", "\N{MINUS SIGN}"), price.replace("-", "\N{MINUS SIGN}")


def _account(sheet: "_Sheet", invoice: Invoice, currency: str) -> None:
    sheet.header("Your account (negative: you owe)", currency)
    sheet.row("Opening balance", figure(invoice.opening))
    for each in invoice.payments:
        sheet.row(
            f"{'Paid in' if each.cents > 0 else 'Paid out or returned'}, booked {each.day}: {each.text}",
            figure(each.cents),
        )
    if invoice.other:
        sheet.row("Other entries", figure(invoice.other))
    sheet.row(f"This {invoice.title.lower()}", figure(-invoice.total))
    sheet.rule()
    sheet.row("Closing balance", figure(invoice.closing), bold=True)


class _Sheet:
    """Rows from the top of a page down, and on over further pages."""

    def __init__(self, invoice: Invoice, fonts: Fonts) -> None:
        self._file, self._code, self._fonts, self.y = io.BytesIO(), invoice.code, fonts, float(TOP)
        font: Any = fonts.plain.fontName  # The library's stubs want a number.
        self._canvas = Canvas(self._file, A4, invariant=True, initialFontName=font, lang="en")
        self._canvas.setTitle(f"{invoice.title} {invoice.code}")

    def row(self, text: str, *cells: str, bold: bool = False, size: int = SIZE) -> None:
        font = (self._fonts.bold if bold else self._fonts.plain).fontName
        edges = COLUMNS[len(COLUMNS) - len(cells) :]
        width = (edges[0] - 85 if cells else RIGHT) - LEFT
        for part in _wrapped(text, font, size, width):
            if self.y < BOTTOM:
                self._end_page()
            self._canvas.setFont(font, size)
            self._canvas.drawString(LEFT, self.y, part)
            for edge, cell in zip(edges, cells, strict=True):
                self._canvas.drawRightString(edge, self.y, cell)
            edges, cells, self.y = (), (), self.y - LEADING - size + SIZE

    def header(self, text: str, *cells: str) -> None:
        self.y -= LEADING
        self.row(text, *cells, bold=True)
        self.rule()

    def rule(self) -> None:
        self._canvas.setLineWidth(0.4)
        self._canvas.line(LEFT, self.y + SIZE, RIGHT, self.y + SIZE)
        self.y -= 4

    def finished(self) -> bytes:
        self._end_page()
        self._canvas.save()
        return self._file.getvalue()

    def _end_page(self) -> None:
        self._canvas.setFont(self._fonts.plain.fontName, 7)
        self._canvas.drawRightString(RIGHT, 35, f"{self._code}, page {self._canvas.getPageNumber()}")
        self._canvas.showPage()
        self.y = TOP


def _wrapped(text: str, font: str, size: int, width: float) -> Iterator[str]:
    """At spaces, and within a word that no line can hold."""
    line = ""
    for word in text.split():
        pieces: Sequence[str] = [f" {word}"] if stringWidth(word, font, size) <= width else f" {word}"
        for piece in pieces:
            if line and stringWidth((line + piece).strip(), font, size) > width:
                yield line.strip()
                line = ""
            line += piece
    yield line.strip()
