"""The connection to the grid: energy and peak charges, and both rules of demand response."""

import numpy as np

from wattmesh_agent.day import DayTariff, Slots
from wattmesh_agent.model.device import Device, Limit, Priority, Range, Rules, Symbols, Values


class Grid(Device):
    """Costs `Σ energy_price·grid - Σ dr_price·dr`, where `dr` is `cut` or `baseline - grid`."""

    def __init__(self, limit_kw: float, slots: Slots, tariff: DayTariff, *, vertical: bool) -> None:
        events = tariff.dr_slots & vertical
        scheduled = events & (tariff.dr_rule == "scheduled")
        limit_kwh = limit_kw * slots.dt
        self.ranges = {
            "grid_kwh": Range.up_to(np.full(len(slots), np.inf)),
            "cut_kwh": Range.up_to(np.where(scheduled, limit_kwh, 0.0)),
        }
        # Under the baseline rule each kWh drawn forfeits its reward; the baseline itself is a constant.
        self.numbers = {
            "grid_price": tariff.energy_price + tariff.dr_price * (events & ~scheduled),
            "cut_price": tariff.dr_price * scheduled,
        }
        self.limits = (
            Limit(
                "grid_limit_kw",
                Priority.GRID,
                "grid_kwh",
                range(len(slots)),
                "upper",
                limit_kwh,
                "kW",
                f"the load is up to {{amount}} above the grid limit of {limit_kw:g} kW",
                per_unit=slots.dt,
            ),
        )

    def rules(self, symbols: Symbols) -> Rules:
        grid, cut = symbols["grid_kwh"], symbols["cut_kwh"]
        return Rules(cut - grid, symbols["grid_price"] @ grid - symbols["cut_price"] @ cut, [cut <= grid])


class PeakCharge(Device):
    """Costs `peak_price · max(grid)/dt`. Left out at a price of zero, where nothing bounds the peak."""

    def __init__(self, slots: Slots, peak_price: float) -> None:
        self.ranges = {"peak_kw": Range.free(1)}
        self.numbers = {"peak_price": peak_price, "dt": slots.dt}

    def rules(self, symbols: Symbols) -> Rules:
        peak = symbols["peak_kw"][0]
        return Rules(0.0, symbols["peak_price"] * peak, [symbols["grid_kwh"] <= symbols["dt"] * peak])

    def columns(self, values: Values) -> Values:
        return {}
