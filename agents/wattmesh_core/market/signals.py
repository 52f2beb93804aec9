"""What each protocol's contract signals to a home in the day-ahead rounds."""

from wattmesh_core.day import Vector
from wattmesh_core.market.exchange import Signal
from wattmesh_core.market.fixed import ONE, Integers, to_float, unpack


def read_pairwise(signal: bytes, slots: int) -> tuple[float, Integers, Integers]:
    """rho, and the trades and prices by peer and slot."""
    values = unpack(signal)
    pairs = values[1:].reshape(-1, slots, 2)
    return int(values[0]) / ONE, pairs[:, :, 0], pairs[:, :, 1]


def clearing_price(protocol: str, signal: bytes, slots: int) -> Vector:
    """The price in an agreed day's signal."""
    if protocol == "pooled":
        return to_float(Signal.read(signal).price)
    prices = read_pairwise(signal, slots)[2]
    return to_float(prices.sum(axis=0)) / len(prices)
