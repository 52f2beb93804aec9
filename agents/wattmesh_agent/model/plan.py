"""What a home will do on one day, and what that costs it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from wattmesh_agent.devices.base import DeviceSpec
from wattmesh_core.day import HomeState, Vector
from wattmesh_core.market.fixed import to_fixed
from wattmesh_core.market.statement import GridPlan
from wattmesh_core.market.tariff import ChainTariff


@dataclass(frozen=True)
class Shortfall:
    """A limit that no plan can meet, and by how much the nearest plan misses it."""

    home: str
    limit: str
    """The scenario key that sets the limit, such as `hvac.min_c`."""
    amount: float
    unit: str
    message: str
    """A sentence with the home, the limit and the amount."""


@dataclass(frozen=True, eq=False)
class Plan:
    """One home's day, slot by slot. Energy is kWh in the slot; levels are those at a slot's end."""

    inflexible_kwh: Vector
    devices: Sequence[DeviceSpec]
    flows: Mapping[str, Vector]
    """The energy columns of its devices, and of the `KEYED` ones that it lacks."""
    grid_kwh: Vector
    """Bought from the grid. Under the scheduled rule the meter reads `grid_kwh - cut_kwh`."""
    cut_kwh: Vector
    dr_kwh: Vector
    """What demand response pays for: `cut_kwh`, or the baseline less `grid_kwh`, which may be negative."""
    own_kwh: Vector
    """Renewable energy used at home or sold to peers, less what the home feeds in for them."""
    feed_in_kwh: Vector
    spilled_kwh: Vector
    sold_kwh: Vector
    """Net sale to peers; negative is a purchase."""
    levels: Mapping[str, Vector]
    """The state variables of the home's own devices, such as `indoor_c`."""
    grid_cost: float
    """Energy and peak charges."""
    feed_in_reward: float
    dr_reward: float
    discomfort: float
    """The devices' costs, wear of storage included. Nobody pays it."""
    end_state: HomeState
    shortfalls: tuple[Shortfall, ...]

    @property
    def cost(self) -> float:
        """Money and discomfort together, before payments between peers."""
        return self.grid_cost - self.feed_in_reward - self.dr_reward + self.discomfort

    def with_grid(self, tariff: ChainTariff) -> GridPlan:
        """In fixed point, without the solver's last-digit breaches of its bounds."""
        grid = np.maximum(to_fixed(self.grid_kwh), 0)
        feed_in = np.maximum(to_fixed(self.feed_in_kwh), 0) * tariff.vertical
        reduction = to_fixed(self.dr_kwh) * np.array(tariff.event_slots) * tariff.vertical
        if tariff.scheduled_rule:
            reduction = np.clip(reduction, 0, grid)
        return GridPlan(tuple(grid.tolist()), tuple(feed_in.tolist()), tuple(reduction.tolist()))

    def drawn_kwh(self, device: DeviceSpec) -> Vector:
        return np.asarray(sum(sign * self.flows[name] for name, sign in device.outputs.flows.items()))

    def columns(self) -> dict[str, Vector]:
        """The per-slot vectors by name, without the levels of devices that the home lacks."""
        supply = ("grid_kwh", "cut_kwh", "dr_kwh", "own_kwh", "feed_in_kwh", "spilled_kwh", "sold_kwh")
        supplied = {name: getattr(self, name) for name in supply}
        return {"inflexible_kwh": self.inflexible_kwh, **self.flows, **supplied, **self.levels}
