"""The key `invoices` of aggregator.yaml, and the checks of bank details that it shares with the members."""

import re
from typing import Annotated

from pydantic import AfterValidator, Field
from stdnum import bic, iban
from stdnum.eu import at_02

from wattmesh_core.reading.words import quote
from wattmesh_core.section import ConfigSection


def check_iban(text: str) -> str:
    if not iban.is_valid(text):
        raise ValueError(f"{quote(text)} is no IBAN, or has a wrong digit. Copy it again")
    return iban.compact(text)


def check_mandate(text: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9+?/:().,' -]{1,35}", text):
        raise ValueError(f"{quote(text)} is no mandate's id. Give up to 35 plain letters, digits and dashes")
    return text


def check_email(text: str) -> str:
    if not re.fullmatch(r"[\w.+'-]+@[\w-]+(\.[\w-]+)*", text, re.ASCII):
        raise ValueError(f"{quote(text)} is not one e-mail address. Write it like ash@example.org")
    return text


def _bic(text: str) -> str:
    if not bic.is_valid(text):
        raise ValueError(f"{quote(text)} is no BIC. Copy it again")
    return bic.compact(text)


def _creditor_id(text: str) -> str:
    if not at_02.is_valid(text):
        raise ValueError(f"{quote(text)} is no SEPA creditor id, or has a wrong digit. Copy it again")
    return at_02.compact(text)


class Issuer(ConfigSection):
    """What an invoice says of the community."""

    name: str = Field(min_length=1, max_length=200)
    postal_address: str = Field(min_length=1, max_length=200)
    tax_id: str = Field(default="", max_length=50)
    currency: str = Field(default="EUR", pattern="^[A-Z]{3}$")
    iban: Annotated[str, AfterValidator(check_iban)] | None = None
    bic: Annotated[str, AfterValidator(_bic)] | None = None
    creditor_id: Annotated[str, AfterValidator(_creditor_id)] | None = None
    note: str = Field(default="", max_length=1000)


class MailConfig(ConfigSection):
    host: str = Field(min_length=1, max_length=253)
    port: int = Field(default=587, ge=1, le=65_535)
    sender: Annotated[str, AfterValidator(check_email)]
    username: str | None = None
    password_file: str | None = None


class InvoicesConfig(Issuer):
    due_days: int = Field(default=14, ge=2, le=365)
    font_file: str | None = None
    email: MailConfig | None = None

    @property
    def issuer(self) -> Issuer:
        return Issuer(**self.model_dump(include=set(Issuer.model_fields)))
