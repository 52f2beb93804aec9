"""Simulated devices, for replays and for agents without a meter.

They share settings with the controller, but none of its physics, and they follow `actual` where it differs.
"""

from typing import Any

from wattmesh_agent.devices.base import DeviceSpec
from wattmesh_agent.devices.hardware.base import Hardware
from wattmesh_agent.devices.hardware.loads import Curtailable, Machine, Room, Shiftable, Tank
from wattmesh_agent.devices.hardware.stores import Battery, Car

_OWN: dict[str, type[Hardware[Any]]] = {
    "appliance": Machine,
    "battery": Battery,
    "curtailable": Curtailable,
    "ev": Car,
    "hvac": Room,
    "shiftable": Shiftable,
    "water_heater": Tank,
}


def hardware_of(device: DeviceSpec) -> Hardware[Any]:
    """A kind without a simulation of its own runs on its model."""
    return _OWN.get(device.kind, Hardware)(*device.as_built())
