"""What the aggregator files on the chain for itself, so that it outlives the restore of an old backup.

It is sealed to the aggregator's key. A chain forgets nothing and a key can leak, so it holds no name,
meter id or bank account, but only fingerprints of those.
"""

import zlib
from enum import IntEnum
from typing import TypeVar

from eth_hash.auto import keccak
from pydantic import ValidationError

from wattmesh_core.account import NOBODY
from wattmesh_core.billing.filings import file_call
from wattmesh_core.errors import WattmeshError
from wattmesh_core.market.contracts import Contracts
from wattmesh_core.market.records import Call
from wattmesh_core.market.sealing import SECRET_BYTES, label, public_key, seal, unseal
from wattmesh_core.service.state import Stored

Record = TypeVar("Record", bound=Stored)


class Shelf(IntEnum):
    """It stands where a filing has its day."""

    MEMBERS = 1
    SETTINGS = 2
    INVOICES = 3
    SENT = 4


def shelve(shelf: Shelf, record: Stored, secret: bytes) -> Call:
    message = zlib.compress(record.model_dump_json().encode())
    return file_call(
        int(shelf), [(NOBODY, seal(message, public_key(secret), label("archive", shelf, NOBODY)))]
    )


def shelved(
    contracts: Contracts, shelf: Shelf, model: type[Record], secret: bytes, since: int = 0
) -> list[Record]:
    """Oldest first. What a thief of the key has sealed to another is passed over."""
    filed = contracts.events("accounts", "Filed", int(shelf), NOBODY, since=since)
    messages = (unseal(data, secret, label("archive", shelf, NOBODY)) for *_, data in filed)
    try:
        return [model.model_validate_json(zlib.decompress(each)) for each in messages if each]
    except (ValidationError, zlib.error):
        raise WattmeshError("A newer release has kept this community's books. Upgrade Wattmesh.") from None


def salted(secret: bytes, *words: object) -> bytes:
    """A digest under the first key's secret, so that no reader of the chain can guess a name in it."""
    return keccak(secret[-SECRET_BYTES:] + " ".join(map(str, words)).encode())


def newest_block(contracts: Contracts) -> int:
    return int(contracts.head(), 16)
