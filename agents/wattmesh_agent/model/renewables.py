"""Solar or wind: `own + feed_in ≤ renewable`, the rest is spilled, and feed-in earns its price."""

import numpy as np

from wattmesh_agent.day import Vector
from wattmesh_agent.model.device import Device, Range, Rules, Symbols, Values


class Renewables(Device):
    def __init__(self, renewable_kwh: Vector, feed_in_price: Vector, *, vertical: bool) -> None:
        # Spilling is free, so nothing is fed in at a negative price.
        feeds = (feed_in_price >= 0) & vertical
        self.ranges = {
            "own_kwh": Range.up_to(renewable_kwh),
            "feed_in_kwh": Range.up_to(renewable_kwh * feeds),
        }
        self.numbers = {"renewable": renewable_kwh, "feed_in_price": feed_in_price * feeds}

    def rules(self, symbols: Symbols) -> Rules:
        own, feed_in = symbols["own_kwh"], symbols["feed_in_kwh"]
        return Rules(-own, -symbols["feed_in_price"] @ feed_in, [own + feed_in <= symbols["renewable"]])

    def columns(self, values: Values) -> Values:
        spilled = self.numbers["renewable"] - values["own_kwh"] - values["feed_in_kwh"]
        return {**super().columns(values), "spilled_kwh": np.maximum(spilled, 0.0)}
