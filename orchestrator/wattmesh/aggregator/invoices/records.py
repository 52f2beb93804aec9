"""Invoices as they were issued. Their figures are in the archive, and their names stay on this host."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from datetime import date
from typing import Literal

from pydantic import BaseModel

from wattmesh.aggregator.community.archive import Shelf, newest_block, salted, shelved
from wattmesh.aggregator.community.issuer import InvoicesConfig, Issuer
from wattmesh.aggregator.community.register import Details, Member
from wattmesh.aggregator.operator import Operator
from wattmesh_core.account import Address
from wattmesh_core.errors import InputError
from wattmesh_core.market.contracts import Contracts
from wattmesh_core.market.fixed import ONE, rounded
from wattmesh_core.service.state import File, Stored

PREFIX = "WM"


class Line(BaseModel):
    """Money is in cents here and below. A line of an earlier month than its invoice's is a correction."""

    month: date
    name: str
    rate: int
    """Of VAT, with 9 decimals."""
    quantity: int
    """In thousandths of a kWh, or of a day."""
    cents: int


class Movement(BaseModel):
    day: date
    text: str
    cents: int
    """What it adds to the balance."""


class Invoice(BaseModel):
    number: int
    home: Address
    """The member's first key."""
    month: date
    first_day: date | None
    last_day: date | None
    estimated_days: int
    issued: date
    due: date
    block: int
    """It counts all that was posted up to this one."""
    heading: str
    """The fingerprint of its `Heading`."""
    lines: list[Line]
    refunds: list[Movement]
    rounding: int = 0
    opening: int = 0
    payments: list[Movement]
    other: int = 0
    """What else changed the balance, such as tokens from `fund`."""
    by_bank: int = 0
    """What the community debits on the due date. Below zero, what it transfers."""

    @property
    def code(self) -> str:
        return f"{PREFIX}-{self.number:06d}"

    @property
    def vat(self) -> dict[int, tuple[int, int]]:
        """By rate: the net sum, and the tax on it."""
        nets: Counter[int] = Counter()
        for line in self.lines:
            nets[line.rate] += line.cents
        return {rate: (net, rounded(net * rate, ONE)) for rate, net in sorted(nets.items())}

    @property
    def total(self) -> int:
        return sum(map(sum, self.vat.values())) - sum(each.cents for each in self.refunds) + self.rounding

    @property
    def closing(self) -> int:
        return self.opening + sum(each.cents for each in self.payments) + self.other - self.total

    @property
    def title(self) -> Literal["Invoice", "Credit note"]:
        return "Credit note" if self.total < 0 else "Invoice"


class Batch(Stored):
    month: date
    invoices: list[Invoice]
    is_last: bool


class Heading(BaseModel):
    issuer: Issuer
    member: Details

    def fingerprint(self, secret: bytes) -> str:
        return salted(secret, self.model_dump_json(exclude_defaults=True))[:12].hex()


class _Headings(Stored):
    headings: dict[str, Heading]


class Issued:
    """All invoices so far, oldest first."""

    def __init__(self, operator: Operator) -> None:
        self._operator, self._read_to = operator, -1
        self.invoices: list[Invoice] = []
        self.months: list[date] = []
        """Those that are complete."""
        self._by_home: defaultdict[Address, list[Invoice]] = defaultdict(list)

    def update(self, contracts: Contracts) -> "Issued":
        since, head = self._read_to + 1, newest_block(contracts)
        for batch in shelved(contracts, Shelf.INVOICES, Batch, self._operator.secret, since):
            for invoice in (each for each in batch.invoices if each.number > len(self.invoices)):
                self.invoices.append(invoice)
                self._by_home[invoice.home].append(invoice)
            self.months += [batch.month] * (batch.is_last and batch.month not in self.months)
        self._read_to = head
        return self

    def of(self, member: Member) -> list[Invoice]:
        found = (each for home in member.addresses for each in self._by_home.get(home, ()))
        return sorted(found, key=lambda each: each.number)

    def in_month(self, month: date) -> list[Invoice]:
        return [each for each in self.invoices if each.month == month]


def config_of(operator: Operator) -> InvoicesConfig:
    if not operator.config.invoices:
        raise InputError(
            f"{operator.path}: lacks the key `invoices`, with the community's name and postal_address. "
            "See docs/operator/invoices.md."
        )
    return operator.config.invoices


def heading_of(operator: Operator, member: Member) -> Heading:
    return Heading(
        issuer=config_of(operator).issuer, member=Details.model_validate(member.details | {"email": ""})
    )


def headings(operator: Operator, month: date, members: Sequence[Member]) -> dict[str, Heading]:
    """By fingerprint: those that the month was issued with, and today's, which may stand in for lost ones."""
    stored = _file(operator, month).load()
    return _by_print(operator, members) | (stored.headings if stored else {})


def keep_headings(operator: Operator, month: date, members: Sequence[Member]) -> None:
    _file(operator, month).save(_Headings(headings=headings(operator, month, members)))


def _by_print(operator: Operator, members: Iterable[Member]) -> dict[str, Heading]:
    found = (heading_of(operator, member) for member in members)
    return {each.fingerprint(operator.secret): each for each in found}


def _file(operator: Operator, month: date) -> File[_Headings]:
    return File(
        operator.config.path(operator.config.state_dir) / "invoices" / f"{month:%Y-%m}.json", _Headings
    )
