"""The twin of VerticalMarket.sol."""

from typing import Any

from wattmesh.twin.context import Context, require
from wattmesh.twin.registry import MemberRegistry
from wattmesh_core.account import Address
from wattmesh_core.market.statement import Earnings, GridPlan, Statement, Usage
from wattmesh_core.market.tariff import ChainTariff

MAX_SLOTS = 300


class VerticalMarket:
    def __init__(self, context: Context, registry: MemberRegistry) -> None:
        self._context = context
        self._registry = registry
        self._tariffs: dict[int, ChainTariff] = {}
        self._charges: dict[tuple[int, Address], int] = {}

    def publish(self, day: int, fields: tuple[Any, ...]) -> None:
        self._registry.only_aggregator()
        tariff = ChainTariff(*fields)
        slots = len(tariff.energy_price)
        require(day not in self._tariffs, "AlreadyPublished")
        require(0 < slots <= MAX_SLOTS and tariff.slot_minutes > 0, "BadSlots")
        peer_price = tariff.peer_price or [0] * slots
        columns = tariff.feed_in_price, tariff.event_slots, tariff.event_price, peer_price
        require(all(len(column) == slots for column in columns), "WrongLength")
        self._tariffs[day] = tariff
        self._context.emit("vertical", "Published", day)

    def answer(self, day: int, *columns: tuple[int, ...]) -> None:
        self._registry.only_member()
        tariff, plan, home = self.tariff(day), GridPlan(*columns), self._context.sender
        require(all(len(column) == self.slot_count(day) for column in plan), "WrongLength")
        require((day, home) not in self._charges, "AlreadyAnswered")
        require(plan.impossible_slot(tariff) is None, "ImpossibleAnswer")
        self._charges[day, home] = Statement.of(tariff, plan, Usage.planned(plan, Earnings())).total
        self._context.emit("vertical", "Answered", day, home, self._charges[day, home])

    def answer_of(self, day: int, home: Address) -> tuple[bool, int]:
        return (day, home) in self._charges, self._charges.get((day, home), 0)

    def tariff(self, day: int) -> ChainTariff:
        require(day in self._tariffs, "NotPublished")
        return self._tariffs[day]

    def slot_count(self, day: int) -> int:
        return len(self._tariffs[day].energy_price) if day in self._tariffs else 0
