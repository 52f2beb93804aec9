"""The controller's model of a short step: what devices draw under their orders, and what the meter shows."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from wattmesh_agent.devices.base import DeviceSpec
from wattmesh_agent.devices.records import DISCHARGE, Order, Situation, Step
from wattmesh_agent.live.orders import Orders
from wattmesh_agent.spec import HomeSpec
from wattmesh_core.errors import InputError

LOADS = ("inflexible_kwh", "shiftable_kwh", "curtailable_kwh")


class Flow(NamedTuple):
    """Mean powers in kW over a step, and the devices' levels at its end."""

    net_kw: float
    draws: Mapping[str, float]
    spill_kw: float
    levels: Mapping[str, float | None]


def live_devices(spec: HomeSpec) -> dict[str, DeviceSpec]:
    """A home's devices for steering. Those that follow the meter come last."""
    devices = spec.named()
    for name, device in devices.items():
        if type(device).run is DeviceSpec.run:
            raise InputError(
                f"{spec.id}: {name} is of the kind {device.kind}, which cannot be steered live, since it has "
                "no `run`. Remove it, or use it in studies only."
            )
    return dict(sorted(devices.items(), key=lambda item: item[1].follows_meter))


def fixed_kw(devices: Mapping[str, DeviceSpec], rates: Mapping[str, float]) -> float:
    """The load that none of `devices` stands for, less generation."""
    taken = sum(device.usual(rates) for device in devices.values())
    return sum(rates[name] for name in LOADS) - taken - rates["renewable_kwh"]


def run_home(
    spec: HomeSpec,
    devices: Mapping[str, DeviceSpec],
    situations: Mapping[str, Situation],
    orders: Orders,
    step: Step,
) -> Flow:
    """A device that follows the meter sees all that do not. The inverters hold the limits on export."""
    net, draws, levels, sun = fixed_kw(devices, step.rates), {}, {}, step.rates["renewable_kwh"]
    spare = math.inf if spec.inverter_kw is None else spec.inverter_kw - sun
    for name in sorted(devices, key=lambda name: orders.leaves_to_meter(devices[name])):
        device, now = devices[name], situations[name]
        draws[name], levels[name] = device.run(orders.devices.get(name), now, step._replace(rest_kw=net))
        if device.follows_meter:
            if -draws[name] > max(spare, 0):
                draws[name], levels[name] = device.run(Order(-max(spare, 0), DISCHARGE), now, step)
            spare += draws[name]
        net += draws[name]
    over = -net - (math.inf if spec.export_limit_kw is None else spec.export_limit_kw)
    spill = min(max(min(orders.spill_kw, max(orders.grid_kw or 0, 0) - net), over, -spare, 0.0), sun)
    return Flow(net + spill, draws, spill, levels)
