"""What all simulated devices have: orders that come late or not at all, and sensors that may lie."""

import math
from collections import deque
from typing import Generic, TypeVar

from wattmesh_agent.devices.base import DeviceSpec
from wattmesh_agent.devices.records import Order, Situation, Step
from wattmesh_agent.devices.settings import Faults
from wattmesh_core.day import is_within

Settings = TypeVar("Settings", bound=DeviceSpec)


class Hardware(Generic[Settings]):
    def __init__(self, spec: Settings, faults: Faults) -> None:
        self.spec, self.faults, self.level = spec, faults, spec.start_level or 0.0
        self.plugged: bool | None = None
        """What its plug's sensor shows, if it has one."""
        self.record: dict[str, float] = {}
        """The price that its owner has paid in comfort or wear so far."""
        self._coming: deque[tuple[float, Order | None]] = deque()
        self._order: Order | None = None
        self._faulty, self._frozen, self._hours = False, self.level, 0.0

    def begin(self, step: Step) -> None:
        """What happens as a step begins. It may be called twice."""
        if not self._faulty:
            self._frozen = self.level
        self._faulty = bool(is_within(step.clock, self.faults.faulty_hours))

    def draw(self, order: Order | None, step: Step) -> float:
        """The mean kW in a step, for which it moves its level. Without an order it acts by itself."""
        kw, level = self.spec.run(order, Situation(self.level), step)
        self.level = level or 0.0
        return kw

    def obeyed(self, order: Order | None) -> Order | None:
        return None if self._faulty and self.faults.ignores_orders else order

    def run(self, order: Order | None, step: Step) -> float:
        self._coming.append((self._hours + self.faults.delay_minutes / 60, self.obeyed(order)))
        kwh, end = 0.0, self._hours + step.hours
        while self._hours < end - 1e-9:
            while self._coming and self._coming[0][0] <= self._hours + 1e-9:
                self._order = self._coming.popleft()[1]
            hours = min(self._coming[0][0] if self._coming else end, end) - self._hours
            kwh += hours * self.draw(self._order, step._replace(hours=hours))
            self._hours += hours
            step = step.later(hours)
        return kwh / step.hours

    def shown_level(self) -> float:
        return self._frozen if self._faulty and self.faults.frozen_level else self.level

    def shown_kw(self, kw: float) -> float:
        return -kw if self._faulty and self.faults.reversed_power else kw

    def note_temperature(self, hours: float) -> None:
        mean = self.record.get("mean_c", self.level)
        self.record = {
            "mean_c": mean + (self.level - mean) * hours / (self._hours + hours),
            "lowest_c": min(self.record.get("lowest_c", math.inf), self.level),
            "highest_c": max(self.record.get("highest_c", -math.inf), self.level),
        }

    def count(self, **amounts: float) -> None:
        self.record = self.record | {key: self.record.get(key, 0) + amount for key, amount in amounts.items()}
