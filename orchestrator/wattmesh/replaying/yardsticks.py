"""The bills that a replay holds `live` against. They go through the same rule."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from wattmesh.replaying.household import CONNECTION_KW
from wattmesh_core.account import Address
from wattmesh_core.billing.charges import Charges
from wattmesh_core.billing.readings import Readings, Series, slot_limit
from wattmesh_core.billing.rules import Sharing, shares_of
from wattmesh_core.day import Vector
from wattmesh_core.market.fixed import TOKEN
from wattmesh_core.market.tariff import ChainTariff


class Yardsticks(NamedTuple):
    """Of one day. There are no clearings, so shared energy is priced halfway between the grid's two."""

    tariff: ChainTariff
    fee: int
    charges: Charges
    names: Mapping[Address, str]
    baselines: Mapping[Address, Series]

    def shared(self, net_kwh: Sequence[Vector]) -> list[float]:
        rule, nets = self._rule(net_kwh)
        return [rule.invoice(home, net, self.baselines[home]).total / TOKEN for home, net in nets.items()]

    def alone(self, net_kwh: Sequence[Vector]) -> list[float]:
        rule, nets = self._rule(net_kwh)
        return [rule.cost_alone(home, net, self.baselines[home]) / TOKEN for home, net in nets.items()]

    def _rule(self, net_kwh: Sequence[Vector]) -> tuple[Sharing, dict[Address, Series]]:
        tariff, fee, charges, names, _ = self
        nets = {home: Readings.of(b"", net).net for home, net in zip(names, net_kwh, strict=True)}
        shares, limit = (
            shares_of(tariff, fee, charges, nets, names.__getitem__),
            slot_limit(tariff, CONNECTION_KW),
        )
        return Sharing(tariff, limit, charges, shares, fee, (), lambda _: (), names.__getitem__), nets
