"""Opening a market day. Its terms are derived from its tariff, so that no user has to tune them."""

from typing import Any

import numpy as np

from wattmesh_core.account import NOBODY
from wattmesh_core.billing.charges import Charges
from wattmesh_core.billing.filings import file_call
from wattmesh_core.day import Vector
from wattmesh_core.market.clearing import LiveTerms
from wattmesh_core.market.contracts import Contracts
from wattmesh_core.market.fixed import ONE, fixed_tuple
from wattmesh_core.market.records import Call, Terms
from wattmesh_core.market.tariff import ChainTariff

MAX_ROUNDS = 300
"""A judgement: over ten times what `pooled` takes on the reference cases. More delays a hopeless day."""
ENERGY_TOLERANCE_KWH = 0.00095
"""Per home and slot. Just under the watt-hour that results promise."""
PRICE_TOLERANCE = 1e-3
"""As a share of the price scale. A judgement: less comes nearer the optimum, in more rounds."""
STIFFNESS = 0.5
"""A home that moves 1 kW from its last position meets a penalty price of this share of the price scale. A
judgement: more makes homes creep, less makes them swing. `pooled` corrects it as it goes."""
FIRST_PRICE = 0.7
"""As a share of the energy price. A judgement: the clearing price mostly lies between the grid's two."""


def terms_for(
    tariff: ChainTariff,
    protocol: str,
    homes: int,
    *,
    last_price: Vector | None = None,
    max_rounds: int = MAX_ROUNDS,
    join_seconds: int,
    round_seconds: int,
    rho: float | None = None,
    fading_rho: bool = False,
) -> Terms:
    """`rho` overrides the derived penalty; `fading_rho` divides it by the round's number, as in the paper."""
    prices, scale = tariff.prices(), tariff.price_scale()
    if rho is None:
        # In `pairwise` a home spreads its move over all peers, which divides the penalty by their number.
        peers = max(1, homes - 1) if protocol == "pairwise" else 1
        rho = STIFFNESS * scale * peers * 60 / tariff.slot_minutes
    if last_price is None:
        start_price = FIRST_PRICE * prices.energy_price
    else:
        # Yesterday may have had an hour more or less.
        nearest = np.linspace(0, len(last_price) - 1, len(tariff.energy_price)).round().astype(int)
        start_price = last_price[nearest]
    return Terms(
        max_rounds=max_rounds,
        join_seconds=join_seconds,
        round_seconds=round_seconds,
        rho=max(1, round(rho * ONE)),
        fading_rho=fading_rho,
        energy_tolerance=round(ENERGY_TOLERANCE_KWH * ONE),
        price_tolerance=max(1, round(PRICE_TOLERANCE * scale * ONE)),
        start_price=fixed_tuple(start_price),
    )


def opening_calls(
    contracts: Contracts,
    day: int,
    tariff: ChainTariff,
    live: LiveTerms | None = None,
    charges: Charges | None = None,
    **settings: Any,
) -> list[Call]:
    """What is left to do to open a day. `settings` are those of `terms_for`.

    With `live` the day has a live market, if the community can. That and its `charges` come first, since
    homes plan by them.
    """
    calls = [Call("vertical", "publish", (day, tariff))]
    if live and charges and contracts.version.takes_filings and charges != Charges():
        calls.insert(0, file_call(day, [(NOBODY, charges.encode())]))
    # An earlier attempt may have come this far, and then its tariff holds.
    if contracts.read("vertical", "slotCount", day):
        calls, tariff = [], contracts.tariff(day)
    if live and contracts.version.clears_live and not contracts.live_terms(day):
        calls.append(Call("live", "open", (day, live)))
    terms = terms_for(tariff, contracts.protocol, contracts.read("registry", "memberCount"), **settings)
    return [*calls, Call("market", "open", (day, terms))]
