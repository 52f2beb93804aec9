"""The parts of the problem that every home has: its load and trades, the grid, and its own generation."""

from typing import NamedTuple

import numpy as np

from wattmesh_agent.devices.part import Limit, Part, Priority, Range, Rules, Symbols, Values
from wattmesh_core.day import DayTariff, Forecast, Slots, Vector

NO_BOUND = 1e4
"""For a variable that no price holds down in some slots, which would leave the solver adrift."""


class Balance(Part):
    """The sale to peers, and all forecast load: devices that move or cut load add only their changes."""

    def __init__(self, forecast: Forecast) -> None:
        demand = forecast.load_kwh
        self.ranges = {"sold_kwh": Range.free(len(demand))}
        self.numbers = {"demand": demand}

    @classmethod
    def rules(cls, symbols: Symbols) -> Rules:
        return Rules(symbols["demand"] + symbols["sold_kwh"], 0.0)


class Grid(Part):
    """Buying from the grid: `Σ energy_price·grid - Σ dr_price·dr`, `dr` being `cut` or `baseline - grid`."""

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
        day, over = range(len(slots)), f"the load is up to {{amount}} above the grid limit of {limit_kw:g} kW"
        self.limits = (
            Limit("grid_limit_kw", Priority.GRID, "grid_kwh", day, "upper", limit_kwh, "kW", over, slots.dt),
        )

    @classmethod
    def rules(cls, symbols: Symbols) -> Rules:
        grid, cut = symbols["grid_kwh"], symbols["cut_kwh"]
        return Rules(cut - grid, symbols["grid_price"] @ grid - symbols["cut_price"] @ cut, [cut <= grid])


class PeakCharge(Part):
    """Costs `peak_price · max(grid)/dt`. Left out at a price of zero, where nothing bounds the peak."""

    def __init__(self, slots: Slots, peak_price: float) -> None:
        self.ranges = {"peak_kw": Range.free(1)}
        self.numbers = {"peak_price": peak_price, "dt": slots.dt}

    @classmethod
    def rules(cls, symbols: Symbols) -> Rules:
        peak = symbols["peak_kw"][0]
        return Rules(0.0, symbols["peak_price"] * peak, [symbols["grid_kwh"] <= symbols["dt"] * peak])


class Metering(NamedTuple):
    """What a home's meter has seen today, where the peak and demand response are billed by the meter."""

    slot_kwh: float = 0.0
    """Net import in the present slot so far."""
    peak_kw: float = 0.0


class MeteredCharges(Part):
    """Each day's peak charge and the demand response, on all that the home imports: from peers too."""

    def __init__(self, slots: Slots, tariff: DayTariff, so_far: Metering, *, vertical: bool) -> None:
        count, ends = len(slots), slots.day_ends
        before, peak_price = np.zeros(count), np.zeros(count)
        before[0], peak_price[np.subtract(ends, 1)] = so_far.slot_kwh, tariff.peak_price
        import_price = tariff.dr_price * tariff.dr_slots * vertical
        # The peak has a value for each slot, which may jump only at midnight. So any span has one shape.
        peak, jump = Range.up_to(np.full(count, NO_BOUND)), Range.up_to(np.zeros(count))
        peak.lower[0], jump.lower[ends[:-1]], jump.upper[ends[:-1]] = so_far.peak_kw, -np.inf, np.inf
        self.ranges = {
            "import_kwh": Range.up_to(np.full(count, NO_BOUND)),
            "peak_kw": peak,
            "peak_jump": jump,
        }
        self.numbers = {
            "imported_before": before,
            "import_price": import_price,
            "peak_price": peak_price,
            "dt": slots.dt,
        }

    @classmethod
    def rules(cls, symbols: Symbols) -> Rules:
        imported, peak = symbols["import_kwh"], symbols["peak_kw"]
        net = symbols["imported_before"] + symbols["grid_kwh"] - symbols["feed_in_kwh"] - symbols["sold_kwh"]
        return Rules(
            0.0,
            symbols["import_price"] @ imported + symbols["peak_price"] @ peak,
            [
                imported >= net,
                imported <= symbols["dt"] * peak,
                peak[1:] == peak[:-1] + symbols["peak_jump"][1:],
            ],
        )


class Renewables(Part):
    """Solar or wind: `own + feed_in ≤ renewable`, the rest is spilled, and feed-in earns its price."""

    def __init__(self, renewable_kwh: Vector, feed_in_price: Vector, *, vertical: bool) -> None:
        # Spilling is free, so nothing is fed in at a negative price.
        feeds = (feed_in_price >= 0) & vertical
        self.ranges = {
            "own_kwh": Range.up_to(renewable_kwh),
            "feed_in_kwh": Range.up_to(renewable_kwh * feeds),
        }
        self.numbers = {"renewable": renewable_kwh, "feed_in_price": feed_in_price * feeds}

    @classmethod
    def rules(cls, symbols: Symbols) -> Rules:
        own, feed_in = symbols["own_kwh"], symbols["feed_in_kwh"]
        return Rules(-own, -symbols["feed_in_price"] @ feed_in, [own + feed_in <= symbols["renewable"]])

    def columns(self, values: Values) -> Values:
        spilled = self.numbers["renewable"] - values["own_kwh"] - values["feed_in_kwh"]
        return {"spilled_kwh": np.maximum(spilled, 0.0)}
