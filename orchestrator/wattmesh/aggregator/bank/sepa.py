"""A month's SEPA direct debits and credit transfers. A repeat has the same ids, so a bank can refuse it."""

import re
from collections.abc import Iterator, Sequence
from typing import Any
from xml.etree.ElementTree import SubElement, tostring

from sepaxml import SepaDD, SepaTransfer
from sepaxml.validation import try_valid_xml

from wattmesh.aggregator.invoices.mail import Letter
from wattmesh_core.reading.xml_tree import parse_xml

DEBITS, TRANSFERS = "pain.008.001.08", "pain.001.001.09"


def orders(letters: Sequence[Letter]) -> Iterator[tuple[str, bytes]]:
    """The files' names and contents."""
    for name, sign in (("debits", 1), ("transfers", -1)):
        if not (chosen := [each for each in letters if sign * each.invoice.by_bank > 0]):
            continue
        first, issuer = chosen[0].invoice, chosen[0].heading.issuer
        config = {"name": issuer.name, "IBAN": issuer.iban, "batch": True, "currency": issuer.currency}
        config |= {"creditor_id": issuer.creditor_id} | ({"BIC": issuer.bic} if issuer.bic else {})
        order = SepaDD(config, DEBITS) if sign > 0 else SepaTransfer(config, TRANSFERS)
        for letter in chosen:
            order.add_payment(_payment(letter))
        texts = {"MsgId": f"{first.code}-{name}", "CreDtTm": f"{first.issued}T00:00:00", "BtchBookg": "false"}
        document = _finished(order.export(validate=False), texts)
        try_valid_xml(document, order.schema)
        yield f"{name}-{first.month:%Y-%m}.xml", document


def _payment(letter: Letter) -> dict[str, Any]:
    invoice, member = letter.invoice, letter.heading.member
    return {
        "name": member.name,
        "IBAN": member.iban,
        "amount": abs(invoice.by_bank),
        "description": f"{invoice.code} {invoice.month:%Y-%m}",
        "endtoend_id": invoice.code,
        "type": "RCUR",
        "mandate_id": member.mandate,
        "mandate_date": member.mandate_date,
        "collection_date": invoice.due,
        "execution_date": invoice.due,
    }


def _finished(document: bytes, texts: dict[str, str]) -> bytes:
    """With `texts` in place of what the library draws at random. Each payment is to be booked by itself."""
    root = parse_xml(document.decode(), "the SEPA file")
    for tag, text in texts.items():
        for element in root.iterfind(f".//{{*}}{tag}"):
            element.text = text
    for name in root.iterfind(".//{*}Nm"):  # Not every bank takes more than these characters.
        plain = re.sub(r"[^A-Za-z0-9+?/:().,' -]", " ", (name.text or "").replace("&", "+"))
        name.text = " ".join(plain.split()) or "?"
    for number, element in enumerate(root.iterfind(".//{*}PmtInfId"), 1):
        element.text = f"{texts['MsgId']}-{number}"
    for bank in root.iterfind(".//{*}FinInstnId"):
        if not len(bank):  # SEPA wants to be told that there is no BIC.
            space = bank.tag.removesuffix("FinInstnId")
            SubElement(SubElement(bank, f"{space}Othr"), f"{space}Id").text = "NOTPROVIDED"
    return bytes(tostring(root, "utf-8", xml_declaration=True))
