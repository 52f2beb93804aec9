"""Checks that a scenario and the options fit together, before anything is started."""

import numpy as np

from wattmesh.scenario import ScenarioData
from wattmesh.simulation.options import MODES, PROTOCOLS, Options
from wattmesh_core.errors import InputError
from wattmesh_core.market.masks import SMALLEST_GROUP
from wattmesh_core.tariff import MAX_PRICE

# A pairwise submission has 8 bytes for each peer and slot, and must fit a transaction of 128 kB.
PAIRWISE_MAX_OFFERS = 12_000
# The twin holds every pair in memory, and the chain in its state.
PAIRWISE_MAX_HOMES = 200
_MIXED = (
    "tariffs differ, so a battery may be planned to buy and sell within one slot. A replay allows no such."
)


def choose_protocol(scenario: ScenarioData, options: Options) -> tuple[str, list[str]]:
    """The protocol to use, and any warning about that choice."""
    _check_choice("mode", options.mode, tuple(MODES))
    _check_choice("chain", options.chain, ("devnet", "none"))
    protocol = options.protocol or ("pairwise" if options.fading_rho else PROTOCOLS[0])
    _check_choice("protocol", protocol, PROTOCOLS)
    if options.chain == "none" and options.rpc:
        raise InputError("--rpc names a chain and --chain none asks for no chain. Give only one of them.")
    check_prices(scenario)
    homes, slots = len(scenario.homes), max(len(day.slots) for day in scenario.days)
    if options.fading_rho and protocol != "pairwise":
        raise InputError("--rho 1/k is the paper's rule for its own protocol. Use --protocol pairwise.")
    is_mixed = bool(scenario.days[0].tariffs)
    if is_mixed and (protocol == "pairwise" or (MODES[options.mode].trading and homes < SMALLEST_GROUP)):
        raise InputError(
            f"the homes of {scenario.name} have different tariffs, and the pairwise contract bills by one. "
            "Use --protocol pooled, with three homes or more."
        )
    if not MODES[options.mode].trading:
        return protocol, []
    most = min(PAIRWISE_MAX_HOMES, PAIRWISE_MAX_OFFERS // slots + 1)
    if protocol == "pairwise" and homes > most:
        raise InputError(
            f"the pairwise protocol carries at most {most} homes with {slots} slots a day, "
            f"and {scenario.name} has {homes}. Use --protocol pooled."
        )
    if protocol == "pooled" and 1 < homes < SMALLEST_GROUP:
        reason = f"masks hide nothing in a group under three, and {scenario.name} has {homes} homes"
        # Trades go into the clear unasked only where no one else can read them.
        if options.protocol or options.rpc:
            raise InputError(f"{reason}. Add a home, or trade in clear with --protocol pairwise.")
        return "pairwise", [f"{reason}, so they trade in clear with the pairwise protocol."]
    return protocol, [_MIXED] * is_mixed


def _check_choice(name: str, given: str, choices: tuple[str, ...]) -> None:
    if given not in choices:
        raise InputError(f"there is no {name} {given!r}. Use one of: {', '.join(choices)}.")


def check_prices(scenario: ScenarioData) -> None:
    for day in scenario.days:
        for name, price in vars(day.tariff).items():
            if name.endswith("price") and price is not None and np.abs(price).max() > MAX_PRICE:
                raise InputError(
                    f"tariff.{name} is above {MAX_PRICE:,.0f} on {day.slots.date}. "
                    "Give prices and weights in thousands of the currency."
                )
