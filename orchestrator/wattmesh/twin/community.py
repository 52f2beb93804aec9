"""A whole community in memory, read and called like one on a chain."""

import re
from collections.abc import Sequence
from functools import cache
from typing import Any

from wattmesh.twin.contract import World
from wattmesh.twin.day_market import DayMarket
from wattmesh.twin.money import EnergyToken, Ledger
from wattmesh.twin.pairwise import PairwiseMarket
from wattmesh.twin.pooled import PooledMarket
from wattmesh.twin.registry import MemberRegistry
from wattmesh.twin.vertical import VerticalMarket
from wattmesh_agent.chain.signer import Signer
from wattmesh_agent.market.board import Board
from wattmesh_agent.market.records import Address, Call, Part

MARKETS: dict[str, type[DayMarket]] = {"pooled": PooledMarket, "pairwise": PairwiseMarket}
POOL = "0x" + "11" * 20


@cache
def _snake_case(name: str) -> str:
    return re.sub("[A-Z]", lambda capital: "_" + capital[0].lower(), name)


class Twin(Board):
    """`pool` is the ledger's address. `world.timestamp` is the clock that deadlines are held against."""

    def __init__(self, protocol: str, aggregator: Address, sealing_key: bytes, pool: Address = POOL) -> None:
        self.protocol = protocol
        self.addresses = {"ledger": pool}
        self.world = World()
        self.registry = MemberRegistry(self.world, aggregator, sealing_key)
        self.token = EnergyToken(self.world, self.registry)
        self.ledger = Ledger(self.world, self.registry, self.token, pool)
        self.vertical = VerticalMarket(self.world, self.registry)
        self.market = MARKETS[protocol](self.world, self.registry, self.vertical, self.ledger)

    def apply(self, sender: Address, call: Call) -> None:
        """Carry a call out, or raise RefusedError and change nothing."""
        self.world.sender = sender
        self.read_many([call])

    def transact(self, signer: Signer, *calls: Call) -> None:
        for call in calls:
            self.apply(signer.address, call)

    def head(self) -> str:
        return "latest"

    def read_many(self, calls: Sequence[Call], block: str = "latest") -> list[Any]:
        return [getattr(getattr(self, part), _snake_case(function))(*args) for part, function, args in calls]

    def events(
        self, part: Part, event: str, *indexed: int | Address, since: int = 0
    ) -> list[tuple[Any, ...]]:
        return [args for args in self.world.events[part, event] if args[: len(indexed)] == indexed]
