"""What a home will do on one day, and what that costs it."""

from dataclasses import dataclass, fields

import numpy as np

from wattmesh_agent.day import HomeState, Vector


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
    shiftable_kwh: Vector
    curtailable_kwh: Vector
    heat_kwh: Vector
    cool_kwh: Vector
    battery_charge_kwh: Vector
    battery_discharge_kwh: Vector
    ev_charge_kwh: Vector
    ev_discharge_kwh: Vector
    grid_kwh: Vector
    """Bought from the grid. Under the scheduled rule the meter reads `grid_kwh - cut_kwh`."""
    cut_kwh: Vector
    dr_kwh: Vector
    """What demand response pays for: `cut_kwh`, or the baseline less `grid_kwh`, which may be negative."""
    own_kwh: Vector
    """Renewable energy used at home or sold to peers."""
    feed_in_kwh: Vector
    spilled_kwh: Vector
    sold_kwh: Vector
    """Net sale to peers; negative is a purchase."""
    battery_level_kwh: Vector | None
    ev_level_kwh: Vector | None
    indoor_c: Vector | None
    grid_cost: float
    """Energy and peak charges."""
    feed_in_reward: float
    dr_reward: float
    discomfort: float
    """Every quadratic term, wear of storage included."""
    end_state: HomeState
    shortfalls: tuple[Shortfall, ...]

    @property
    def cost(self) -> float:
        """Money and discomfort together, before payments between peers."""
        return self.grid_cost - self.feed_in_reward - self.dr_reward + self.discomfort

    def columns(self) -> dict[str, Vector]:
        """The per-slot vectors by name, without the levels of devices that the home lacks."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in values.items() if isinstance(value, np.ndarray)}
