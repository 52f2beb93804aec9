"""A home's devices as parts of its problem, and their columns in a solution."""

from collections.abc import Iterable

from wattmesh_agent.devices.base import DeviceSpec
from wattmesh_agent.devices.part import Part
from wattmesh_agent.model.compiler import Layout
from wattmesh_core.day import Vector


class DeviceParts:
    def __init__(self, made: Iterable[tuple[DeviceSpec, Part]]) -> None:
        # By number and not by name, so that homes with the same kinds share one compiled problem.
        self._made = [(each, part.fitted(each.name, f"{at}:")) for at, (each, part) in enumerate(made)]
        self.devices = [device for device, _ in self._made]
        self.parts = [part for _, part in self._made]

    def columns(self, x: Vector, layout: Layout, slots: int) -> dict[str, Vector]:
        """The plan columns of all flows and levels."""
        found: dict[str, Vector] = {}
        for device, part in self._made:
            values = part.own({name: x[layout[name]][-slots:].copy() for name in part.ranges})
            values |= part.columns(values)
            found |= {device.column(own): values[own] for own in (*device.flows, device.level) if own}
        return found
