"""A home's share of the feeder: `-export - excess ≤ grid - cut - feed_in ≤ import + excess`.

Homes may buy from the grid for each other and feed in for each other. So the street can use all shares
together, and the price between homes carries the scarcity.
"""

import numpy as np

from wattmesh_agent.devices.part import Part, Range, Rules, Symbols, Values
from wattmesh_agent.model.supply import NO_BOUND, Renewables
from wattmesh_core.day import DayTariff, Vector
from wattmesh_core.feeder import Share

EXCESS = "excess_kwh"


class FeederShare(Part):
    """Each kWh beyond the share costs `excess_price`, so that there is a plan whatever the limit."""

    def __init__(self, share: Share) -> None:
        # Export needs no excess, since a home can always curtail.
        limited = np.isfinite(share.import_kwh)
        self.ranges = {EXCESS: Range.up_to(np.where(limited, np.inf, 0.0))}
        self.numbers = {
            "import_share": np.minimum(share.import_kwh, NO_BOUND),
            "export_share": np.minimum(share.export_kwh, NO_BOUND),
            "excess_price": np.full(len(limited), share.excess_price),
        }

    @classmethod
    def rules(cls, symbols: Symbols) -> Rules:
        net, excess = symbols["grid_kwh"] - symbols["cut_kwh"] - symbols["feed_in_kwh"], symbols[EXCESS]
        return Rules(
            0.0,
            symbols["excess_price"] @ excess,
            [net - excess <= symbols["import_share"], -net - excess <= symbols["export_share"]],
        )


class RelayingRenewables(Renewables):
    """Generation, where a home may also feed in what it has `stored`, and what it has bought up to its share.

    Its variable `own` is all generation that is not spilled. The plan's column is that less `feed_in`.
    """

    def __init__(
        self,
        renewable_kwh: Vector,
        tariff: DayTariff,
        share: Share | None,
        stored_kwh: Vector | float,
        *,
        vertical: bool,
    ) -> None:
        super().__init__(renewable_kwh, tariff.feed_in_price, vertical=vertical)
        # Where feed-in pays more than energy costs, a home would buy only to feed in.
        relays = (tariff.feed_in_price >= 0) & (tariff.feed_in_price <= tariff.energy_price) & vertical
        most = self.most_alone = self.ranges["feed_in_kwh"].upper + relays * stored_kwh
        if share:
            most = np.where(relays & np.isfinite(share.export_kwh), share.export_kwh, most)
        self.ranges = {**self.ranges, "feed_in_kwh": Range.up_to(most)}

    @classmethod
    def rules(cls, symbols: Symbols) -> Rules:
        feed_in = symbols["feed_in_kwh"]
        return Rules(feed_in - symbols["own_kwh"], -symbols["feed_in_price"] @ feed_in)

    def columns(self, values: Values) -> Values:
        own = {"own_kwh": values["own_kwh"] - values["feed_in_kwh"]}
        return {**own, **super().columns({**values, **own})}
