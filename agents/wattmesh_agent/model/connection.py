"""The limits of a home's connection in live plans, on all that passes the meter: to or from peers too."""

from collections.abc import Sequence

import numpy as np

from wattmesh_agent.devices.part import Limit, Part, Priority, Range, Rules, Symbols, times
from wattmesh_agent.model.share import RelayingRenewables
from wattmesh_core.day import Slots, Vector


class MeterLimits(Part):
    """As in the orders, all that draws must fit the import limit with no help from the sun or a store."""

    def __init__(
        self,
        slots: Slots,
        load_kwh: Vector,
        import_kw: float,
        export_kw: float | None,
        supply: Sequence[Part],
    ) -> None:
        count, over = len(slots), f"the load is up to {{amount}} above the grid limit of {import_kw:g} kW"
        exported = Range.free(count)
        exported.upper[:] = np.inf if export_kw is None else export_kw * slots.hours
        self.ranges = {"drawn_kw": Range.free(count), "exported_kwh": exported}
        relays = any(isinstance(part, RelayingRenewables) for part in supply)  # Then `own` has the feed-in.
        self.numbers = {"hours": slots.hours, "relays": float(relays)}
        most = np.maximum(import_kw, load_kwh / slots.hours + 1e-6)
        self.limits = [
            Limit("grid_limit_kw", Priority.GRID, "drawn_kw", range(count), "upper", most, "kW", over)
        ]

    @classmethod
    def rules(cls, symbols: Symbols) -> Rules:
        bought, feed_in = symbols["grid_kwh"] - symbols["sold_kwh"], symbols["feed_in_kwh"]
        drawn = bought + symbols["own_kwh"] - symbols["relays"] * feed_in
        for supplied in (each for name, each in symbols.items() if name.endswith(":discharge_kwh")):
            drawn = drawn + supplied
        equations = [
            times(symbols["hours"], symbols["drawn_kw"]) == drawn,
            symbols["exported_kwh"] == feed_in - bought,
        ]
        return Rules(0.0, 0.0, equations)
