"""What may leave a home that is billed by its meter: only what physically flows out.

Otherwise a plan would buy at one price and sell at another with no flow, which no meter would show. A home
exports `max(surplus + discharge - deficit, 0)`. The tightest convex bound on that is
`surplus + discharge·(1 - deficit/power)`, with the power of all its stores.

Between tariffs, a store can gain by charging and discharging in turn. A convex plan stands for that by giving
a part of one slot to each.
"""

from collections.abc import Sequence

import numpy as np

from wattmesh_agent.devices.part import Part, Range, Rules, Symbols, times
from wattmesh_agent.model.supply import NO_BOUND
from wattmesh_core.billing.deal import Wedge
from wattmesh_core.day import Forecast, Vector

GIVEN, TAKEN = "given_kwh", "taken_kwh"
_FLOWS = ("charge_kwh", "discharge_kwh")


def surplus_kwh(forecast: Forecast) -> Vector:
    return np.maximum(forecast.renewable_kwh - forecast.inflexible_kwh, 0)


def most_discharge_kwh(stores: Sequence[Part]) -> Vector | float:
    return sum((each.own(each.ranges)["discharge_kwh"].upper for each in stores), start=0.0)


class Exports(Part):
    """It parts the sale to peers into `given` and `taken`, and holds each store to its owner's rule."""

    def __init__(self, forecast: Forecast, stores: Sequence[Part]) -> None:
        deficit = np.maximum(forecast.inflexible_kwh - forecast.renewable_kwh, 0)
        most, surplus = most_discharge_kwh(stores), surplus_kwh(forecast)
        self.ranges = {GIVEN: Range.up_to(surplus + most), TAKEN: Range.up_to(0 * surplus + NO_BOUND)}
        numbers: dict[str, float | Vector] = {"surplus": surplus}
        for store in stores:
            numbers[f"{store.prefix}leaving"] = np.maximum(1 - deficit / np.maximum(most, 1e-9), 0)
            for flow in _FLOWS:
                numbers[f"{store.prefix}{flow}_share"] = 1 / np.maximum(
                    store.own(store.ranges)[flow].upper, 0.01
                )
            if not store.feeds_grid:
                numbers[f"{store.prefix}not_to_grid"] = 1.0
            if not store.draws_from_grid:
                numbers[f"{store.prefix}not_from_grid"] = 1.0
        self.numbers = numbers

    @classmethod
    def rules(cls, symbols: Symbols) -> Rules:
        def having(rule: str) -> list[str]:
            return [name.removesuffix(rule) for name in symbols if name.endswith(f":{rule}")]

        stores, surplus, feed_in = having("leaving"), symbols["surplus"], symbols["feed_in_kwh"]
        leaving = {at: times(symbols[f"{at}leaving"], symbols[f"{at}discharge_kwh"]) for at in stores}
        rules = [
            symbols[GIVEN] - symbols[TAKEN] == symbols["sold_kwh"],
            symbols[GIVEN] + feed_in <= sum(leaving.values(), surplus),
        ]
        for at in stores:
            charging, discharging = (
                times(symbols[f"{at}{flow}_share"], symbols[at + flow]) for flow in _FLOWS
            )
            rules.append(charging + discharging <= 1)
        if barred := having("not_to_grid"):
            rules.append(feed_in <= sum((kwh for at, kwh in leaving.items() if at not in barred), surplus))
        if barred := having("not_from_grid"):
            charged = sum((symbols[f"{at}charge_kwh"] for at in barred), symbols["sold_kwh"] + feed_in)
            rules.append(charged <= sum((symbols[f"{at}discharge_kwh"] for at in stores), surplus))
        return Rules(0.0, 0.0, rules)


def surcharges(wedge: Wedge, price: Vector) -> dict[str, Vector]:
    """What a kWh of each costs the home beyond the street's `price`."""
    return {GIVEN: price - wedge.earned(price), TAKEN: np.maximum(wedge.paid(price) - price, 0)}
