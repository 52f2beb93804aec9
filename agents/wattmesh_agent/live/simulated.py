"""A home without hardware: its devices follow their orders, or act alone, under recorded load and sun."""

from wattmesh_agent.devices.base import Situation, Step
from wattmesh_agent.live.estimate import Reading
from wattmesh_agent.live.orders import Orders
from wattmesh_agent.live.physics import Flow, fixed_kw, live_devices, run_home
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

    def reading(self, end: float, seconds: float, step: Step, flow: Flow) -> Reading:
        """What its sensors show after a step."""
        shown = {key: level for key, level in self.levels.items() if self.devices[key].outputs.state}
        generation = step.rates["renewable_kwh"] - flow.spill_kw
        return Reading(end, seconds, flow.net_kw, flow.draws, shown, generation, step.rates["outdoor_c"])

    def preview(self, start: float, step: Step) -> Reading:
        """A step's load and sun, as if they were measured at its start."""
        draws = {key: device.usual(step.rates) for key, device in self.devices.items()}
        return self.reading(start, 0, step, Flow(fixed_kw({}, step.rates), draws, 0.0, {}))


def clocks_at(slots: Slots, slot: int) -> tuple[float, float]:
    """The clock time of a day's slot, and of the one before it."""
    return slots.clock[slot], slots.clock[slot - 1] if slot else 24 - slots.dt
