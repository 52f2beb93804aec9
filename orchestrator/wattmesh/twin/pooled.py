"""The twin of PooledMarket.sol."""

from collections.abc import Sequence
from typing import Any

from eth_hash.auto import keccak

from wattmesh.twin.context import require
from wattmesh.twin.day_market import NO_DIGEST, DayMarket, Verdict
from wattmesh.twin.exchange import Exchange, Sums
from wattmesh_core.account import NOBODY, Address
from wattmesh_core.market.exchange import DEPTH, MAX_SALE
from wattmesh_core.market.fixed import lanes

MAX_SEALED_BYTES = 16_384


class PooledMarket(DayMarket):
    SMALLEST_GROUP = 3

    def __init__(self, *parts: Any) -> None:
        super().__init__(*parts)
        self._sums: dict[int, list[int]] = {}
        self._states: dict[int, Exchange] = {}
        self._commitments: dict[tuple[int, Address], bytes] = {}
        self._reported: set[tuple[int, Address]] = set()

    def commit(self, day: int, commitment: bytes, opening: bytes) -> None:
        home = self._context.sender
        self._registry.only_member()
        self._require_unsettled(day)
        require(any(commitment), "EmptyCommitment")
        require((day, home) not in self._commitments, "AlreadyCommitted")
        require(len(opening) <= MAX_SEALED_BYTES, "WrongLength")
        self._commitments[day, home] = commitment
        self._context.emit("market", "Committed", day, home, commitment, opening)

    def report(self, day: int, readings: bytes) -> None:
        home = self._context.sender
        self._registry.only_member()
        self._require_unsettled(day)
        require((day, home) not in self._reported, "AlreadyReported")
        require(len(readings) <= MAX_SEALED_BYTES, "WrongLength")
        self._reported.add((day, home))
        self._context.emit("market", "Reported", day, home, readings)

    def settle(self, day: int, bills: Sequence[tuple[Address, int, bytes]], last: bool) -> None:
        require(not any(home == NOBODY and amount for home, amount, _ in bills), "ERC20InvalidSender")
        self._settling(day, [home for home, _, _ in bills], last)
        for bill in bills:
            self._ledger.enter(day, *bill)

    def commitment_of(self, day: int, home: Address) -> bytes:
        return self._commitments.get((day, home), bytes(32))

    def has_reported(self, day: int, home: Address) -> bool:
        return (day, home) in self._reported

    def signal(self, day: int, index: int) -> bytes:
        return self._states[day].signal.packed() if day in self._states else b""

    def _restart(self, day: int) -> None:
        status, terms = self._status[day], self._terms[day]
        price = list(terms.start_price) if status.attempt == 1 else self._states[day].signal.price
        self._states[day] = Exchange(terms.rho, price, warm_up=status.attempt > 1)
        self._sums[day] = [0] * ((status.slots + 3) // 4 + DEPTH // 2)

    def _absorb(self, day: int, index: int, payload: bytes) -> bytes:
        sums = self._sums[day]
        require(len(payload) == 32 * len(sums), "WrongLength")
        for i in range(len(sums)):
            sums[i] += int.from_bytes(payload[32 * i : 32 * i + 32])
        return keccak(payload)[: len(NO_DIGEST)]

    def _end_round(self, day: int) -> Verdict:
        status, terms, state, words = self._status[day], self._terms[day], self._states[day], self._sums[day]
        sale_words = len(words) - DEPTH // 2
        sums = Sums(
            status.homes, lanes(words[:sale_words], 64)[: status.slots], lanes(words[sale_words:], 128)
        )
        self._sums[day] = [0] * len(words)
        imbalance, spread = state.residuals(sums)
        self._context.emit("market", "RoundEnded", day, status.round, imbalance, spread)
        if imbalance > MAX_SALE or sums.products[0] < 0:
            return Verdict.SPOILT
        stop = not state.warm_up and imbalance <= terms.energy_tolerance and spread <= terms.price_tolerance
        state.advance(sums, last=stop)
        return Verdict.STOP if stop else Verdict.CONTINUE
