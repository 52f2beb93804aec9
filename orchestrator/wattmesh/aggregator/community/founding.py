"""Deploying a community's contracts."""

from contextlib import closing

from wattmesh_core.account import Address, Signer, created_address
from wattmesh_core.chain.artifact import artifact
from wattmesh_core.chain.community import (
    CONTRACTS,
    LINKED,
    RECEIPT_SECONDS,
    Community,
    announcement,
    market_artifact,
)
from wattmesh_core.chain.connection import ChainError, Connection
from wattmesh_core.chain.outbox import Outbox, Transaction
from wattmesh_core.market.records import Part
from wattmesh_core.market.sealing import public_key
from wattmesh_core.market.versions import NEWEST, extensions_of

TRANSACTIONS = 2 + len(LINKED)
"""Of a founding of version 1."""


def founding_transactions(
    aggregator: Signer, protocol: str, nonce: int = 0, version: int = 1
) -> list[Transaction]:
    """Deploy and link all contracts. Their addresses follow from the nonces, so one block can hold it all.

    Linking comes last, so a linked community is a whole one.
    """
    registry, *parts = (created_address(aggregator.address, nonce + i) for i in range(1 + len(LINKED)))
    artifacts = {part: artifact(name) for part, name in CONTRACTS.items()}
    artifacts["market"] = market_artifact(protocol)
    transactions = [
        Transaction(aggregator, None, artifacts["registry"].creation(public_key(aggregator.sealing_secret))),
        *(Transaction(aggregator, None, artifacts[part].creation(registry)) for part in LINKED),
    ]
    for part in extensions_of(version):
        vertical = parts[LINKED.index("vertical")]
        transactions += extension_transactions(
            aggregator, part, registry, vertical, nonce + len(transactions)
        )
    return [*transactions, Transaction(aggregator, registry, artifacts["registry"].calldata("link", [parts]))]


def rest_of_founding(aggregator: Signer, version: int, done: int) -> list[Transaction]:
    """For a key whose first `done` transactions began one. Version 1 would have ended after its own."""
    begun = 2 if done >= TRANSACTIONS else 1
    return founding_transactions(aggregator, "pooled", version=max(version, begun))[done:]


def extension_transactions(
    aggregator: Signer, part: Part, registry: Address, vertical: Address, nonce: int
) -> list[Transaction]:
    """Deploy a contract that a later version adds, and publish its address."""
    _, function, args = announcement(part, created_address(aggregator.address, nonce))
    return [
        Transaction(aggregator, None, artifact(CONTRACTS[part]).creation(registry)),
        Transaction(aggregator, vertical, artifact(CONTRACTS["vertical"]).calldata(function, args)),
    ]


def deploy(outbox: Outbox, transactions: list[Transaction], patience: float = RECEIPT_SECONDS) -> None:
    if not all(int(each["status"], 16) for each in outbox.receipts(outbox.send(transactions), patience)):
        raise ChainError(
            "the contracts could not be deployed. The network needs Berlin's rules, a block gas limit "
            "of 100 million or more, and room for 24 kB of code. Then use a new key."
        )


def found(connection: Connection, aggregator: Signer, protocol: str, *, live: bool = False) -> Community:
    """Of version 1, or with `live` of the newest."""
    with closing(Outbox(connection)) as outbox:
        nonce = outbox.next_nonce(aggregator.address)
        deploy(outbox, founding_transactions(aggregator, protocol, nonce, NEWEST if live else 1))
    return Community(connection, created_address(aggregator.address, nonce))
