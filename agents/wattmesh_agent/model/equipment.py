"""A home's devices as parts of its problem, and their columns in a solution."""

from collections.abc import Iterable

import numpy as np

from wattmesh_agent.devices.base import DeviceSpec
from wattmesh_agent.devices.part import Part
from wattmesh_agent.model.compiler import Layout
from wattmesh_agent.model.connection import ExportLimit, ImportLimit
from wattmesh_agent.model.supply import NO_BOUND
from wattmesh_agent.spec import HomeSpec
from wattmesh_core.day import DayTariff, Forecast, Slots, Vector


class DeviceParts:
    def __init__(self, made: Iterable[tuple[DeviceSpec, Part]]) -> None:
        # By number and not by name, so that homes with the same kinds share one compiled problem.
        self._made = [(each, part.fitted(each.name, f"{at}:")) for at, (each, part) in enumerate(made)]
        self.devices = [device for device, _ in self._made]
        self.parts = [part for _, part in self._made]
        self.stores = [part for device, part in self._made if "discharge_kwh" in device.flows]

    def settle(self, slots: Slots, tariff: DayTariff, forecast: Forecast, limit_kw: float) -> None:
        """Have the parts make their own choices in turn, as if the home dealt only with the grid."""
        net, low = (
            forecast.load_kwh - forecast.renewable_kwh,
            np.minimum(tariff.feed_in_price, tariff.energy_price),
        )

        def cost(kwh: Vector) -> float:
            over = np.maximum(net + kwh - limit_kw * slots.hours, 0).sum()
            return float(np.where(net + kwh > 0, tariff.energy_price, low) @ (net + kwh) + NO_BOUND * over)

        for part in self.parts:
            net = net + part.settle(cost)

    def with_limits(
        self, supply: list[Part], spec: HomeSpec, slots: Slots, forecast: Forecast, limit_kw: float
    ) -> list[Part]:
        """All parts, within the limits of the inverter, and of the meter if those are in reach."""
        for device, part in self._made:
            if spec.inverter_kw is not None and device.follows_meter:
                spare = np.maximum(spec.inverter_kw * slots.hours - forecast.renewable_kwh, 0)
                for upper in (
                    part.own(part.ranges)[own].upper for own, sign in device.flows.items() if sign < 0
                ):
                    np.minimum(upper, spare, out=upper)
        most = (forecast.load_kwh / slots.hours).max() + sum(device.most_kw({}) for device in self.devices)
        parts = [*supply, *self.parts]
        if most > limit_kw:
            parts.append(ImportLimit(slots, forecast.load_kwh, limit_kw, supply))
        if spec.export_limit_kw is not None:
            parts.append(ExportLimit(slots, spec.export_limit_kw))
        return parts

    def columns(self, x: Vector, layout: Layout, slots: int) -> dict[str, Vector]:
        """The plan columns of all flows and levels."""
        found: dict[str, Vector] = {}
        for device, part in self._made:
            values = part.own({name: x[layout[name]][-slots:].copy() for name in part.ranges})
            values |= part.columns(values)
            found |= {device.column(own): values[own] for own in (*device.flows, device.level) if own}
        return found
