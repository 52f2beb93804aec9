"""A home over a short step: what its devices draw under their orders, and what its meter then shows."""

from collections.abc import Mapping
from typing import NamedTuple

from wattmesh_agent.devices.base import DeviceSpec, Order, Situation, Step
from wattmesh_agent.spec import HomeSpec

LOADS = ("inflexible_kwh", "shiftable_kwh", "curtailable_kwh")


class Orders(NamedTuple):
    """What a home is asked to do. A device without an order acts as it would without Wattmesh."""

    devices: Mapping[str, Order] = {}
    spill_kw: float = 0.0


class Flow(NamedTuple):
    """Mean powers in kW over a step, and the devices' levels at its end."""

    net_kw: float
    draws: Mapping[str, float]
    spill_kw: float
    levels: Mapping[str, float | None]


def live_devices(spec: HomeSpec) -> dict[str, DeviceSpec]:
    """The devices that can take part in the live market. Those that follow the meter come last."""
    able = {key: device for key, device in spec.devices().items() if type(device).run is not DeviceSpec.run}
    return dict(sorted(able.items(), key=lambda item: item[1].follows_meter))


def fixed_kw(devices: Mapping[str, DeviceSpec], rates: Mapping[str, float]) -> float:
    """The load that none of `devices` stands for, less generation."""
    taken = {name for device in devices.values() for name in device.outputs.flows}
    return sum(rates[name] for name in LOADS if name not in taken) - rates["renewable_kwh"]


def run_home(
    devices: Mapping[str, DeviceSpec], situations: Mapping[str, Situation], orders: Orders, step: Step
) -> Flow:
    """An inverter curtails only what would be exported."""
    net, draws, levels = step.rest_kw + fixed_kw(devices, step.rates), {}, {}
    for key, device in devices.items():
        draws[key], levels[key] = device.run(
            orders.devices.get(key), situations[key], step._replace(rest_kw=net)
        )
        net += draws[key]
    spill = max(min(orders.spill_kw, step.rates["renewable_kwh"], -net), 0.0)
    return Flow(net + spill, draws, spill, levels)
