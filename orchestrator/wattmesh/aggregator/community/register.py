"""The operator's list of members, and who of them is liable for which day."""

import re
import secrets
from collections.abc import Callable, Collection, Container, Sequence
from datetime import date
from pathlib import Path

from pydantic import BaseModel, Field

from wattmesh.aggregator.community.archive import Shelf, newest_block, salted, shelve, shelved
from wattmesh_core.account import Address
from wattmesh_core.calendar import DAY
from wattmesh_core.errors import InputError
from wattmesh_core.market.contracts import Contracts
from wattmesh_core.market.records import Call, batches
from wattmesh_core.reading.words import quote, some, suggestion
from wattmesh_core.service.state import File, Stored

REREAD_BLOCKS = 5000
"""How far the file may fall behind the chain before it is written only to say so."""
_KEYLESS = "0" * 16
"""It ends the address of a member without a device. Nobody can find a key for such an address."""


def keyless_address() -> Address:
    return f"0x{secrets.token_hex(12)}{_KEYLESS}"


def is_keyless(home: Address) -> bool:
    return home.endswith(_KEYLESS)


class Tenure(BaseModel):
    """A member's keys and dates. The archive holds them too."""

    address: Address
    joined: date | None = None
    """The first day that is billed. None if that was not recorded."""
    left: date | None = None
    """The last day that is billed."""
    away: tuple[tuple[date, date], ...] = ()
    """The first and the last day of each time between leaving and joining again."""
    former: tuple[Address, ...] = ()
    """Earlier keys, oldest first."""
    closed: bool = False
    """Whether the member has left and all its days are settled."""
    entered: str = ""
    """The fingerprint of its details. In the list, only of those that a restored backup lacks."""

    @property
    def addresses(self) -> tuple[Address, ...]:
        return *self.former, self.address


class Details(BaseModel):
    """What stays on the operator's computer."""

    name: str = ""
    meter_id: str = ""
    postal_address: str = ""
    email: str = ""
    iban: str = ""
    mandate: str = ""
    mandate_date: date | None = None


class Member(Tenure, Details):
    @property
    def label(self) -> str:
        return self.name or self.address

    @property
    def is_bare(self) -> bool:
        """Whether it was admitted as an address alone, as a deploy does."""
        return not (self.name or self.meter_id or self.entered)

    @property
    def meters(self) -> dict[str, bool]:
        """The ids of `A + export B` in lower case, and whether each counts only what flows out."""
        parts = filter(None, self.meter_id.casefold().split(" + "))
        return {part.removeprefix("export "): part.startswith("export ") for part in parts}

    @property
    def details(self) -> dict[str, object]:
        return self.model_dump(include=set(Details.model_fields), exclude_defaults=True)

    def is_liable(self, day: date) -> bool:
        """A bare address is liable from the first day that it takes part in."""
        if self.joined and day < self.joined and not self.is_bare:
            return False
        return day <= (self.left or day) and not any(first <= day <= last for first, last in self.away)

    def overlap(self, other: "Member") -> date | None:
        """A day for which both are liable."""
        starts = [each.joined or date.min for each in (self, other)]
        starts += [last + DAY for _, last in (*self.away, *other.away)]
        return next((day for day in sorted(starts) if self.is_liable(day) and other.is_liable(day)), None)


def payers(
    members: Sequence[Member], day: date, homes: Collection[Address], reporters: Container[Address]
) -> set[Address]:
    """Those of `homes` that pay for the day: one key for each member who is liable, and for each meter.

    Of a member's keys it is the newest that has readings. A home that is not listed pays.
    """
    found = set(homes).difference(home for member in members for home in member.addresses)
    meters: set[str] = set()
    for member in members:
        keys = [home for home in reversed(member.addresses) if home in homes]
        if keys and member.is_liable(day) and meters.isdisjoint(member.meters):
            found.add(max(keys, key=lambda home: home in reporters))
            meters.update(member.meters)
    return found


class _Changes(Stored):
    tenures: dict[Address, Tenure | None]
    """By a member's first key. None strikes it from the list."""


