"""What a home tells its devices, and what its owner may order in its place."""

from collections.abc import Collection, Mapping
from typing import Literal, NamedTuple

from pydantic import Field

from wattmesh_agent.devices.base import DeviceSpec
from wattmesh_agent.devices.records import SELF_CONSUMPTION, Order
from wattmesh_core.service.state import Stored

GRACE_SECONDS = 120
"""An order outlasts its interval by this much, which leaves the next clearing time to wait for a home."""


class Orders(NamedTuple):
    """All that a home asks of its devices at one time. One without an order acts as without Wattmesh."""

    devices: Mapping[str, Order] = {}
    spill_kw: float = 0.0
    control: Literal["live", "alone", "plan", "fallback", "paused"] = "fallback"
    expires: float = 0.0
    levels: Mapping[str, float | None] = {}
    """Where the devices are expected to be at the slot's end."""
    grid_kw: float | None = None
    """What the meter is expected to show. With `price`, it is known after a clearing."""
    price: float | None = None
    idle: Mapping[str, Order] = {}
    """For after the expiry: those devices that would pass a limit if they were left wholly to themselves."""

    def leaves_to_meter(self, device: DeviceSpec) -> bool:
        order = self.devices.get(device.name)
        return device.follows_meter and (order is None or order.mode == SELF_CONSUMPTION)


class Overrides(Stored):
    """The owner's pause, and orders that replace the market's. Each lasts until its Unix time, if any."""

    paused: bool = False
    paused_until: float | None = None
    orders: dict[str, tuple[Order, float | None]] = Field(default_factory=dict)
    targets: dict[str, tuple[float, float]] = Field(default_factory=dict)
    """One-off wishes, each a level and its time."""
    away_until: float | None = None

    def is_paused(self, now: float) -> bool:
        return self.paused and (self.paused_until is None or now < self.paused_until)

    def in_force(self, devices: Collection[str], now: float) -> dict[str, Order | None]:
        """The devices that the market must leave alone, with their orders. None leaves one to itself."""
        if self.is_paused(now):
            return dict.fromkeys(devices)
        return {
            name: order
            for name, (order, until) in self.orders.items()
            if name in devices and (until is None or now < until)
        }
