"""The twin of PairwiseMarket.sol."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from wattmesh.twin.context import require
from wattmesh.twin.day_market import NO_DIGEST, DayMarket, Verdict
from wattmesh_core.account import Address
from wattmesh_core.market.fixed import ONE, clamp64, divide_towards_zero, pack, unpack
from wattmesh_core.market.records import Phase


@dataclass(slots=True)
class _Pair:
    low_offer: int = 0
    high_offer: int = 0
    trade: int = 0
    price_change: int = 0


class PairwiseMarket(DayMarket):
    SMALLEST_GROUP = 2

    def __init__(self, *parts: Any) -> None:
        super().__init__(*parts)
        self._pairs: dict[int, dict[tuple[int, int], list[_Pair]]] = {}
        self._worst: dict[int, tuple[int, int]] = {}

    def settle(self, day: int, homes: Sequence[Address], last: bool) -> None:
        self._settling(day, homes, last)
        for home in homes:
            earned, balancing = self._earnings(day, home)
            self._context.emit("market", "PeerPayment", day, home, earned, balancing)
            charge = self._vertical.answer_of(day, home)[1]
            self._ledger.enter(day, home, charge - earned - balancing, bytes(32))

    def signal(self, day: int, index: int) -> bytes:
        values = [self._rho(day)]
        for peer, slots in self._peers(day, index):
            for pair, start in zip(slots, self._terms[day].start_price, strict=True):
                values += (pair.trade if index < peer else -pair.trade, clamp64(start + pair.price_change))
        return pack(values)

    def _restart(self, day: int) -> None:
        status = self._status[day]
        self._worst[day] = (0, 0)
        self._pairs[day] = {
            (low, high): [_Pair() for _ in range(status.slots)]
            for high in range(status.homes)
            for low in range(high)
        }

    def _absorb(self, day: int, index: int, payload: bytes) -> bytes:
        status = self._status[day]
        require(len(payload) == 8 * (status.homes - 1) * status.slots, "WrongLength")
        offers = iter(unpack(payload).tolist())
        for peer, slots in self._peers(day, index):
            for pair in slots:
                if index < peer:
                    pair.low_offer = next(offers)
                else:
                    pair.high_offer = next(offers)
            if self._seats[day, self._roster[day][peer].home].heard_at_step == status.step:
                self._update(day, slots)
        return NO_DIGEST

    def _update(self, day: int, slots: list[_Pair]) -> None:
        rho, (widest_gap, movement) = self._rho(day), self._worst[day]
        for pair in slots:
            gap = pair.low_offer + pair.high_offer
            trade = clamp64(divide_towards_zero(pair.low_offer - pair.high_offer, 2))
            widest_gap = max(widest_gap, abs(gap))
            movement = max(movement, rho * abs(trade - pair.trade) // ONE)
            pair.trade = trade
            pair.price_change = clamp64(pair.price_change - divide_towards_zero(rho * gap, 2 * ONE))
        self._worst[day] = (widest_gap, movement)

    def _end_round(self, day: int) -> Verdict:
        status, terms, (gap, spread) = self._status[day], self._terms[day], self._worst[day]
        imbalance = gap * (status.homes - 1) // 2
        self._worst[day] = (0, 0)
        self._context.emit("market", "RoundEnded", day, status.round, imbalance, spread)
        agreed = imbalance <= terms.energy_tolerance and spread <= terms.price_tolerance
        return Verdict.STOP if agreed else Verdict.CONTINUE

    def _earnings(self, day: int, home: Address) -> tuple[int, int]:
        index = self._seats[day, home].number - 1
        if self._status[day].phase != Phase.AGREED or index < 0:
            return 0, 0
        peer_price, earned, balancing = self._vertical.tariff(day).peer_price, 0, 0
        for peer, slots in self._peers(day, index):
            for t, pair in enumerate(slots):
                clearing = clamp64(self._terms[day].start_price[t] + pair.price_change)
                sold, offered = (
                    (pair.trade, pair.low_offer) if index < peer else (-pair.trade, pair.high_offer)
                )
                earned += sold * (peer_price[t] if peer_price else clearing)
                balancing += (offered - sold) * clearing
        return earned, balancing

    def _peers(self, day: int, index: int) -> list[tuple[int, list[_Pair]]]:
        pairs, peers = self._pairs[day], range(self._status[day].homes)
        return [(peer, pairs[min(index, peer), max(index, peer)]) for peer in peers if peer != index]

    def _rho(self, day: int) -> int:
        terms = self._terms[day]
        return max(1, terms.rho // (self._status[day].round + 1)) if terms.fading_rho else terms.rho
