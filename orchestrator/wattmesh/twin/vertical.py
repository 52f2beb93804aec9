"""The twin of VerticalMarket.sol."""

from typing import Any

from wattmesh.twin.context import Context, require
from wattmesh.twin.registry import MemberRegistry
from wattmesh_agent.account import Address
from wattmesh_agent.market.offer import Offer
from wattmesh_agent.market.statement import Answer, Earnings, Statement, Usage

MAX_SLOTS = 300


class VerticalMarket:
    def __init__(self, context: Context, registry: MemberRegistry) -> None:
        self._context = context
        self._registry = registry
        self._offers: dict[int, Offer] = {}
        self._charges: dict[tuple[int, Address], int] = {}

    def publish(self, day: int, fields: tuple[Any, ...]) -> None:
        self._registry.only_aggregator()
        offer = Offer(*fields)
        slots = len(offer.energy_price)
        require(day not in self._offers, "AlreadyPublished")
        require(0 < slots <= MAX_SLOTS and offer.slot_minutes > 0, "BadSlots")
        columns = (offer.feed_in_price, offer.event_slots, offer.event_price, offer.peer_price or [0] * slots)
        require(all(len(column) == slots for column in columns), "WrongLength")
        self._offers[day] = offer
        self._context.emit("vertical", "Published", day)

    def answer(self, day: int, *columns: tuple[int, ...]) -> None:
        self._registry.only_member()
        offer, answer, home = self.tariff(day), Answer(*columns), self._context.sender
        require(all(len(column) == self.slot_count(day) for column in answer), "WrongLength")
        require((day, home) not in self._charges, "AlreadyAnswered")
        require(answer.impossible_slot(offer) is None, "ImpossibleAnswer")
        self._charges[day, home] = Statement.of(offer, answer, Usage.planned(answer, Earnings())).total
        self._context.emit("vertical", "Answered", day, home, self._charges[day, home])

    def answer_of(self, day: int, home: Address) -> tuple[bool, int]:
        return (day, home) in self._charges, self._charges.get((day, home), 0)

    def tariff(self, day: int) -> Offer:
        require(day in self._offers, "NotPublished")
        return self._offers[day]

    def slot_count(self, day: int) -> int:
        return len(self._offers[day].energy_price) if day in self._offers else 0
