"""Transactions to measure with. Each load founds a community of its own, and signs before any clock runs."""

import random
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from eth_hash.auto import keccak

from wattmesh.aggregator.days.opening import terms_for
from wattmesh_core.account import Signer
from wattmesh_core.chain.community import Community
from wattmesh_core.market.exchange import DEPTH, to_words
from wattmesh_core.market.fixed import ONE, TOKEN
from wattmesh_core.market.records import Call, Part, batches
from wattmesh_core.market.tariff import ChainTariff

DAY_NUMBER = 20300101
SLOTS = 48
_WEEK_SECONDS = 7 * 86_400
_MAX_ROUNDS = 2**16 - 1


class Signed(NamedTuple):
    digest: str
    raw: str
    account: int
    after: int
    """How many of the load's transactions must have a receipt before this one may leave."""
    in_round: bool
    """It continues a market round, which a trial must not leave unfinished."""


class Load(ABC):
    def __init__(self, community: Community, accounts: int) -> None:
        self._community = community
        self._signers = [Signer() for _ in range(accounts)]
        self._addresses = [signer.address for signer in self._signers]

    @abstractmethod
    def sign(self, count: int) -> list[Signed]:
        """At least `count` transactions that follow those now on the chain."""

    def rounds_ended(self) -> int | None:
        """As the contract counts them, for a load that has rounds."""
        return None

    def _signed(self, part: Part, gas: int, calls: Iterable[tuple[int, bytes, int]]) -> list[Signed]:
        """Each call is an account's index, its calldata and `Signed.after`."""
        community = self._community
        counts = community.connection.requests(
            [("eth_getTransactionCount", (address, "pending")) for address in self._addresses]
        )
        nonces = [int(count, 16) for count in counts]
        chain_id, to, signed = community.outbox.chain_id, community.addresses[part], []
        for account, data, after in calls:
            raw = self._signers[account].sign(chain_id, nonces[account], gas, to, data)
            nonces[account] += 1
            in_round = part == "market" and account > 0
            signed.append(Signed("0x" + keccak(raw).hex(), "0x" + raw.hex(), account, after, in_round))
        return signed


class Transfers(Load):
    """Token transfers between random accounts. With `singly`, each waits for the last one's receipt."""

    def __init__(self, community: Community, aggregator: Signer, accounts: int, singly: bool = False) -> None:
        super().__init__(community, accounts)
        self._singly = singly
        self._chance = random.Random(1)
        community.transact(aggregator, Call("token", "mint", (self._addresses, 1000 * TOKEN)))

    def sign(self, count: int) -> list[Signed]:
        token, accounts = self._community.artifacts["token"], len(self._signers)
        payments = [token.calldata("transfer", (to, TOKEN // 1000)) for to in self._addresses]
        calls = (
            (i % accounts, payments[(i + self._chance.randrange(1, accounts)) % accounts], i * self._singly)
            for i in range(count)
        )
        return self._signed("token", 100_000, calls)


class Rounds(Load):
    """Submissions to the pooled market, each round after the last has ended.

    The homes' sales are random, so they never agree, and the contract does its whole update in every round.
    """

    def __init__(self, community: Community, aggregator: Signer, homes: int) -> None:
        super().__init__(community, homes)
        self._chance = np.random.default_rng(1)
        self._moves: list[np.ndarray] = []
        price, zero = (ONE // 4,) * SLOTS, (0,) * SLOTS
        tariff = ChainTariff(0, "UTC", 30, price, 0, False, zero, (False,) * SLOTS, zero, False, ())
        wait = _WEEK_SECONDS
        terms = terms_for(
            tariff, "pooled", homes, max_rounds=_MAX_ROUNDS, join_seconds=wait, round_seconds=wait
        )
        community.transact(
            aggregator,
            *(Call("registry", "admit", (group,)) for group, _ in batches(self._addresses)),
            Call("vertical", "publish", (DAY_NUMBER, tariff)),
            Call("market", "open", (DAY_NUMBER, terms)),
        )
        joins = [
            (home, Call("market", "join", (DAY_NUMBER, self._chance.bytes(32)))) for home in self._signers
        ]
        community.outbox.receipts(community.post(joins), 120)

    def sign(self, count: int) -> list[Signed]:
        homes, market = len(self._signers), self._community.artifacts["market"]
        status = self._community.status(DAY_NUMBER)
        rounds = min(-(-count // homes), _MAX_ROUNDS - status.round)
        calls = (
            (home, market.calldata("submit", (DAY_NUMBER, status.step + number, payload)), number * homes)
            for number in range(rounds)
            for home, payload in enumerate(self._payloads())
        )
        return self._signed("market", 5_000_000, calls)

    def rounds_ended(self) -> int:
        return self._community.status(DAY_NUMBER).round

    def _payloads(self) -> list[bytes]:
        """Random words that add up to the sums of real vectors, as masked submissions do."""
        homes = len(self._signers)
        move = self._chance.normal(0, ONE, (homes, SLOTS))
        self._moves = [move, *self._moves[: DEPTH - 1]]
        products = [round(float(np.vdot(move, earlier))) for earlier in self._moves]
        totals = to_words([round(sold) for sold in move.sum(0)], products + [0] * (DEPTH - len(products)))
        masked = [self._chance.bytes(32 * len(totals)) for _ in range(homes - 1)]
        rest = (
            total - sum(int.from_bytes(payload[32 * i : 32 * i + 32]) for payload in masked)
            for i, total in enumerate(totals)
        )
        return [*masked, b"".join((word % 2**256).to_bytes(32) for word in rest)]
