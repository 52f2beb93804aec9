"""A home battery, whose inverter holds the meter near zero when it is left to itself."""

from typing import Literal, Self, get_args

import numpy as np

from wattmesh_agent.devices.part import Part
from wattmesh_agent.devices.records import (
    HOLD,
    MODES,
    NEGLIGIBLE_KW,
    SELF_CONSUMPTION,
    DeviceChart,
    Order,
    Situation,
    Step,
    mode_of,
)
from wattmesh_agent.devices.settings import Number, setting
from wattmesh_agent.devices.storage import Storage, StorageSpec
from wattmesh_core.billing.charges import BatteryRule, Source
from wattmesh_core.day import Forecast, Slots


class BatterySpec(StorageSpec):
    """A home battery."""

    kind: Literal["battery"] = "battery"
    charge_from: Source = setting(
        "grid",
        "",
        "`neighbours` charges only from their surplus and the home's; `surplus`, only from the home's.",
    )
    grid_charging: bool = setting(True, "", "False is `charge_from: surplus`.")
    takes_power: bool = setting(True, "", "False takes modes only, and then runs at its highest power.")
    min_mode_minutes: Number = setting(
        0.0, "minutes", "The least time between two changes of its mode or power.", ge=0, le=1440
    )

    noun, modes, rank = "Battery", MODES, 4
    chart = DeviceChart("battery", "Home batteries", "No home battery is used.")

    @property
    def hold_seconds(self) -> float:
        return 60 * self.min_mode_minutes

    @property
    def source(self) -> Source:
        return self.charge_from if self.grid_charging else "surplus"

    def under(self, rule: BatteryRule) -> Self:
        source = max(self.source, rule.charge_from, key=get_args(Source).index)
        own = super().under(rule)
        return own if source == self.source else own.model_copy(update={"charge_from": source})

    def part(self, slots: Slots, forecast: Forecast, carried: float | None) -> Part:
        return self._storage(slots, forecast, Situation(carried))

    def live_part(self, slots: Slots, forecast: Forecast, now: Situation) -> Part:
        part = self._storage(slots, forecast, now)
        part.limits, part.stored = (), "level_kwh"
        return part

    def order(self, kw: float, least_kw: float, now: Situation, step: Step) -> Order:
        """Where the inverter would do the same by itself, it is left to: it answers within a second."""
        alone = self.run(None, now, step)[0]
        if not self.takes_power:
            steps = [alone, 0.0, -self.discharge_kw, *[self.charge_kw] * (self.source != "surplus")]
            kw = min(steps, key=lambda each: abs(self.exchange(each, now, step.hours)[0] - kw))
        if abs(kw - alone) < NEGLIGIBLE_KW:
            return Order(0.0 if self.hold_seconds else kw, SELF_CONSUMPTION)
        if kw > self.most_kw(now.memory) - NEGLIGIBLE_KW:  # So that it shows if it can do more again.
            kw = max(kw, self.charge_kw * ("most" in now.memory))
        return Order(0.0 if mode_of(kw) == HOLD else kw, mode_of(kw))

    def capped(self, order: Order | None, kw: float, now: Situation, step: Step) -> Order:
        if order and order.kw < 0 and (not self.takes_power or -kw < max(step.rest_kw, 0) + NEGLIGIBLE_KW):
            return self.idle_order()
        return super().capped(order, kw * self.takes_power, now, step)

    def command(self, mode: str, kw: float | None) -> Order:
        return super().command(mode, kw if self.takes_power else None)

    def idle_order(self) -> Order:
        return Order(0.0, SELF_CONSUMPTION)

    def run(self, order: Order | None, now: Situation, step: Step) -> tuple[float, float]:
        kw = -step.rest_kw if order is None or order.mode == SELF_CONSUMPTION else order.kw
        if self.source == "surplus":
            kw = min(kw, max(-step.rest_kw, 0))
        return self.exchange(kw, now, step.hours)

    def _storage(self, slots: Slots, forecast: Forecast, now: Situation) -> Part:
        part = Storage(self, slots, now, slots.hours)
        part.draws_from_grid = self.source != "neighbours"  # Its surplus is a bound already.
        if self.source == "surplus":
            most = part.ranges["charge_kwh"].upper
            np.minimum(most, np.maximum(forecast.renewable_kwh - forecast.load_kwh, 0), out=most)
        return part
