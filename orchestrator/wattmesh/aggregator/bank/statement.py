"""Reading a bank's statement: CAMT.053 of any version, or CSV."""

import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

from wattmesh_core.errors import InputError
from wattmesh_core.reading.numbers import find_mark, parse_number
from wattmesh_core.reading.stamps import DateOrder, parse_stamp
from wattmesh_core.reading.table import find_table
from wattmesh_core.reading.text import decodings, is_undecoded, open_text, tidy
from wattmesh_core.reading.words import key_of, quote, some
from wattmesh_core.reading.xml_tree import parse_xml, text_in

MAX_BYTES = 50_000_000
COLUMNS = {
    "date": "booking_date buchungstag buchungsdatum buchung date datum fecha date_opération data",
    "amount": "amount betrag umsatz importe montant bedrag importo",
    "credit": "credit haben paid_in crédit",
    "debit": "debit soll paid_out débit",
    "sign": "soll_haben s_h af_bij debit_credit credit_debit",
    "currency": "currency währung waehrung divisa devise",
    "status": "status info",
    "iban": "counterparty_iban partner_iban iban_zahlungsbeteiligter kontonummer_iban tegenrekening iban",
    "name": "name counterparty payer partnername name_zahlungsbeteiligter beguenstigter_zahlungspflichtiger",
    "text": "reference description text purpose verwendungszweck zahlungsreferenz buchungstext "
    "kundenreferenz_end_to_end concepto libellé omschrijving mededelingen causale",
}
"""What banks call each column, the likeliest first. All that are found for `text` are joined."""
_SIGNS = dict.fromkeys(("s", "d", "soll", "debit", "dbit", "af"), -1)
_SIGNS |= dict.fromkeys(("h", "c", "haben", "credit", "crdt", "bij"), 1)


class Entry(NamedTuple):
    day: date
    cents: int
    """What the community's account gained."""
    name: str
    iban: str
    text: str


def read_statement(path: Path, currency: str, own_iban: str | None, order: DateOrder | None) -> list[Entry]:
    """Only what the bank has booked."""
    with open_text(path, MAX_BYTES) as stream:
        text = stream.read()
    if text.lstrip().startswith("<"):
        return list(_camt(parse_xml(text, path), path, currency, own_iban))
    return list(_table(text, path, currency, order))


def _plain(text: str) -> str:
    try:
        text = " ".join(tidy(text, "", []).split())
    except InputError:
        raise ValueError("has text in an unknown encoding. Save the file as UTF-8") from None
    return "".join(each for each in text if each.isprintable())


