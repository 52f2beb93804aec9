"""A home without hardware: its devices follow their orders, or act alone, under recorded load and sun."""

from collections.abc import Mapping

from wattmesh_agent.devices.base import Situation, Step
from wattmesh_agent.live.estimate import Reading
from wattmesh_agent.live.physics import Flow, Orders, fixed_kw, live_devices, run_home
from wattmesh_agent.spec import HomeSpec
from wattmesh_core.day import Slots


class SimulatedHome:
    def __init__(self, spec: HomeSpec) -> None:
        self.devices = live_devices(spec)
        self.levels = {key: device.start_level for key, device in self.devices.items()}

    def enter_slot(self, clock: float, previous_clock: float) -> None:
        self.levels = {
            key: device.enter_slot(self.levels[key], clock, previous_clock)
            for key, device in self.devices.items()
        }

    def run(self, orders: Orders, step: Step) -> Flow:
        flow = run_home(
            self.devices, {key: Situation(level) for key, level in self.levels.items()}, orders, step
        )
        self.levels = dict(flow.levels)
        return flow

    def reading(self, end: float, step: Step, flow: Flow) -> Reading:
        """What its sensors show after a step."""
        rates = _sensed(step.rates) | {"renewable_kwh": step.rates["renewable_kwh"] - flow.spill_kw}
        return Reading(
            end, 3600 * step.hours, flow.net_kw, flow.draws, self.levels, rates, spill_kw=flow.spill_kw
        )

    def preview(self, start: float, step: Step) -> Reading:
        """A step's load and sun, as if they were measured at its start."""
        net, idle = fixed_kw(self.devices, step.rates), dict.fromkeys(self.devices, 0.0)
        return Reading(start, 0, net, idle, self.levels, _sensed(step.rates), spill_kw=0.0)


def clocks_at(slots: Slots, slot: int) -> tuple[float, float]:
    """The clock time of a day's slot, and of the one before it."""
    return slots.clock[slot], slots.clock[slot - 1] if slot else 24 - slots.dt


def _sensed(rates: Mapping[str, float]) -> dict[str, float]:
    return {name: value for name, value in rates.items() if name != "inflexible_kwh"}
