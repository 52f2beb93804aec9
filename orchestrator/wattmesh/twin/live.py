"""The twin of LiveMarket.sol, with LiveDays.sol and the search of Ladder.sol."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from eth_hash.auto import keccak

from wattmesh.twin.context import Context, require
from wattmesh.twin.registry import MemberRegistry
from wattmesh.twin.vertical import VerticalMarket
from wattmesh_core.account import Address
from wattmesh_core.market.clearing import (
    BOTTOM,
    INTERVAL,
    RUNGS,
    TOP,
    Clearing,
    LivePhase,
    LiveSeat,
    LiveStatus,
    LiveTerms,
    Restriction,
    interval_at,
    is_possible,
    ladder,
    limits_at,
    price_band,
)
from wattmesh_core.market.fixed import ONE, clamp64, lanes
from wattmesh_core.market.masks import SMALLEST_GROUP

MAX_PROOF_BYTES = 256
CLOCK_TOLERANCE = 30
BARRED_SECONDS = 3600


def balance(net: Sequence[int], import_limit: int, export_limit: int) -> int:
    """`Ladder.balance`."""
    if net[TOP] >= 0:
        first, last, target = TOP, RUNGS - 1, import_limit
    elif net[BOTTOM] <= 0:
        first, last, target = 0, BOTTOM, -export_limit - 1
    else:
        first, last, target = BOTTOM, TOP, 0
    if net[first] <= target:
        return first * ONE
    for k in range(first, last):
        if net[k + 1] <= target:
            return k * ONE + (net[k] - target) * ONE // (net[k] - net[k + 1])
    return last * ONE


class LiveDays:
    def __init__(self, context: Context, registry: MemberRegistry, vertical: VerticalMarket) -> None:
        self._context, self._registry, self._vertical = context, registry, vertical
        self._terms: dict[int, LiveTerms] = {}
        self._restriction = Restriction()
        self._shared_day = self._wait_seconds = 0

    def open(self, day: int, fields: tuple[Any, ...]) -> None:
        self._registry.only_aggregator()
        terms, slots = LiveTerms(*fields), self._vertical.slot_count(day)
        require(day not in self._terms, "AlreadyOpen")
        fits = {len(terms.import_watts), len(terms.export_watts)} <= {0, slots}
        require(slots and terms.wait_seconds and terms.fee >= 0 and fits, "BadTerms")
        self._terms[day], self._wait_seconds = terms, terms.wait_seconds
        self._context.emit("live", "Opened", day, terms)

    def restrict(self, fields: tuple[int, ...]) -> None:
        self._registry.only_aggregator()
        self._restriction = Restriction(*fields)
        self._context.emit("live", "Restricted", self._restriction)

    def share(self, day: int, reports: int, bought: tuple[int, ...], sold: tuple[int, ...]) -> None:
        self._registry.only_aggregator()
        require(day in self._terms, "NotOpen")
        require(len(bought) == len(sold) == self._vertical.slot_count(day), "WrongLength")
        self._shared_day = max(self._shared_day, day)
        self._context.emit("live", "Shared", day, reports, bought, sold)

    def shared_day(self) -> int:
        return self._shared_day

    def terms(self, day: int) -> LiveTerms:
        return self._terms.get(day, LiveTerms())

    def restriction(self) -> Restriction:
        return self._restriction


class LiveMarket(LiveDays):
    def __init__(self, *parts: Any) -> None:
        super().__init__(*parts)
        self._status, self._clearing = LiveStatus(), Clearing()
        self._sums, self._next_digest = (0, 0), bytes(32)
        self._seats: defaultdict[Address, LiveSeat] = defaultdict(LiveSeat)
        self._keys: dict[tuple[int, int], bytes] = {}

    def join(self, key: bytes) -> None:
        self._registry.only_member()
        status, seat, now = self._status, self._seats[self._context.sender], self._context.timestamp
        require(status.phase != LivePhase.SPOILT, "WrongPhase")
        require(seat.step < status.step, "AlreadySeated")
        require(now >= seat.barred_until, "StillBarred")
        self._seat_next(key)
        if status.phase != LivePhase.GATHERING:
            return
        if self._status.next == 1:
            self._change(deadline=now + self._wait_seconds)
        if self._status.next >= max(SMALLEST_GROUP, status.homes or self._registry.member_count()):
            self._next_step()

    def bid(self, step: int, day: int, time: int, next_key: bytes, low: int, high: int) -> None:
        self._hear(step, day, time)
        self._seat_next(next_key, bid_step=step, bid_digest=keccak(low.to_bytes(32) + high.to_bytes(32))[:16])
        self._sums = self._sums[0] + low, self._sums[1] + high
        if self._status.heard == self._status.homes:
            self._close()

    def abstain(self, step: int, day: int, time: int) -> None:
        self._hear(step, day, time)
        self._change_seat(self._context.sender, step=0)
        self._change(incomplete=True)
        if self._status.heard == self._status.homes:
            self._close()

    def expire(self, step: int) -> None:
        status = self._status
        require(self._registry.may_transact(self._context.sender), "NotMember")
        require(step == status.step, "WrongStep")
        require(self._context.timestamp > status.deadline, "TooEarly")
        if status.phase == LivePhase.SPOILT:
            return self._gather(status.homes)
        require(status.phase == LivePhase.BIDDING or status.next >= SMALLEST_GROUP, "TooFewHomes")
        return self._next_step()

    def prove(self, step: int, proof: bytes) -> None:
        self._registry.only_member()
        home = self._context.sender
        self._in_step(step, LivePhase.SPOILT)
        require(self._seats[home].bid_step == step < self._seats[home].step, "NotSeated")
        require(len(proof) <= MAX_PROOF_BYTES, "WrongLength")
        self._change_seat(home, step=0)
        self._change(heard=self._status.heard + 1)
        self._context.emit("live", "Proved", step, home, proof)

    def exclude(self, step: int, homes: Sequence[Address]) -> None:
        self._registry.only_aggregator()
        self._in_step(step, LivePhase.SPOILT)
        for home in homes:
            self._change_seat(home, barred_until=self._context.timestamp + BARRED_SECONDS)
            self._context.emit("live", "Barred", home, self._context.timestamp + BARRED_SECONDS)
        self._gather(max(self._status.homes - len(homes), 0))

    def status(self) -> LiveStatus:
        return self._status

    def clearing(self) -> Clearing:
        return self._clearing

    def seat(self, home: Address) -> LiveSeat:
        return self._seats[home]

    def keys(self, indices: Sequence[int]) -> tuple[bytes, ...]:
        return tuple(self._keys.get((self._status.step % 2, index), bytes(32)) for index in indices)

    def _hear(self, step: int, day: int, time: int) -> None:
        self._registry.only_member()
        status = self._in_step(step, LivePhase.BIDDING)
        require(self._seats[self._context.sender].step == step, "NotSeated")
        named = (day, time) == (status.day, status.time)
        require(named if status.heard else self._is_due(day, time), "WrongInterval")
        self._change(heard=status.heard + 1)
        if not status.heard:
            self._announce(
                day=day, time=time, deadline=self._context.timestamp + self._terms[day].wait_seconds
            )

    def _seat_next(self, key: bytes, **more: Any) -> None:
        status = self._status
        self._change_seat(self._context.sender, step=status.step + 1, number=status.next, **more)
        self._keys[(status.step + 1) % 2, status.next] = key
        self._next_digest = keccak(self._next_digest + key)
        self._change(next=status.next + 1)

    def _close(self) -> None:
        status, net = self._status, lanes(self._sums, 32)
        if status.incomplete or status.day <= self._shared_day:
            self._next_step()
        elif is_possible(net, status.homes):
            self._publish(net)
            self._next_step()
        else:
            deadline = self._context.timestamp + 2 * self._terms[status.day].wait_seconds
            self._announce(phase=LivePhase.SPOILT, heard=0, deadline=deadline)

    def _publish(self, net: Sequence[int]) -> None:
        status = self._status
        tariff, terms = self._vertical.tariff(status.day), self._terms[status.day]
        slot = tariff.slot_at(status.time)
        limits = limits_at(terms, self._restriction, slot, status.time)
        position = balance(net, *(watts * tariff.slot_minutes // 60 for watts in limits))
        rungs, (k, part) = ladder(*price_band(tariff, slot, terms.fee)), divmod(position, ONE)
        price = rungs[k] + (rungs[min(k + 1, RUNGS - 1)] - rungs[k]) * part // ONE
        changed_at = status.time if status.changed else self._clearing.changed_at
        self._clearing = Clearing(status.time, position, clamp64(price), status.homes, changed_at)
        self._change(changed=False)
        # The sums never rise with the price, and the contract rounds their fall towards zero.
        net_wh = net[k] - (net[k] - net[min(k + 1, RUNGS - 1)]) * part // ONE
        self._context.emit("live", "Cleared", status.day, self._clearing, net_wh)

    def _next_step(self) -> None:
        status = self._status
        if status.next < SMALLEST_GROUP:
            return self._gather(0)
        same = not status.incomplete and status.heard == status.homes == status.next
        changed = status.changed or (status.phase == LivePhase.BIDDING and not same)
        self._change(changed=changed, digest=self._next_digest)
        return self._begin(LivePhase.BIDDING, status.step + 1, status.next)

    def _gather(self, awaited: int) -> None:
        self._change(changed=True)
        self._begin(LivePhase.GATHERING, self._status.step + 2, awaited)

    def _begin(self, phase: LivePhase, step: int, homes: int) -> None:
        self._sums, deadline = (0, 0), self._context.timestamp + 2 * INTERVAL
        self._announce(
            phase=phase, step=step, homes=homes, heard=0, next=0, incomplete=False, deadline=deadline
        )

    def _in_step(self, step: int, phase: LivePhase) -> LiveStatus:
        require(step == self._status.step, "WrongStep")
        require(self._status.phase == phase, "WrongPhase")
        return self._status

    def _is_due(self, day: int, time: int) -> bool:
        if day not in self._terms or day <= self._shared_day or time <= self._clearing.time:
            return False
        current = time - CLOCK_TOLERANCE <= self._context.timestamp < time + INTERVAL
        tariff = self._vertical.tariff(day)
        on_grid = tariff.start <= time < tariff.end and interval_at(tariff, time) == time
        return on_grid and (current or self._terms[day].simulated_clock)

    def _announce(self, **changes: Any) -> None:
        self._change(**changes)
        self._context.emit("live", "Advanced", self._status.step, self._status.phase)

    def _change(self, **changes: Any) -> None:
        self._status = self._status._replace(**changes)

    def _change_seat(self, home: Address, **changes: Any) -> None:
        self._seats[home] = self._seats[home]._replace(**changes)
