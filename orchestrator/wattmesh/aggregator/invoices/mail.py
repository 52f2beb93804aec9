"""Sending each invoice by e-mail, once. This host notes each at once, and the archive all at the end."""

import smtplib
import ssl
from collections.abc import Callable, Sequence
from email.headerregistry import Address as Mailbox
from email.message import EmailMessage
from email.utils import formatdate
from pathlib import Path
from typing import NamedTuple

from wattmesh.aggregator.community.archive import Shelf, shelve, shelved
from wattmesh.aggregator.community.issuer import MailConfig
from wattmesh.aggregator.config import is_loopback
from wattmesh.aggregator.invoices.pdf import how_to_pay
from wattmesh.aggregator.invoices.records import Heading, Invoice, config_of
from wattmesh.aggregator.operator import Operator
from wattmesh_core.errors import InputError, WattmeshError
from wattmesh_core.service.state import File, Stored

TLS_PORT = 465
PATIENCE_SECONDS = 30


class Letter(NamedTuple):
    invoice: Invoice
    heading: Heading
    file: Path
    email: str
    """The member's present one, so that a wrong one can be corrected."""


class _Sent(Stored):
    numbers: list[int]


def mail_config(operator: Operator) -> MailConfig:
    if not (config := config_of(operator).email):
        raise InputError(f"{operator.path}: --send needs `invoices.email`, with host and sender. Add it.")
    return config


def send(operator: Operator, letters: Sequence[Letter], warn: Callable[[str], None]) -> int:
    """Returns how many went out."""
    config = mail_config(operator)
    file = File(operator.config.path(operator.config.state_dir) / "invoices" / "sent.json", _Sent)
    with operator.reading() as community:
        filed = {n for each in shelved(community, Shelf.SENT, _Sent, operator.secret) for n in each.numbers}
    noted, count = [n for n in (file.load() or _Sent(numbers=[])).numbers if n not in filed], 0
    waiting = [each for each in letters if each.email and each.invoice.number not in filed.union(noted)]
    try:
        if waiting:
            with _connected(operator, config) as server:
                for letter in waiting:
                    try:
                        server.send_message(_message(letter, config.sender))
                    except smtplib.SMTPRecipientsRefused:
                        warn(f"{letter.invoice.code}: {letter.email} is refused. Correct it with `admit`.")
                        continue
                    noted.append(letter.invoice.number)
                    file.save(_Sent(numbers=noted))
                    count += 1
    except OSError as error:
        raise WattmeshError(
            f"{config.host}: {error}. {count} invoices were sent. Check `invoices.email`, and run this again."
        ) from None
    finally:
        if noted:
            operator.change(lambda _: [shelve(Shelf.SENT, _Sent(numbers=noted), operator.secret)])
    return count


def _connected(operator: Operator, config: MailConfig) -> smtplib.SMTP:
    """Always with TLS, except to this computer."""
    name = config.password_file
    password = operator.config.secret(name, "invoices.email.password_file") if name else None
    context, place = ssl.create_default_context(), (config.host, config.port, "localhost")
    if config.port == TLS_PORT:
        server: smtplib.SMTP = smtplib.SMTP_SSL(*place, timeout=PATIENCE_SECONDS, context=context)
    else:
        server = smtplib.SMTP(*place, timeout=PATIENCE_SECONDS)
        if not is_loopback(config.host):
            server.starttls(context=context)
    if password:
        server.login(config.username or config.sender, password)
    return server


def _message(letter: Letter, sender: str) -> EmailMessage:
    invoice, heading, message = letter.invoice, letter.heading, EmailMessage()
    message["From"] = Mailbox(" ".join(heading.issuer.name.split()).replace("=?", "= ?"), addr_spec=sender)
    message["To"] = letter.email
    message["Subject"] = f"{invoice.title} {invoice.code} for {invoice.month:%B %Y}"
    message["Date"] = formatdate(localtime=True)
    message["Message-ID"] = f"<{invoice.code}.{invoice.heading}@{sender.partition('@')[2]}>"
    message.set_content(
        f"Dear {heading.member.name or 'member'},\n\nYour {invoice.title.lower()} is attached. "
        f"{how_to_pay(invoice, heading)}\n\n{heading.issuer.name}\n"
    )
    message.add_attachment(letter.file.read_bytes(), "application", "pdf", filename=f"{invoice.code}.pdf")
    return message
