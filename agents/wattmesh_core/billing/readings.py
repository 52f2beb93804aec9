"""A day's meter readings, as a home reports them to the aggregator."""

from typing import NamedTuple

import numpy as np

from wattmesh_core.account import Address
from wattmesh_core.day import Vector
from wattmesh_core.market.commitment import SALT_BYTES
from wattmesh_core.market.fixed import ONE, pack, unpack
from wattmesh_core.market.records import Call
from wattmesh_core.market.sealing import label, seal
from wattmesh_core.market.tariff import ChainTariff
from wattmesh_core.series.quality import Quality

VERSION = 2
"""Version 1 has no qualities, and is all that a community of version 1 takes."""
_OWN_QUALITIES = frozenset(Quality) - {Quality.OFFICIAL}
_GAP = -(2**63)
_LARGEST_KWH = 1e9

Series = tuple[int | None, ...]
"""Energy in each slot, with 9 decimals. None where it is not known."""


class Readings(NamedTuple):
    salt: bytes
    net: Series
    """Import less export, at the home's connection to the grid."""
    quality: bytes = b""
    """A `Quality` for each slot, or none at all."""

    @classmethod
    def of(cls, salt: bytes, net_kwh: Vector, quality: bytes = b"") -> "Readings":
        """NaN marks a gap."""
        known = np.abs(net_kwh) < _LARGEST_KWH
        net = (round(kwh * ONE) if ok else None for kwh, ok in zip(net_kwh, known, strict=True))
        return cls(salt, tuple(net), quality)

    def encode(self) -> bytes:
        """A gap takes as much room as a reading, so the length says nothing about either."""
        net = pack([_GAP if value is None else value for value in self.net])
        return bytes([VERSION if self.quality else 1]) + self.salt + net + self.quality

    @classmethod
    def decode(cls, data: bytes, slots: int) -> "Readings | None":
        """None for anything but a home's readings for a day of `slots`."""
        first, end = 1 + SALT_BYTES, 1 + SALT_BYTES + 8 * slots
        if (data[:1], len(data)) not in ((b"\1", end), (bytes([VERSION]), end + slots)):
            return None
        if not _OWN_QUALITIES.issuperset(data[end:]):
            return None
        net = tuple(None if value == _GAP else value for value in unpack(data[first:end]).tolist())
        return cls(data[1:first], net, data[end:])

    def qualities(self) -> bytes:
        """Without any, a reading counts as measured."""
        return self.quality or bytes(Quality.SILENT * (value is None) for value in self.net)

    def only_measured(self, values: Series) -> Series:
        """`values`, less those of the slots that are marked as estimates."""
        if not self.quality.strip(b"\0\xff"):
            return values
        pairs = zip(values, self.quality, strict=True)
        return tuple(None if Quality(quality).is_estimate else value for value, quality in pairs)


def report_call(readings: bytes, sealing_key: bytes, day: int, home: Address) -> Call:
    """The call that sends encoded readings to the aggregator."""
    return Call("market", "report", (day, seal(readings, sealing_key, label("readings", day, home))))


def slot_limit(tariff: ChainTariff, connection_kw: float) -> int:
    """The most that a home's connection carries in a slot, either way."""
    return round(connection_kw * ONE) * tariff.slot_minutes // 60


def credible(readings: Readings | None, tariff: ChainTariff, connection_kw: float) -> Series:
    """The readings that count. A home's own beyond the connection's limit is a gap.

    Where readings have qualities, an export beyond it counts up to the limit.
    """
    if readings is None:
        return (None,) * len(tariff.energy_price)
    limit = slot_limit(tariff, connection_kw)

    def counted(value: int | None, quality: int) -> int | None:
        if value is None or abs(value) <= limit or quality == Quality.OFFICIAL:
            return value
        return -limit if value < 0 and readings.quality else None

    return tuple(map(counted, readings.net, readings.qualities()))


class Estimated(NamedTuple):
    """The part of a day's readings that is estimated."""

    slots: int = 0
    energy: int = 0
    """Imported or exported in them, where the home gave an estimate."""
    causes: tuple[Quality, ...] = ()

    @classmethod
    def of(cls, readings: Readings | None, net: Series) -> "Estimated":
        """`net` is what counted of the readings."""
        if readings is None:
            return cls(len(net), 0, (Quality.SILENT,))
        marked = []
        for counted, given, quality in zip(net, readings.net, readings.qualities(), strict=True):
            if counted != given:
                marked.append((counted, Quality.IMPOSSIBLE if counted is None else Quality.LIMITED))
            elif counted is None or quality not in (Quality.MEASURED, Quality.OFFICIAL):
                marked.append((counted, Quality(quality) or Quality.SILENT))
        causes = tuple(dict.fromkeys(cause for _, cause in marked))
        return cls(len(marked), sum(abs(value or 0) for value, _ in marked), causes)

    def describe(self) -> str:
        if not self.slots:
            return ""
        count = "1 slot is" if self.slots == 1 else f"{self.slots} slots are"
        return f"{count} estimated: " + " Also, ".join(cause.advice for cause in self.causes)
