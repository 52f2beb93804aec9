"""The operator's list of members: names, meter ids and dates, none of which go on the chain."""

import re
from collections.abc import Sequence
from datetime import date
from pathlib import Path

from pydantic import BaseModel

from wattmesh_core.account import Address
from wattmesh_core.errors import InputError
from wattmesh_core.market.contracts import Contracts
from wattmesh_core.reading.words import quote, some, suggestion
from wattmesh_core.service.state import File, Stored


class Member(BaseModel):
    address: Address
    name: str = ""
    meter_id: str = ""
    joined: date | None = None
    """The first day that is billed. None if that was not recorded."""
    left: date | None = None
    """The last day that is billed."""
    former: tuple[Address, ...] = ()
    """Earlier keys, oldest first."""
    closed: bool = False
    """Whether the member has left and all its days are settled."""

    @property
    def addresses(self) -> tuple[Address, ...]:
        return *self.former, self.address

    @property
    def label(self) -> str:
        return self.name or self.address


class _Members(Stored):
    members: list[Member]


class MemberList:
    """The file of members in the aggregator's state folder. Writers hold the lock on the aggregator's key."""

    def __init__(self, folder: Path) -> None:
        self._file = File(folder / "members.json", _Members)

    def load(self) -> list[Member]:
        stored = self._file.load()
        return stored.members if stored else []

    def save(self, members: Sequence[Member]) -> None:
        self._file.save(_Members(members=list(members)))

    def all(self, contracts: Contracts) -> list[Member]:
        """With the homes that only the chain knows, which have no name."""
        listed = self.load()
        known = {address for member in listed for address in member.addresses}
        homes = contracts.read("registry", "members")
        return [*listed, *(Member(address=home) for home in homes if home not in known)]


def named(name: str, members: Sequence[Member]) -> list[Member]:
    """The members with this name, meter id or address. A meter that changed hands has several."""
    wanted = name.casefold()
    return [
        member
        for member in members
        if wanted and wanted in (member.name.casefold(), member.meter_id.casefold(), *member.addresses)
    ]


def find_member(members: Sequence[Member], who: str, contracts: Contracts | None = None) -> Member:
    """By name, meter id or any of its keys. With `contracts`, also a removed home that was never listed."""
    wanted = who.strip().casefold()
    found = named(wanted, members)
    if len(found) > 1:
        raise InputError(f"{quote(who)} fits {some(each.address for each in found)}. Give the address.")
    if found:
        return found[0]
    is_address = re.fullmatch("0x[0-9a-f]{40}", wanted)
    if contracts and is_address and contracts.read("registry", "wasAdmitted", wanted):
        return Member(address=wanted)
    hint = suggestion(who, (member.name for member in members))
    raise InputError(f"{quote(who)} is no member's name, meter id or address.{hint}")
