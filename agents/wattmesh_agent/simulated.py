"""A home of simulated hardware under recorded load and sun: what it does, and what its sensors show."""

import math
from collections.abc import Mapping

from wattmesh_agent.devices.hardware import hardware_of
from wattmesh_agent.devices.records import Step
from wattmesh_agent.live.estimate import Reading
from wattmesh_agent.live.orders import Orders
from wattmesh_agent.live.physics import LOADS, Flow, live_devices
from wattmesh_agent.spec import HomeSpec


class SimulatedHome:
    def __init__(self, spec: HomeSpec) -> None:
        self._spec = spec
        self.devices = {name: hardware_of(device) for name, device in live_devices(spec).items()}

    @property
    def levels(self) -> dict[str, float | None]:
        return {name: device.level for name, device in self.devices.items()}

    def run(self, orders: Orders, step: Step) -> Flow:
        """Inverters that follow the meter act last. The panels' curtails to its order and to the limits."""
        spec, sun, draws = self._spec, step.rates["renewable_kwh"], {}
        net = sum(step.rates[name] for name in LOADS) - sun - sum(self._begin(step).values())
        through = sun
        ceiling = math.inf if spec.inverter_kw is None else spec.inverter_kw
        obeyed = Orders(
            {
                name: order
                for name, each in orders.devices.items()
                if (order := self.devices[name].obeyed(each))
            }
        )
        for name, device in sorted(
            self.devices.items(), key=lambda item: obeyed.leaves_to_meter(item[1].spec)
        ):
            around = step._replace(rest_kw=net, inverter_kw=max(ceiling - through, 0))
            draws[name] = device.run(orders.devices.get(name), around)
            net, through = net + draws[name], through - draws[name] * device.spec.follows_meter
        lowest = -math.inf if spec.export_limit_kw is None else -spec.export_limit_kw
        ordered = min(net + orders.spill_kw, max(orders.grid_kw or 0, 0))
        spill = min(max(ordered - net, lowest - net, through - ceiling, 0), sun)
        return Flow(net + spill, draws, spill, self.levels)

    def reading(self, end: float, seconds: float, step: Step, flow: Flow) -> Reading:
        """What its sensors show after a step."""
        devices, sign = (
            self.devices.items(),
            -1 if self._spec.actual and self._spec.actual.reversed_grid else 1,
        )
        return Reading(
            end,
            seconds,
            sign * flow.net_kw,
            {name: device.shown_kw(flow.draws[name]) for name, device in devices},
            {name: device.shown_level() for name, device in devices if device.spec.level},
            step.rates["renewable_kwh"] - flow.spill_kw,
            step.rates["outdoor_c"],
            {name: device.plugged for name, device in devices if device.plugged is not None},
        )

    def preview(self, start: float, step: Step) -> Reading:
        """A step's load and sun, as if they were measured at its start."""
        net = sum(step.rates[name] for name in LOADS) - step.rates["renewable_kwh"]
        return self.reading(start, 0, step, Flow(net, self._begin(step), 0.0, {}))

    def _begin(self, step: Step) -> Mapping[str, float]:
        """Returns each device's part of the recorded load."""
        for device in self.devices.values():
            device.begin(step)
        return {name: device.spec.usual(step.rates) for name, device in self.devices.items()}
