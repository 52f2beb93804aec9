"""A community's contracts as anyone reads and calls them, whether on a chain or in its twin."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from typing import Any

from wattmesh_core.account import Address, Signer
from wattmesh_core.day import Vector
from wattmesh_core.market import masks
from wattmesh_core.market.clearing import LiveTerms
from wattmesh_core.market.records import Call, Entrant, Part, Phase, Residuals, Status, Terms, View
from wattmesh_core.market.signals import clearing_price
from wattmesh_core.market.tariff import ChainTariff
from wattmesh_core.market.versions import EXTENSIONS, UNUSED, Version

Indexed = tuple[int | Address | None, ...]

_WEEK = 7


class Contracts(ABC):
    """Reads and calls. `chain.Community` carries them out on a chain, and `wattmesh.twin` in memory."""

    protocol: str
    addresses: dict[Part, Address]
    _last_view: View | None = None

    @abstractmethod
    def _read_many(self, calls: Sequence[Call], block: str) -> list[Any]: ...

    @abstractmethod
    def _events(self, part: Part, event: str, indexed: Indexed, since: int) -> list[tuple[Any, ...]]: ...

    @abstractmethod
    def transact(self, signer: Signer, *calls: Call, patience: float = ...) -> object:
        """Carry the calls out in order, and raise if one is refused. A chain gets `patience` seconds."""

    @abstractmethod
    def attempt(self, calls: Sequence[tuple[Signer, Call]]) -> None:
        """Send calls of several accounts, and wait until each is carried out or refused."""

    @abstractmethod
    def head(self) -> str:
        """The newest block, for reads that must fit together."""

    @property
    def version(self) -> Version:
        return Version.of(self.addresses)

    def read_many(self, calls: Sequence[Call], block: str = "latest") -> list[Any]:
        lacking = EXTENSIONS.keys() - self.addresses.keys()
        replies = iter(self._read_many([call for call in calls if call.part not in lacking], block))
        return [UNUSED[call[:2]] if call.part in lacking else next(replies) for call in calls]

    def read_each(
        self, part: Part, function: str, homes: Collection[Address], *first: int, block: str = "latest"
    ) -> dict[Address, Any]:
        """One read for each home. `first` are the arguments before the home, such as a day."""
        replies = self.read_many([Call(part, function, (*first, home)) for home in homes], block)
        return dict(zip(homes, replies, strict=True))

    def events(
        self, part: Part, event: str, *indexed: int | Address | None, since: int = 0
    ) -> list[tuple[Any, ...]]:
        """The arguments of each event from block `since` on whose first indexed ones are as given.

        None stands for any value.
        """
        is_lacking = part in EXTENSIONS and part not in self.addresses
        return [] if is_lacking else self._events(part, event, indexed, since)

    def read(self, part: Part, function: str, *args: Any, block: str = "latest") -> Any:
        return self.read_many([Call(part, function, args)], block)[0]

    def status(self, day: int, block: str = "latest") -> Status:
        phase, *rest = self.read("market", "status", day, block=block)
        return Status(Phase(phase), *rest)

    def unsettled(self, opened: Sequence[int]) -> list[int]:
        """Those of the `opened` days that still await their bills. Days settle in order, so it reads back
        only until it has met a week of settled ones."""
        days, found = sorted(opened), list[int]()
        for end in range(len(days), 0, -_WEEK):
            week = days[max(0, end - _WEEK) : end]
            statuses = self.read_many([Call("market", "status", (day,)) for day in week])
            waiting = [day for day, status in zip(week, statuses, strict=True) if not Status(*status).settled]
            found[:0] = waiting
            if not waiting:
                break
        return found

    def tariff(self, day: int) -> ChainTariff:
        return ChainTariff(*self.read("vertical", "tariff", day))

    def live_terms(self, day: int) -> LiveTerms | None:
        """None for a day without a live market."""
        terms = LiveTerms(*self.read("live", "terms", day))
        return terms if terms.wait_seconds else None

    def day_events(self, part: Part, event: str, day: int) -> list[tuple[Any, ...]]:
        """An opened day's events, without their first argument, the day."""
        return [args[1:] for args in self.events_of(part, event, day)]

    def events_of(
        self, part: Part, event: str, day: int | None, home: Address | None = None, since: int = 0
    ) -> list[tuple[Any, ...]]:
        """Events that begin with a day and a home. A day has none before it opens, which saves a search."""
        since = since if day is None else max(since, self.status(day).opened_at_block)
        return self.events(part, event, *((day, home) if home else (day,)), since=since)

    def residuals(self, day: int) -> list[Residuals]:
        return [Residuals(*event) for event in self.day_events("market", "RoundEnded", day)]

    def clearing_price(self, day: int, seat: int = 0) -> Vector | None:
        """None for a day without agreement. Under `pairwise` it differs a little from seat to seat."""
        if (status := self.status(day)).phase != Phase.AGREED:
            return None
        return clearing_price(self.protocol, self.read("market", "signal", day, seat), status.slots)

    def view(self, day: int, homes: Sequence[Address]) -> View:
        """An opened day as one block shows it, with the signals for `homes`."""
        block = self.head()
        status = self.status(day, block)
        last = self._last_view if self._last_view and self._last_view.day == day else None
        if last:
            key, tariff, terms = last.sealing_key, last.tariff, last.terms
        else:
            calls = [Call("registry", "sealingKey", ()), Call("vertical", "tariff", (day,))]
            key, tariff, terms = self.read_many([*calls, Call("market", "terms", (day,))], block)
        # Too few homes may be left for an attempt; such a roster has nothing to answer.
        if status.attempt == 0 or (status.phase == Phase.ALONE and status.homes < masks.SMALLEST_GROUP):
            roster: tuple[Entrant, ...] = ()
        elif last and len(last.roster) == status.homes:
            roster = last.roster
        else:
            roster = tuple(Entrant(*entrant) for entrant in self.read("market", "roster", day, block=block))
        signals: dict[Address, bytes] = {}
        view = View(day, self.protocol, key, ChainTariff(*tariff), Terms(*terms), status, roster, signals)
        seated = [home for home in homes if status.phase != Phase.ALONE and home in view.seats]
        asked = seated[:1] if self.protocol == "pooled" else seated  # Its signal is the same for all.
        answers = self.read_many([Call("market", "signal", (day, view.seats[home])) for home in asked], block)
        signals.update((home, answers[i % len(answers)]) for i, home in enumerate(seated))
        # Until the day is open it has no terms to remember.
        self._last_view = view if status.step else None
        return view
