"""A day's meter readings, as a home reports them to the aggregator."""

from typing import NamedTuple

import numpy as np

from wattmesh_agent.account import Address
from wattmesh_agent.day import Vector
from wattmesh_agent.market.commitment import SALT_BYTES
from wattmesh_agent.market.fixed import ONE, pack, unpack
from wattmesh_agent.market.offer import Offer
from wattmesh_agent.market.records import Call
from wattmesh_agent.market.sealing import label, seal

VERSION = 1
_GAP = -(2**63)
_LARGEST_KWH = 1e9

Series = tuple[int | None, ...]
"""Energy in each slot, with 9 decimals. None where it is not known."""


class Readings(NamedTuple):
    salt: bytes
    net: Series
    """Import less export, at the home's connection to the grid."""

    @classmethod
    def of(cls, salt: bytes, net_kwh: Vector) -> "Readings":
        """NaN marks a gap."""
        known = np.abs(net_kwh) < _LARGEST_KWH
        return cls(
            salt, tuple(round(kwh * ONE) if ok else None for kwh, ok in zip(net_kwh, known, strict=True))
        )

    def encode(self) -> bytes:
        """A gap takes as much room as a reading, so the length says nothing about either."""
        return bytes([VERSION]) + self.salt + pack([_GAP if value is None else value for value in self.net])

    @classmethod
    def decode(cls, data: bytes, slots: int) -> "Readings | None":
        """None for anything but readings of this version for a day of `slots`."""
        first = 1 + SALT_BYTES
        if data[:1] != bytes([VERSION]) or len(data) != first + 8 * slots:
            return None
        return cls(
            data[1:first], tuple(None if value == _GAP else value for value in unpack(data[first:]).tolist())
        )


def report_call(readings: bytes, sealing_key: bytes, day: int, home: Address) -> Call:
    """The call that sends encoded readings to the aggregator."""
    return Call("market", "report", (day, seal(readings, sealing_key, label("readings", day, home))))


def slot_limit(offer: Offer, connection_kw: float) -> int:
    """The most that a home's connection carries in a slot, either way."""
    return round(connection_kw * ONE) * offer.slot_minutes // 60


def credible(readings: Readings | None, offer: Offer, connection_kw: float) -> Series:
    """The readings that count. One beyond the connection's limit is a gap."""
    if readings is None:
        return (None,) * len(offer.energy_price)
    limit = slot_limit(offer, connection_kw)
    return tuple(value if value is not None and abs(value) <= limit else None for value in readings.net)
