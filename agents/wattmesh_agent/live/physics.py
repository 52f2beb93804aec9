"""A home over a short step: what its devices draw under their orders, and what its meter then shows."""

from collections.abc import Mapping
from typing import NamedTuple

from wattmesh_agent.devices.base import DeviceSpec, Situation, Step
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
    devices: Mapping[str, DeviceSpec], situations: Mapping[str, Situation], orders: Orders, step: Step
) -> Flow:
    """A device that follows the meter sees all that do not. Only what would be exported is curtailed."""
    net, draws, levels = step.rest_kw + fixed_kw(devices, step.rates), {}, {}
    for name in sorted(devices, key=lambda name: orders.leaves_to_meter(devices[name])):
        draws[name], levels[name] = devices[name].run(
            orders.devices.get(name), situations[name], step._replace(rest_kw=net)
        )
        net += draws[name]
    spill = max(min(orders.spill_kw, step.rates["renewable_kwh"], -net), 0.0)
    return Flow(net + spill, draws, spill, levels)