class Register(Stored):
    members: list[Member]
    filed: dict[Address, Tenure | None] = Field(default_factory=dict)
    """What the archive held at block `read_to`."""
    read_to: int = 0


class MemberList:
    """The file of members in the aggregator's state folder. Writers hold the lock on the aggregator's key."""

    def __init__(self, folder: Path, secret: Callable[[], bytes]) -> None:
        self._file, self._secret = File(folder / "members.json", Register), secret

    def load(self) -> list[Member]:
        return self._stored().members

    def save(self, members: Sequence[Member]) -> None:
        self._file.save(self._stored().model_copy(update={"members": list(members)}))

    def keep(self, register: Register) -> None:
        stored = self._stored()
        is_same = (stored.members, stored.filed) == (register.members, register.filed)
        if not is_same or register.read_to > stored.read_to + REREAD_BLOCKS:
            self._file.save(register)

    def all(self, contracts: Contracts) -> list[Member]:
        """With the homes that only the chain knows, which have no name."""
        listed = self.current(contracts).members
        known = {address for member in listed for address in member.addresses}
        homes = contracts.read("registry", "members")
        return [*listed, *(Member(address=home) for home in homes if home not in known)]

    def current(self, contracts: Contracts) -> Register:
        """The file, with what the archive has learnt since it was written."""
        register, head = self._stored(), newest_block(contracts)
        records = shelved(contracts, Shelf.MEMBERS, _Changes, self._secret(), register.read_to + 1)
        news = {key: tenure for record in records for key, tenure in record.tenures.items()}
        members = {member.addresses[0]: member for member in register.members}
        for key, tenure in news.items():
            if tenure is None:
                members.pop(key, None)
            elif tenure != register.filed.get(key):
                details = members[key].details if key in members else {}
                members[key] = member = Member.model_validate(dict(tenure) | details)
                member.entered *= member.entered != self.fingerprint(member)
        return Register(members=list(members.values()), filed=register.filed | news, read_to=head)

    def filings(self, register: Register) -> list[Call]:
        """What the archive lacks. Of a bare address that never left, the chain says all."""
        tenures: dict[Address, Tenure | None] = dict.fromkeys(register.filed)
        for member in register.members:
            if not member.is_bare or member.left or member.former or member.away:
                entered = member.entered or self.fingerprint(member)
                tenures[member.addresses[0]] = Tenure.model_validate(dict(member) | {"entered": entered})
        changed = [(key, tenure) for key, tenure in tenures.items() if tenure != register.filed.get(key)]
        records = (_Changes(tenures=dict(part)) for part, _ in batches(changed) if part)
        return [shelve(Shelf.MEMBERS, record, self._secret()) for record in records]

    def fingerprint(self, member: Member) -> str:
        """Of its name, and after a space of all its details."""
        parts = member.name.casefold(), sorted(member.details.items())
        return " ".join(salted(self._secret(), part)[:8].hex() for part in parts) * bool(member.details)

    def _stored(self) -> Register:
        return self._file.load() or Register(members=[])


def named(name: str, members: Sequence[Member]) -> list[Member]:
    """The members with this name, meter id or address. A meter that changed hands has several."""
    wanted = name.casefold()
    return [
        member
        for member in members
        if wanted and wanted in (member.name.casefold(), *member.meters, *member.addresses)
    ]


def find_member(members: Sequence[Member], who: str, contracts: Contracts | None = None) -> Member:
    """By name, meter id or any of its keys. With `contracts`, also a removed home that was never listed."""
    wanted = who.strip().casefold()
    found = named(wanted, members)
    if len(found) > 1:
        fits = some(f"{each.name} {each.address}".strip() for each in found)
        raise InputError(f"{quote(who)} fits {fits}. Give the name or the address.")
    if found:
        return found[0]
    is_address = re.fullmatch("0x[0-9a-f]{40}", wanted)
    if contracts and is_address and contracts.read("registry", "wasAdmitted", wanted):
        return Member(address=wanted)
    hint = suggestion(who, (member.name for member in members))
    raise InputError(f"{quote(who)} is no member's name, meter id or address.{hint}")
