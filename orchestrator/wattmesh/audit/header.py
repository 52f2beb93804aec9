"""A block's header, in wattmesh-node's form or in stock QBFT's."""

from typing import Any, NamedTuple

import rlp
from eth_hash.auto import keccak

from wattmesh.audit.hashing import encode
from wattmesh.audit.transactions import data, quantity
from wattmesh.audit.validators import Ballot

VANITY = b"wattmesh" + bytes(15) + b"\x01"

_FIELDS: dict[str, Any] = {
    **dict.fromkeys(("parentHash", "sha3Uncles", "miner", "stateRoot"), data),
    **dict.fromkeys(("transactionsRoot", "receiptsRoot", "logsBloom"), data),
    **dict.fromkeys(("difficulty", "number", "gasLimit", "gasUsed", "timestamp"), quantity),
    **dict.fromkeys(("extraData", "mixHash", "nonce"), data),
    "baseFeePerGas": quantity,
    "withdrawalsRoot": data,
}
_LATER_FORKS = ("baseFeePerGas", "withdrawalsRoot")


class Extra(NamedTuple):
    """extraData. Only stock QBFT fills in the round and the seals."""

    vanity: bytes
    validators: list[bytes]
    vote: list[bytes]
    round: bytes
    seals: list[bytes]


class Header:
    def __init__(self, shown: dict[str, Any]) -> None:
        self.fields = {
            key: read(shown[key])
            for key, read in _FIELDS.items()
            if key not in _LATER_FORKS or shown.get(key)
        }
        self.number: int = self.fields["number"]
        self.builder = "0x" + self.fields["miner"].hex()
        self.extra = Extra(*rlp.decode(self.fields["extraData"]))
        self.ours = self.extra.vanity.startswith(VANITY)
        self.validators = sorted("0x" + validator.hex() for validator in self.extra.validators)
        vote = self.extra.vote
        self.ballot = Ballot("0x" + vote[0].hex(), vote[1] == b"\xff") if vote else None
        self.hash = keccak(encode([*self.fields.values()])) if self.ours else self.hash_in_round(b"")

    def hash_in_round(self, round_number: bytes) -> bytes:
        """QBFT leaves the seals out of a hash. They sign it with their round; the block hash has 0."""
        extra = encode(list(self.extra._replace(round=round_number, seals=[])))
        return keccak(encode([*(self.fields | {"extraData": extra}).values()]))
