"""The genesis, in GoQuorum's QBFT form, so that one file serves wattmesh-node and a stock GoQuorum."""

import re
import secrets
from collections.abc import Iterable
from typing import Any

import rlp

from wattmesh_core.account import created_address
from wattmesh_core.errors import InputError

GAS_LIMIT = 2_000_000_000

_FORKS = (
    "homestead",
    "eip150",
    "eip155",
    "eip158",
    "byzantium",
    "constantinople",
    "petersburg",
    "istanbul",
    "muirGlacier",
    "berlin",
)
# The constant by which clients know an Istanbul block.
_MIX_HASH = b"ctical byzantine fault tolerance"


def new_chain_id() -> int:
    """A random id, which tells a chain's nodes from any other that answers on one of its ports."""
    return 10**9 + secrets.randbelow(10**9)


def make_genesis(
    validators: Iterable[str],
    chain_id: int,
    *,
    request_timeout_seconds: int = 1,
    aggregator: str | None = None,
) -> dict[str, Any]:
    """The content of genesis.json for validators with these addresses. Gas is free: no one is funded.

    With `aggregator`, only that account may transact, and those that its registry admits. The registry must
    be the account's first transaction. A stock GoQuorum ignores this.
    """
    permissions = {} if aggregator is None else {"permissions": _permissions(checked_aggregator(aggregator))}
    return {
        "config": {
            "chainId": chain_id,
            **{f"{fork}Block": 0 for fork in _FORKS},
            "osakaBlock": 0,  # Only wattmesh-node reads this.
            "isQuorum": True,
            "txnSizeLimit": 128,
            "qbft": {
                "epochlength": 30_000,
                "blockperiodseconds": 1,
                "requesttimeoutseconds": request_timeout_seconds,
                "policy": 0,  # Round-robin leaders.
                "ceil2Nby3Block": 0,
            },
            **permissions,
        },
        "nonce": "0x0",
        "timestamp": "0x0",
        "extraData": _extra_data(validators),
        "gasLimit": hex(GAS_LIMIT),
        "difficulty": "0x1",
        "mixHash": f"0x{_MIX_HASH.hex()}",
        "coinbase": f"0x{bytes(20).hex()}",
        "alloc": {},
    }


def checked_aggregator(address: str) -> str:
    """The address in lower case."""
    if not re.fullmatch(r"0x[0-9a-fA-F]{40}", address):
        # Not quoted: it could be a private key.
        raise InputError("The aggregator is not an address. Give 0x and 40 hexadecimal digits.")
    return address.lower()


def _permissions(aggregator: str) -> dict[str, Any]:
    return {"accounts": [aggregator], "registry": created_address(aggregator, 0)}


def _extra_data(validators: Iterable[str]) -> str:
    addresses = sorted(bytes.fromhex(address.removeprefix("0x")) for address in validators)
    # Vanity, validators, vote, round, seals.
    return f"0x{rlp.encode([bytes(32), addresses, [], 0, []]).hex()}"
