"""Filings: what is said about a day besides its reports. They are events of Accounts.sol.

| From       | For     | Holds                                | Opens with                                  |
| a home     | itself  | late readings, or its meter's state  | the aggregator's key                        |
| aggregator | a home  | official readings                    | the salt of the home's readings, if any     |
| aggregator | nobody  | the day's `Charges`                  | they are public                             |
"""

from collections.abc import Iterable
from typing import NamedTuple

from wattmesh_core.account import Address
from wattmesh_core.billing.readings import Readings
from wattmesh_core.market.contracts import Contracts
from wattmesh_core.market.records import Call
from wattmesh_core.market.sealing import label, public_key, seal, unseal
from wattmesh_core.series.quality import Quality

MAX_HOME_BYTES = 4096


class Filed(NamedTuple):
    day: int
    home: Address
    sender: Address
    data: bytes

    def late(self, secret: bytes, slots: int) -> Readings | None:
        return Readings.decode(self._opened("late", secret, from_home=True), slots)

    def official(self, secret: bytes, slots: int) -> Readings | None:
        return Readings.decode(self._opened("official", secret, from_home=False), slots)

    def notice(self, secret: bytes) -> Quality | None:
        message = self._opened("notice", secret, from_home=True)
        return next((quality for quality in Quality if bytes([quality]) == message), None)

    def _opened(self, kind: str, secret: bytes, *, from_home: bool) -> bytes:
        if (self.sender == self.home) != from_home:
            return b""
        return unseal(self.data, secret, label(kind, self.day, self.home)) or b""


def filings(
    contracts: Contracts, day: int | None, home: Address | None = None, since: int = 0
) -> list[Filed]:
    """Oldest first."""
    return [Filed(*args) for args in contracts.events_of("accounts", "Filed", day, home, since)]


def file_call(day: int, entries: Iterable[tuple[Address, bytes]]) -> Call:
    return Call("accounts", "file", (day, list(entries)))


def late_call(readings: bytes, sealing_key: bytes, day: int, home: Address) -> Call:
    """Encoded readings that replace the home's earlier ones for the day."""
    return file_call(day, [(home, seal(readings, sealing_key, label("late", day, home)))])


def notice_call(trouble: Quality, sealing_key: bytes, day: int, home: Address) -> Call:
    """What is wrong with the home's meter now. `MEASURED` says that nothing is."""
    return file_call(day, [(home, seal(bytes([trouble]), sealing_key, label("notice", day, home)))])


def sealed_official(
    official: Readings, own: Readings | None, secret: bytes, day: int, home: Address
) -> bytes:
    """Home and aggregator both know the salt of the home's own readings, so it serves as their key."""
    key = public_key(own.salt if own else secret[: len(official.salt)])
    return seal(official.encode(), key, label("official", day, home))


def overlaid(own: Readings | None, official: Readings | None) -> Readings | None:
    """The readings that count: the official ones, and the home's own where those have a gap."""
    if official is None:
        return own
    own = own or Readings(official.salt, (None,) * len(official.net))
    slots = [
        (value, quality) if ranking is None else (ranking, Quality.OFFICIAL)
        for value, quality, ranking in zip(own.net, own.qualities(), official.net, strict=True)
    ]
    return Readings(own.salt, tuple(value for value, _ in slots), bytes(quality for _, quality in slots))
