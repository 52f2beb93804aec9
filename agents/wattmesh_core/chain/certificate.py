"""What validators sign to make a block final, and who they are. docs/contributor/node.md has the layout."""

from typing import Any

import rlp
from eth_hash.auto import keccak

from wattmesh_core.account import Address

_COMMIT_PHASE = b"\x02"


def commit_digest(chain_id: int, genesis: bytes, number: int, round_number: int, block: bytes) -> bytes:
    """`genesis` and `block` are hashes."""
    chain = b"wattmesh-ibft-v1" + chain_id.to_bytes(8) + genesis
    return keccak(chain + _COMMIT_PHASE + number.to_bytes(8) + round_number.to_bytes(4) + block + bytes(4))


def validators_of(block: Any) -> set[Address]:
    """Those that a node's JSON of a block lists. Empty if its header is not QBFT's."""
    try:
        return {"0x" + each.hex() for each in rlp.decode(bytes.fromhex(block["extraData"][2:]))[1]}
    except (rlp.DecodingError, LookupError, TypeError, ValueError, AttributeError):
        return set()
