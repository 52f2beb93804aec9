"""A whole community in memory, read and called like one on a chain."""

import re
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from typing import Any

from wattmesh.twin.accounts import Accounts
from wattmesh.twin.context import Context, RefusedError
from wattmesh.twin.day_market import DayMarket
from wattmesh.twin.live import LiveMarket
from wattmesh.twin.money import EnergyToken, Ledger
from wattmesh.twin.pairwise import PairwiseMarket
from wattmesh.twin.pooled import PooledMarket
from wattmesh.twin.registry import MemberRegistry
from wattmesh.twin.vertical import VerticalMarket
from wattmesh_core.account import Address, Signer
from wattmesh_core.market.contracts import Contracts, Indexed
from wattmesh_core.market.records import Call, Part

MARKETS: dict[str, type[DayMarket]] = {"pooled": PooledMarket, "pairwise": PairwiseMarket}
POOL = "0x" + "11" * 20


@cache
def _snake_case(name: str) -> str:
    return re.sub("[A-Z]", lambda capital: "_" + capital[0].lower(), name)


class Twin(Contracts):
    """`pool` is the ledger's address. `context.timestamp` is the clock that deadlines are held against."""

    def __init__(self, protocol: str, aggregator: Address, sealing_key: bytes, pool: Address = POOL) -> None:
        self.protocol = protocol
        self.addresses = {"ledger": pool}
        self.context = Context()
        self.registry = MemberRegistry(self.context, aggregator, sealing_key)
        self.token = EnergyToken(self.context, self.registry)
        self.ledger = Ledger(self.context, self.registry, self.token, pool)
        self.vertical = VerticalMarket(self.context, self.registry)
        self.market = MARKETS[protocol](self.context, self.registry, self.vertical, self.ledger)

    def extend(self, part: Part, address: Address = "") -> None:
        """Deploy one of the `EXTENSIONS`."""
        self.addresses[part] = address or "0x" + part.encode().hex().zfill(40)
        if part == "live":
            self.live = LiveMarket(self.context, self.registry, self.vertical)
        elif part == "accounts":
            self.accounts = Accounts(
                self.context, self.registry, self.token, self.ledger, self.addresses[part]
            )

    def apply(self, sender: Address, call: Call) -> None:
        """Carry a call out, or raise RefusedError and change nothing."""
        self.context.sender = sender
        self._read_many([call], "latest")

    def transact(self, signer: Signer, *calls: Call, patience: float = 0) -> None:
        for call in calls:
            self.apply(signer.address, call)

    def attempt(self, calls: Sequence[tuple[Signer, Call]]) -> None:
        for signer, call in calls:
            with suppress(RefusedError):
                self.apply(signer.address, call)

    def forget(self, day: int) -> None:
        """Drop all events but those of later days. They would only slow a long run down."""
        for emitted in self.context.events.values():
            emitted[:] = [args for args in emitted if isinstance(args[0], int) and args[0] > day]

    def head(self) -> str:
        return "latest"

    def _read_many(self, calls: Sequence[Call], block: str) -> list[Any]:
        return [getattr(getattr(self, part), _snake_case(function))(*args) for part, function, args in calls]

    def _events(self, part: Part, event: str, indexed: Indexed, since: int) -> list[tuple[Any, ...]]:
        found = self.context.events[part, event]
        for place, value in enumerate(indexed):
            found = found if value is None else [args for args in found if args[place] == value]
        return list(found)
