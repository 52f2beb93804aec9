"""The chain from its genesis on, a few blocks at a time, each proven by its commit certificate."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from wattmesh.audit.findings import MismatchError, at, expect, reading, shown
from wattmesh.audit.hashing import list_root
from wattmesh.audit.header import Header
from wattmesh.audit.transactions import (
    MinedTransaction,
    Receipt,
    data,
    quantity,
    read_receipt,
    read_transaction,
)
from wattmesh.audit.validators import ValidatorSet
from wattmesh_core.account import signer_of
from wattmesh_core.chain.certificate import commit_digest
from wattmesh_core.chain.connection import ChainError, Connection
from wattmesh_core.chain.progress import Request

WINDOW = 16
ISTANBUL_DIGEST = b"ctical byzantine fault tolerance"


class Block(NamedTuple):
    """A block whose header and transactions are proven. `check_receipts` proves its receipts."""

    header: Header
    entries: list[tuple[MinedTransaction, Receipt]]

    def check_receipts(self) -> None:
        root = list_root([receipt.encoded for _, receipt in self.entries])
        expect("the receipts root", self.header.fields["receiptsRoot"], root, "its receipts give")


class Chain:
    def __init__(self, connection: Connection, pinned: bytes | None, epoch: int) -> None:
        self._connection = connection
        chain_id, height, genesis = connection.requests(
            [("eth_chainId", ()), ("eth_blockNumber", ()), ("eth_getBlockByNumber", ("0x0", False))]
        )
        with at(0):
            with reading("the chain's id or height"):
                self.chain_id, self.height = quantity(chain_id), quantity(height)
            self.genesis = self.head = _read_genesis(genesis)
            if pinned is not None:
                expect("the genesis hash", self.genesis.hash, pinned, "--genesis")
        self.validator_set = ValidatorSet(self.genesis.validators, epoch)

    def resume(self, head: Header, validator_set: ValidatorSet) -> None:
        """Go on after a block that an earlier audit has proven."""
        if self.height < head.number:
            raise ChainError(f"the node is at block {self.height:,}, before the checkpoint. Let it catch up.")
        if self.height == head.number:  # Otherwise the next block names its parent.
            block = self._connection.request("eth_getBlockByNumber", hex(head.number), False)
            with at(head.number), reading("the block"):
                expect("the block's hash", data(block["hash"]), head.hash, "the checkpoint")
        self.head, self.validator_set = head, validator_set

    def blocks(self) -> Iterator[Block]:
        """Up to the height that the node had at the start."""
        for first in range(self.head.number + 1, self.height + 1, WINDOW):
            numbers = range(first, min(first + WINDOW, self.height + 1))
            replies = iter(
                self._connection.requests([ask for n in numbers for ask in self._requests(hex(n))])
            )
            for number in numbers:
                block = next(replies)
                certificate, receipts = (next(replies), next(replies)) if self.genesis.ours else (None, None)
                with at(number):
                    proven = self._prove(number, block, certificate, receipts)
                yield proven

    def _requests(self, number: str) -> Iterator[Request]:
        yield "eth_getBlockByNumber", (number, True)
        if self.genesis.ours:
            yield "wattmesh_getCertificate", (number,)
            yield "eth_getBlockReceipts", (number,)

    def _prove(self, number: int, block: Any, certificate: Any, receipts: Any) -> Block:
        with reading("the block"):
            header = Header(block)
            expect("the block's number", header.number, number, "asked for")
            expect("the block's hash", data(block["hash"]), header.hash)
        expect("the parent's hash", header.fields["parentHash"], self.head.hash)
        expect(
            "the validator list", header.validators, sorted(self.validator_set.validators), "the ballots give"
        )
        if header.builder not in self.validator_set.validators:
            raise MismatchError(f"its builder {shown(header.builder)} is not a validator")
        with reading("the certificate"):
            self._check_signatures(*self._commit_votes(header, certificate))
        self.validator_set.count(number, header.builder, header.ballot)
        self.head = header
        with reading("the list of transactions"):
            transactions = [self._transaction(item) for item in block["transactions"]]
        root = list_root([transaction.encoded for transaction in transactions])
        expect("the transactions root", header.fields["transactionsRoot"], root, "its transactions give")
        return Block(header, list(self._with_receipts(transactions, receipts)))

    def _commit_votes(self, header: Header, certificate: Any) -> tuple[bytes, list[bytes]]:
        if not self.genesis.ours:
            return header.hash_in_round(header.extra.round), header.extra.seals
        round_number = quantity(certificate["round"])
        digest = commit_digest(self.chain_id, self.genesis.hash, header.number, round_number, header.hash)
        return digest, [*map(data, certificate["signatures"])]

    def _check_signatures(self, digest: bytes, signatures: list[bytes]) -> None:
        signers = [signer_of(digest, signature) for signature in signatures]
        needed = self.validator_set.quorum
        for place, signer in enumerate(signers, 1):
            if signer not in self.validator_set.validators:
                raise MismatchError(
                    f"signature {place} of the certificate is no validator's vote for the block"
                )
        if len(set(signers)) < needed:
            raise MismatchError(
                f"the certificate has {len(set(signers))} distinct signers, and needs {needed}"
            )

    def _transaction(self, item: Any) -> MinedTransaction:
        with at(self.head.number, shown(item["hash"])), reading("a field of the transaction"):
            return read_transaction(item, self.chain_id)

    def _with_receipts(
        self, transactions: list[MinedTransaction], receipts: Any
    ) -> Iterator[tuple[MinedTransaction, Receipt]]:
        if not self.genesis.ours:
            receipts = self._connection.requests(
                [("eth_getTransactionReceipt", (t.hash,)) for t in transactions]
            )
        with reading("the list of receipts"):
            expect("the number of receipts", len(receipts), len(transactions), "transactions")
        gas = 0
        for transaction, item in zip(transactions, receipts, strict=True):
            with at(self.head.number, transaction.hash), reading("the receipt"):
                receipt = read_receipt(item, transaction, gas)
            gas += receipt.gas_used
            yield transaction, receipt


def _read_genesis(block: Any) -> Header:
    try:
        with reading("the genesis"):
            header, named = Header(block), data(block["hash"])
        known = header.fields["mixHash"] == ISTANBUL_DIGEST and header.validators
    except MismatchError:
        known = False
    if not known:
        raise ChainError(
            "this chain's genesis lists no validators in QBFT's form. The audit needs wattmesh-node, "
            "or a QBFT network that keeps its validators in the block headers."
        )
    expect("the block's hash", named, header.hash)
    return header
