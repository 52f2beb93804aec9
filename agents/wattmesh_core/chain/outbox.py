"""Gets transactions into blocks: numbers them, and sends them again until they are there."""

import time
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from eth_hash.auto import keccak

from wattmesh_core.account import Address, Signer
from wattmesh_core.chain.connection import ChainError, Connection, RpcError
from wattmesh_core.chain.subscription import Subscription

# Gas is free, so every transaction asks for plenty rather than paying a round trip for an estimate.
AMPLE_GAS = 400_000_000
RESEND_SECONDS = 2.0
"""A judgement: sooner mends a loss quicker, and sends more that was only slow."""
# Refusals that time cures, or that mean that the node has the transaction already.
PASSING_REFUSALS = ("known", "nonce too", "underpriced", "full", "quota", "limit reached")


class Transaction(NamedTuple):
    """A transaction before it has a nonce and a signature. `to=None` creates a contract."""

    signer: Signer
    to: Address | None
    data: bytes


class _Sent(NamedTuple):
    sender: Address
    nonce: int
    raw: str
    digest: str


class Outbox:
    """The pending transactions of any number of accounts, which no one else may use meanwhile."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        chain_id, head = connection.requests(
            [("eth_chainId", ()), ("eth_getBlockByNumber", ("latest", False))]
        )
        self.chain_id = int(chain_id, 16)
        self._gas = min(AMPLE_GAS, int(head["gasLimit"], 16) * 9 // 10)
        self._nonces: dict[Address, int] = {}
        self._unconfirmed: list[_Sent] = []
        self._sent_to = connection.url
        self._sent_at = 0.0
        self._blocks = Subscription(connection, "newHeads")
        self.transactions = 0

    def close(self) -> None:
        self._blocks.close()

    def next_nonce(self, sender: Address) -> int:
        self._learn_nonces([sender])
        return self._nonces[sender]

    def send(self, transactions: Sequence[Transaction]) -> list[str]:
        """Hand the transactions to the node, and return their hashes."""
        self._learn_nonces(transaction.signer.address for transaction in transactions)
        batch = []
        for signer, to, data in transactions:
            nonce = self._nonces[signer.address]
            self._nonces[signer.address] += 1
            raw = signer.sign(self.chain_id, nonce, self._gas, to, data)
            batch.append(_Sent(signer.address, nonce, "0x" + raw.hex(), "0x" + keccak(raw).hex()))
        self._unconfirmed += batch
        self.transactions += len(batch)
        self._transmit(batch)
        return [sent.digest for sent in batch]

    def resend(self) -> None:
        """Send again what a node may have lost. Cheap to call often."""
        if self._sent_to != self._connection.url or time.monotonic() - self._sent_at > RESEND_SECONDS:
            self._sent_to = self._connection.url
            self._confirm(self._counts({sent.sender for sent in self._unconfirmed}, "latest"))
            self._transmit(self._unconfirmed)

    def receipts(self, hashes: Sequence[str], patience: float) -> list[dict[str, Any]]:
        """Wait for the transactions, giving up after `patience` seconds in which none arrives."""
        found: dict[str, dict[str, Any]] = {}
        give_up = time.monotonic() + patience
        while True:
            missing = [digest for digest in hashes if digest not in found]
            replies = self._connection.attempt(
                [("eth_getTransactionReceipt", (digest,)) for digest in missing]
            )
            for digest, reply in zip(missing, replies, strict=True):
                if isinstance(reply, dict):
                    found[digest] = reply
                    give_up = time.monotonic() + patience
            if len(found) == len(hashes):
                self._confirm(
                    {sent.sender: sent.nonce + 1 for sent in self._unconfirmed if sent.digest in found}
                )
                return [found[digest] for digest in hashes]
            if time.monotonic() > give_up:
                raise self._connection.stalled(f"a transaction reached no block within {patience:g} s")
            self.resend()
            self._blocks.wait(RESEND_SECONDS / 2)

    def _confirm(self, mined: dict[Address, int]) -> None:
        """Forget the transactions below each sender's count of mined ones."""
        self._unconfirmed = [sent for sent in self._unconfirmed if sent.nonce >= mined.get(sent.sender, 0)]

    def _transmit(self, batch: Sequence[_Sent]) -> None:
        replies = self._connection.attempt([("eth_sendRawTransaction", (sent.raw,)) for sent in batch])
        self._sent_at = time.monotonic()
        for sent, reply in zip(batch, replies, strict=True):
            if isinstance(reply, RpcError) and not any(
                word in reply.reason.lower() for word in PASSING_REFUSALS
            ):
                # The refused nonce stays unused, so later ones of this sender could never be mined.
                self._unconfirmed = [other for other in self._unconfirmed if other.sender != sent.sender]
                del self._nonces[sent.sender]
                raise ChainError(
                    f"the node refused a transaction from {sent.sender}: {reply.reason}. "
                    "The network must have free gas and permit this account."
                )

    def _learn_nonces(self, senders: Iterable[Address]) -> None:
        self._nonces |= self._counts(set(senders) - self._nonces.keys(), "pending")

    def _counts(self, senders: set[Address], block: str) -> dict[Address, int]:
        counts = self._connection.requests(
            [("eth_getTransactionCount", (sender, block)) for sender in senders]
        )
        return {sender: int(count, 16) for sender, count in zip(senders, counts, strict=True)}
