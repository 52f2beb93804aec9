"""The two terms of a home's balance that belong to no device: its forecast load and its sale to peers."""

from wattmesh_agent.day import Forecast
from wattmesh_agent.model.device import Device, Range, Rules, Symbols


class Balance(Device):
    """All forecast load counts here; the shiftable and curtailable devices add only their changes to it."""

    def __init__(self, forecast: Forecast) -> None:
        demand = forecast.inflexible_kwh + forecast.shiftable_kwh + forecast.curtailable_kwh
        self.ranges = {"sold_kwh": Range.free(len(demand))}
        self.numbers = {"demand": demand}

    def rules(self, symbols: Symbols) -> Rules:
        return Rules(symbols["demand"] + symbols["sold_kwh"], 0.0)
