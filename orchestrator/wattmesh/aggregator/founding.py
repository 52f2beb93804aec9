"""Deploying a community's contracts."""

from contextlib import closing

from wattmesh_agent.account import Signer, created_address
from wattmesh_agent.chain.artifact import artifact
from wattmesh_agent.chain.community import CONTRACTS, LINKED, RECEIPT_SECONDS, Community, market_artifact
from wattmesh_agent.chain.connection import ChainError, Connection
from wattmesh_agent.chain.outbox import Outbox, Transaction
from wattmesh_agent.market.sealing import public_key

TRANSACTIONS = 2 + len(LINKED)


def founding_transactions(aggregator: Signer, protocol: str, nonce: int = 0) -> list[Transaction]:
    """Deploy and link all contracts. Their addresses follow from the nonces, so one block can hold it all."""
    registry, *parts = (created_address(aggregator.address, nonce + i) for i in range(1 + len(LINKED)))
    artifacts = {part: artifact(name) for part, name in CONTRACTS.items()}
    artifacts["market"] = market_artifact(protocol)
    return [
        Transaction(aggregator, None, artifacts["registry"].creation(public_key(aggregator.sealing_secret))),
        *(Transaction(aggregator, None, artifacts[part].creation(registry)) for part in LINKED),
        Transaction(aggregator, registry, artifacts["registry"].calldata("link", [parts])),
    ]


def deploy(outbox: Outbox, transactions: list[Transaction], patience: float = RECEIPT_SECONDS) -> None:
    if not all(int(each["status"], 16) for each in outbox.receipts(outbox.send(transactions), patience)):
        raise ChainError(
            "the contracts could not be deployed. The network needs Berlin's rules, a block gas limit "
            "of 100 million or more, and room for 24 kB of code. Then use a new key."
        )


def found(connection: Connection, aggregator: Signer, protocol: str) -> Community:
    with closing(Outbox(connection)) as outbox:
        nonce = outbox.next_nonce(aggregator.address)
        deploy(outbox, founding_transactions(aggregator, protocol, nonce))
    return Community(connection, created_address(aggregator.address, nonce))
