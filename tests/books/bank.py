"""A bank that carries out SEPA orders, and writes its statements."""

import csv
from decimal import Decimal
from typing import NamedTuple
from xml.etree import ElementTree
from xml.sax.saxutils import escape

from stdnum import iban
from tests.books.office import ISSUER

from wattmesh_core.reading.xml_tree import text_in


class Booking(NamedTuple):
    day: object
    amount: Decimal
    name: str
    iban: str = ""
    text: str = ""
    is_return: bool = False

    def returned(self, day, fee=0):
        return self._replace(day=day, amount=-self.amount - fee, is_return=True)


def account(number):
    digits = f"37040044{number:010d}"
    return f"DE{iban.calc_check_digits(f'DE00{digits}')}{digits}"


def mandate(number):
    return {"iban": account(number), "mandate": f"M-{number}", "mandate_date": "1.6.2025"}


def carried_out(path, day):
    root = ElementTree.parse(path).getroot()
    return [
        Booking(
            day,
            sign * Decimal(text_in(each, amount)),
            text_in(each, f"{party}/Nm"),
            text_in(each, f"{party}Acct/Id/IBAN"),
            text_in(each, "RmtInf/Ustrd"),
        )
        for tag, amount, party, sign in (
            ("DrctDbtTxInf", "InstdAmt", "Dbtr", 1),
            ("CdtTrfTxInf", "Amt/InstdAmt", "Cdtr", -1),
        )
        for each in root.iterfind(f".//{{*}}{tag}")
    ]


def write_camt(path, *entries, version=8):
    """Each entry is a booking, or a list of those that are booked as one."""

    def amount(value):
        return f'<Amt Ccy="EUR">{abs(value)}</Amt><CdtDbtInd>{"CRDT" if value > 0 else "DBIT"}</CdtDbtInd>'

    def details(each):
        party, name = (
            "Dbtr" if (each.amount > 0) != each.is_return else "Cdtr",
            f"<Nm>{escape(each.name)}</Nm>",
        )
        own = (
            amount(each.amount)
            if version > 2
            else f'<AmtDtls><TxAmt><Amt Ccy="EUR">{abs(each.amount)}</Amt></TxAmt></AmtDtls>'
        )
        return (
            f"<TxDtls>{own}<RltdPties><{party}>{f'<Pty>{name}</Pty>' if version > 2 else name}</{party}>"
            f"<{party}Acct><Id><IBAN>{each.iban}</IBAN></Id></{party}Acct></RltdPties>"
            f"<RmtInf><Ustrd>{escape(each.text)}</Ustrd></RmtInf>"
            f"{'<RtrInf><Rsn><Cd>AM04</Cd></Rsn></RtrInf>' * each.is_return}</TxDtls>"
        )

    body = "\n".join(
        f"<Ntry>{amount(sum(each.amount for each in parts))}"
        f"<Sts>{'<Cd>BOOK</Cd>' if version > 2 else 'BOOK'}</Sts>"
        f"<BookgDt><Dt>{parts[0].day}</Dt></BookgDt>"
        f"<NtryDtls>{''.join(map(details, parts))}</NtryDtls></Ntry>"
        for parts in (each if isinstance(each, list) else [each] for each in entries)
    )
    path.write_text(
        f'<?xml version="1.0" encoding="UTF-8"?>\n'
        f'<Document xmlns="urn:iso:std:iso:20022:tech:xsd:camt.053.001.0{version}">'
        f"<BkToCstmrStmt><Stmt><Acct><Id><IBAN>{ISSUER['iban']}</IBAN></Id></Acct>\n"
        f"{body}</Stmt></BkToCstmrStmt></Document>"
    )
    return path


def write_csv(path, *bookings):
    """As a German bank does, with the newest first."""
    with path.open("w", newline="", encoding="cp1252") as file:
        writer = csv.writer(file, delimiter=";")
        writer.writerows([["Umsätze"], ["Buchungstag", "Name", "IBAN", "Verwendungszweck", "Betrag (EUR)"]])
        for each in reversed(bookings):
            amount = f"{each.amount:.2f}".replace(".", ",")
            writer.writerow([f"{each.day:%d.%m.%y}", each.name, each.iban, each.text, amount])
    return path
