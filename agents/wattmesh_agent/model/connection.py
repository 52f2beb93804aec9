"""The limits of a home's connection in live plans, on all that passes the meter: to or from peers too."""

from collections.abc import Sequence

import numpy as np

from wattmesh_agent.devices.part import Limit, Part, Priority, Range, Rules, Symbols
from wattmesh_agent.model.share import RelayingRenewables
from wattmesh_core.day import Slots, Vector


class ImportLimit(Part):
    """As in the orders, all that draws must fit with no help from the sun or a store."""

    def __init__(self, slots: Slots, load_kwh: Vector, limit_kw: float, supply: Sequence[Part]) -> None:
        count, over = len(slots), f"the load is up to {{amount}} above the grid limit of {limit_kw:g} kW"
        self.ranges = {"drawn_kwh": Range(np.full(count, -1.0), np.full(count, np.inf))}
        # Where a home relays, `own` has the feed-in too.
        self.numbers = {"relays": float(any(isinstance(part, RelayingRenewables) for part in supply))}
        most = np.maximum(limit_kw * slots.hours, load_kwh + 1e-3)
        self.limits = [
            Limit(
                "grid_limit_kw", Priority.GRID, "drawn_kwh", range(count), "upper", most, "kW", over, slots.dt
            )
        ]

    @classmethod
    def rules(cls, symbols: Symbols) -> Rules:
        drawn = symbols["grid_kwh"] - symbols["sold_kwh"] + symbols["own_kwh"]
        drawn = drawn - symbols["relays"] * symbols["feed_in_kwh"]
        for supplied in (each for name, each in symbols.items() if name.endswith(":discharge_kwh")):
            drawn = drawn + supplied
        return Rules(0.0, 0.0, [drawn == symbols["drawn_kwh"]])


class ExportLimit(Part):
    def __init__(self, slots: Slots, limit_kw: float) -> None:
        self.ranges, self.numbers = {}, {"most_export": limit_kw * slots.hours}

    @classmethod
    def rules(cls, symbols: Symbols) -> Rules:
        exported = symbols["feed_in_kwh"] + symbols["sold_kwh"] - symbols["grid_kwh"]
        return Rules(0.0, 0.0, [exported <= symbols["most_export"]])