def _cents(text: str, mark: str | None, currency: str) -> int:
    digits = re.sub(f"(?i){currency}|[€$£]", "", text).strip()
    digits = re.sub(r"^\((.*)\)$|^(.*\d)-$", lambda found: f"-{found[1] or found[2]}", digits)
    digits = re.sub(r"^([+-])\s+", r"\1", digits)
    if not mark and re.fullmatch(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", digits):
        raise ValueError(f"{quote(text)} could be about one or a thousand. Write it with two decimals")
    cents = Decimal(str(parse_number(digits, "comma" if mark == "comma" else "point"))) * 100
    if cents != cents.to_integral_value() or abs(cents) > 10**14:
        raise ValueError(f"{quote(text)} is no amount in whole cents. Correct it")
    return int(cents)


def _camt(root: Element, path: Path, currency: str, own_iban: str | None) -> Iterator[Entry]:
    if not (statements := root.findall("{*}BkToCstmrStmt/{*}Stmt")):
        raise InputError(f"{path}: is XML, but no CAMT.053 statement. Download that format, or CSV.")
    own = [each for each in statements if not own_iban or text_in(each, "Acct/Id/IBAN") in ("", own_iban)]
    if not own:
        raise InputError(f"{path}: is not of the account {own_iban}. Check the file, and invoices.iban.")
    for number, entry in enumerate((each for statement in own for each in statement.iterfind("{*}Ntry")), 1):
        if (text_in(entry, "Sts/Cd") or text_in(entry, "Sts")) == "BOOK":
            try:
                yield from _camt_entry(entry, currency)
            except ValueError as error:
                raise InputError(f"{path}: entry {number}: {error}.") from None


def _camt_entry(entry: Element, currency: str) -> Iterator[Entry]:
    """A collective entry is split if its parts add up to it."""
    if (amount := entry.find("{*}Amt")) is None or amount.get("Ccy") != currency:
        raise ValueError(f"has no amount in {currency}. Check the file, and invoices.currency")
    day = parse_stamp(
        (text_in(entry, "BookgDt/Dt") or text_in(entry, "BookgDt/DtTm"))[:10], "day-first"
    ).date()
    total, parts = _signed(entry, amount.text or "", entry), entry.findall("{*}NtryDtls/{*}TxDtls")
    amounts = [text_in(each, "Amt") or text_in(each, "AmtDtls/TxAmt/Amt") or "0" for each in parts]
    split = [_signed(part, text, entry) for part, text in zip(parts, amounts, strict=True)]
    if sum(split) != total or not parts:
        parts, split = parts if len(parts) == 1 else [Element("none")], [total]
    for part, cents in zip(parts, split, strict=True):
        # A return keeps the parties of the payment that it undoes.
        is_return = part.find("{*}RtrInf") is not None or text_in(entry, "RvslInd") == "true"
        party = "RltdPties/Dbtr" if (cents > 0) != is_return else "RltdPties/Cdtr"
        name = text_in(part, f"{party}/Nm") or text_in(part, f"{party}/Pty/Nm")
        words = [each.text or "" for each in part.iterfind("{*}RmtInf/{*}Ustrd")]
        words += [text_in(part, "RmtInf/Strd/CdtrRefInf/Ref"), text_in(part, "Refs/EndToEndId")]
        text = " ".join(words).replace("NOTPROVIDED", "").strip() or text_in(entry, "AddtlNtryInf")
        yield Entry(day, cents, _plain(name), _plain(text_in(part, f"{party}Acct/Id/IBAN")), _plain(text))


def _signed(element: Element, amount: str, entry: Element) -> int:
    if (way := text_in(element, "CdtDbtInd") or text_in(entry, "CdtDbtInd")) not in ("CRDT", "DBIT"):
        raise ValueError("says neither CRDT nor DBIT. Download the file again")
    return _cents(amount, "point", "EUR") * _SIGNS[way.lower()]


def _table(text: str, path: Path, currency: str, order: DateOrder | None) -> Iterator[Entry]:
    table = find_table(path, " ".join(COLUMNS.values()).split())
    keys = [
        re.sub(
            f"_(in_)?{currency.lower()}$", "", key_of(next(decodings(cell)) if is_undecoded(cell) else cell)
        )
        for cell in table.header
    ]
    places = {
        role: [at for name in names.split() for at, key in enumerate(keys) if key == name]
        for role, names in COLUMNS.items()
    }
    has_amount = places["amount"] or (places["credit"] and places["debit"])
    if not (places["date"] and has_amount and (places["text"] or places["name"] or places["iban"])):
        raise InputError(
            f"{path}:{table.header_line}: has the columns {some(map(quote, table.header), 12)}. "
            "Name them date, amount, name, iban and reference, or download CAMT.053."
        )
    lines = text.split("\n")[table.header_line :]
    reader = csv.reader(
        (f"{each}\n" for each in lines), delimiter=table.separator, skipinitialspace=True, strict=True
    )
    rows: dict[int, dict[str, str]] = {}
    try:
        for row in reader:
            cells = {role: [row[at] for at in found if at < len(row)] for role, found in places.items()}
            own = {
                role: _plain(" ".join(each if role == "text" else each[:1])) for role, each in cells.items()
            }
            if "".join(row[len(keys) :]).strip():
                raise ValueError("has more cells than the header. Check its quotes")
            if re.search("pending|vorgemerkt", own["status"].lower()):
                continue
            if (
                not (own["amount"] + own["credit"] + own["debit"])
                and own["date"]
                and own["name"] + own["iban"]
            ):
                raise ValueError("has no amount. Correct the line, or remove it")
            if own["amount"] + own["credit"] + own["debit"]:
                rows[table.header_line + reader.line_num] = own
    except (csv.Error, ValueError) as error:
        raise InputError(f"{path}:{table.header_line + reader.line_num}: {error}.") from None
    order = order or _order_of([row["date"] for row in rows.values()], path)
    mark = find_mark(
        re.sub(r"[^\d.,]", "", row[key]) for row in rows.values() for key in ("amount", "credit", "debit")
    )
    for number, own in rows.items():
        try:
            yield _row(own, currency, mark, order)
        except ValueError as error:
            raise InputError(f"{path}:{number}: {error}.") from None


def _row(row: dict[str, str], currency: str, mark: str | None, order: DateOrder) -> Entry:
    if row["currency"].upper() not in ("", currency):
        raise ValueError(f"is in {quote(row['currency'])}, not {currency}. Check invoices.currency")
    cents, credit, debit = (_cents(row[key] or "0", mark, currency) for key in ("amount", "credit", "debit"))
    if row["sign"]:
        if row["sign"].lower() not in _SIGNS:
            raise ValueError(f"{quote(row['sign'])} is neither credit nor debit. Write C or D")
        cents = abs(cents) * _SIGNS[row["sign"].lower()]
    day, iban = parse_stamp(row["date"], order).date(), row["iban"].replace(" ", "").upper()
    return Entry(day, cents or credit - abs(debit), row["name"], iban, row["text"])


def _order_of(texts: Sequence[str], path: Path) -> DateOrder:
    readings: dict[DateOrder, list[date]] = {}
    for order in ("day-first", "month-first"):
        with suppress(ValueError):
            readings[order] = [parse_stamp(text, order).date() for text in texts]
    if len(readings) == 2 and readings["day-first"] != readings["month-first"]:
        raise InputError(
            f"{path}: its dates, such as {quote(texts[0])}, can be read in two ways. Give --date-order."
        )
    return next(iter(readings), "day-first")
