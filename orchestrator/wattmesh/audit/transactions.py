"""A block's transactions and receipts, encoded again from the fields that a node shows."""

from typing import Any, NamedTuple

from eth_hash.auto import keccak

from wattmesh.audit.findings import MismatchError, expect
from wattmesh.audit.hashing import bloom, encode
from wattmesh_core.account import Address, created_address, signer_of

_PRICES = {0: ["gasPrice"], 1: ["gasPrice"], 2: ["maxPriorityFeePerGas", "maxFeePerGas"]}


def data(text: str) -> bytes:
    return bytes.fromhex(text.removeprefix("0x"))


def quantity(text: str) -> int:
    return int(text, 16)


def address(text: str | None) -> Address | None:
    return None if text is None else "0x" + data(text).hex()


class MinedTransaction(NamedTuple):
    hash: str
    kind: int
    sender: Address
    to: Address | None
    created: Address | None
    gas: int
    value: int
    input: bytes
    encoded: bytes


class Log(NamedTuple):
    address: Address
    topics: list[bytes]
    data: bytes


class Receipt(NamedTuple):
    succeeded: bool
    gas_used: int
    logs: list[Log]
    encoded: bytes


def read_transaction(shown: dict[str, Any], chain_id: int) -> MinedTransaction:
    kind, to = quantity(shown.get("type", "0x0")), address(shown["to"])
    if kind not in _PRICES:
        raise MismatchError(f"its type is {kind}, and only 0, 1 and 2 are known")
    nonce, gas, value, v, r, s = (quantity(shown[key]) for key in ("nonce", "gas", "value", "v", "r", "s"))
    prices, calldata = [quantity(shown[key]) for key in _PRICES[kind]], data(shown["input"])
    fields: list[Any] = [nonce, *prices, gas, data(to or ""), value, calldata]
    if kind:
        access = [[data(row["address"]), [*map(data, row["storageKeys"])]] for row in shown["accessList"]]
        signed = fields = [chain_id, *fields, access]
        parity = v
    elif v in (27, 28):
        signed, parity = fields, v - 27
    else:
        signed, parity = [*fields, chain_id, 0, 0], v - 35 - 2 * chain_id
    encoded = _typed(kind, [*fields, v, r, s])
    expect("the transaction's hash", data(shown["hash"]), keccak(encoded))
    if parity not in (0, 1):
        raise MismatchError(f"it is not signed for chain {chain_id}")
    sender = signer_of(keccak(_typed(kind, signed)), r.to_bytes(32) + s.to_bytes(32) + bytes([parity]))
    if sender is None:
        raise MismatchError("its signature is invalid")
    expect("the sender", address(shown["from"]), sender)
    created = None if to else created_address(sender, nonce)
    return MinedTransaction(
        "0x" + keccak(encoded).hex(), kind, sender, to, created, gas, value, calldata, encoded
    )


def read_receipt(shown: dict[str, Any], transaction: MinedTransaction, gas_before: int) -> Receipt:
    """`gas_before` is what the block's earlier transactions used."""
    status, gas_after = quantity(shown["status"]), quantity(shown["cumulativeGasUsed"])
    logs = [
        Log("0x" + data(log["address"]).hex(), [*map(data, log["topics"])], data(log["data"]))
        for log in shown["logs"]
    ]
    # The root does not cover these, but clients act on them.
    expect("the receipt's transaction", shown["transactionHash"], transaction.hash)
    expect("the receipt's sender", address(shown["from"]), transaction.sender)
    expect("the receipt's recipient", address(shown["to"]), transaction.to)
    expect("the created contract", address(shown["contractAddress"]), transaction.created)
    expect("the gas used", quantity(shown["gasUsed"]), gas_after - gas_before)
    bits = bloom(item for log in logs for item in (data(log.address), *log.topics))
    fields = [status, gas_after, bits, [[data(log.address), log.topics, log.data] for log in logs]]
    return Receipt(status == 1, gas_after - gas_before, logs, _typed(transaction.kind, fields))


def _typed(kind: int, fields: list[Any]) -> bytes:
    return (bytes([kind]) if kind else b"") + encode(fields)
