"""Dates and addresses as an operator types them. Each function raises ValueError, with the fix."""

from contextlib import suppress
from datetime import date

from eth_utils.address import to_checksum_address

from wattmesh_core.account import Address
from wattmesh_core.reading.stamps import parse_stamp
from wattmesh_core.reading.words import quote
from wattmesh_core.service.config import check_address


def parse_date(text: str) -> date:
    """In any spelling that can be read in only one way."""
    found = set()
    for order in ("day-first", "month-first"):
        with suppress(ValueError):
            found.add(parse_stamp(text.strip(), order).date())
    if len(found) != 1:
        raise ValueError(f"{quote(text)} is not a date, or could be two. Write it like 2025-07-15")
    return found.pop()


def typed_address(text: str) -> Address:
    """Where it has both cases, they are its checksum (EIP-55)."""
    address, digits = check_address(text.strip()), text.strip()[2:]
    if digits not in (digits.lower(), digits.upper(), to_checksum_address(address)[2:]):
        raise ValueError(f"{text.strip()} has a wrong character. Copy the address again")
    return address
