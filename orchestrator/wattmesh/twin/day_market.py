"""The twin of DayMarket.sol."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, ClassVar

from wattmesh.twin.context import Context, require
from wattmesh.twin.money import Ledger
from wattmesh.twin.registry import MemberRegistry
from wattmesh.twin.vertical import VerticalMarket
from wattmesh_core.account import Address
from wattmesh_core.market.records import Entrant, Phase, Status, Terms

NO_DIGEST = bytes(24)


class Verdict(Enum):
    CONTINUE = auto()
    STOP = auto()
    SPOILT = auto()


@dataclass
class Seat:
    number: int = 0
    heard_at_step: int = 0
    digest: bytes = NO_DIGEST


class DayMarket(ABC):
    SMALLEST_GROUP: ClassVar[int]

    def __init__(
        self, context: Context, registry: MemberRegistry, vertical: VerticalMarket, ledger: Ledger
    ) -> None:
        self._context = context
        self._registry = registry
        self._vertical = vertical
        self._ledger = ledger
        self._status: defaultdict[int, Status] = defaultdict(Status)
        self._terms: dict[int, Terms] = {}
        self._roster: defaultdict[int, list[Entrant]] = defaultdict(list)
        self._seats: defaultdict[tuple[int, Address], Seat] = defaultdict(Seat)

    def open(self, day: int, fields: tuple[Any, ...]) -> None:
        self._registry.only_aggregator()
        terms, slots = Terms(*fields), self._vertical.slot_count(day)
        require(self._status[day].phase == Phase.UNOPENED, "WrongPhase")
        require(0 < slots == len(terms.start_price) and terms.rho > 0, "BadTerms")
        self._terms[day] = terms
        self._change(day, slots=slots, opened_at_block=self._context.block)
        self._context.emit("market", "Opened", day, terms)
        self._advance(day, Phase.JOINING if terms.max_rounds else Phase.ALONE)

    def join(self, day: int, key: bytes) -> None:
        self._registry.only_member()
        status, home = self._status[day], self._context.sender
        require(status.phase == Phase.JOINING, "WrongPhase")
        require(self._seats[day, home].number == 0, "AlreadyHeard")
        self._roster[day].append(Entrant(home, key))
        status = self._change(day, homes=status.homes + 1, heard=status.heard + 1)
        self._seats[day, home] = Seat(status.homes, status.step)
        self._context.emit("market", "Heard", day, home, status.step)
        if status.homes >= self._registry.member_count():
            self._begin_attempt(day)

    def submit(self, day: int, step: int, payload: bytes) -> None:
        self._registry.only_member()
        status, seat = self._status[day], self._seats[day, self._context.sender]
        require(status.phase == Phase.BARGAINING, "WrongPhase")
        require(step == status.step, "WrongStep")
        require(seat.number, "NotSeated")
        require(seat.heard_at_step != step, "AlreadyHeard")
        seat.digest = self._absorb(day, seat.number - 1, payload)
        seat.heard_at_step = step
        self._context.emit("market", "Heard", day, self._context.sender, step)
        if self._change(day, heard=status.heard + 1).heard < status.homes:
            return
        status = self._change(day, round=status.round + 1)
        verdict = self._end_round(day)
        if verdict is Verdict.STOP:
            self._advance(day, Phase.AGREED)
        elif verdict is Verdict.SPOILT or status.round >= self._terms[day].max_rounds:
            self._advance(day, Phase.ALONE)
        else:
            self._advance(day, Phase.BARGAINING)

    def expire(self, day: int, step: int) -> None:
        status, now = self._status[day], self._context.timestamp
        require(self._registry.may_transact(self._context.sender), "NotMember")
        self._require_waiting(day)
        require(step == status.step, "WrongStep")
        require(now > status.deadline, "TooEarly")
        if not status.reminded:
            self._announce(day, reminded=True, deadline=now + self._terms[day].round_seconds // 4)
            return
        if status.phase == Phase.BARGAINING:
            self._change(day, round=status.round + 1)
        self._drop_silent(day)
        self._begin_attempt(day)

    def abandon(self, day: int) -> None:
        self._registry.only_aggregator()
        self._require_waiting(day)
        self._advance(day, Phase.ALONE)

    def opened_days(self) -> tuple[int, ...]:
        return tuple(self._terms)

    def status(self, day: int) -> Status:
        return self._status[day]

    def terms(self, day: int) -> Terms:
        return self._terms[day]

    def roster(self, day: int) -> tuple[Entrant, ...]:
        return tuple(self._roster[day])

    def seat(self, day: int, home: Address) -> tuple[int, int, bytes]:
        seat = self._seats[day, home]
        return seat.number, seat.heard_at_step, seat.digest

    @abstractmethod
    def signal(self, day: int, index: int) -> bytes: ...

    @abstractmethod
    def _restart(self, day: int) -> None: ...

    @abstractmethod
    def _absorb(self, day: int, index: int, payload: bytes) -> bytes: ...

    @abstractmethod
    def _end_round(self, day: int) -> Verdict: ...

    def _settling(self, day: int, homes: Sequence[Address], last: bool) -> None:
        self._registry.only_aggregator()
        self._require_unsettled(day)
        self._ledger.check_billable(day, homes)
        if last:
            self._announce(day, settled=True)

    def _require_unsettled(self, day: int) -> None:
        require(self._status[day].over, "WrongPhase")
        require(not self._status[day].settled, "AlreadySettled")

    def _require_waiting(self, day: int) -> None:
        require(self._status[day].phase in (Phase.JOINING, Phase.BARGAINING), "WrongPhase")

    def _begin_attempt(self, day: int) -> None:
        status = self._status[day]
        if status.homes < self.SMALLEST_GROUP or status.round >= self._terms[day].max_rounds:
            self._advance(day, Phase.ALONE)
            return
        self._change(day, attempt=status.attempt + 1)
        self._restart(day)
        self._advance(day, Phase.BARGAINING)

    def _drop_silent(self, day: int) -> None:
        kept = []
        for entrant in self._roster[day]:
            seat = self._seats[day, entrant.home]
            if seat.heard_at_step == self._status[day].step:
                kept.append(entrant)
                seat.number = len(kept)
            else:
                seat.number = 0
                self._context.emit("market", "Dropped", day, entrant.home)
        self._roster[day] = kept
        self._change(day, homes=len(kept))

    def _advance(self, day: int, phase: Phase) -> None:
        terms, step = self._terms[day], self._status[day].step + 1
        deadline = self._context.timestamp + (
            terms.join_seconds if phase == Phase.JOINING else terms.round_seconds
        )
        self._announce(day, phase=phase, step=step, heard=0, reminded=False, deadline=deadline)

    def _announce(self, day: int, **changes: Any) -> None:
        self._context.emit("market", "Advanced", day, self._change(day, **changes))

    def _change(self, day: int, **changes: Any) -> Status:
        self._status[day] = self._status[day]._replace(**changes)
        return self._status[day]
