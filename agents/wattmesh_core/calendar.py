"""The slots of a market day."""

from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from wattmesh_core.day import Slots
from wattmesh_core.errors import InputError

DAY = timedelta(days=1)
SHORTEST_SLOT_MINUTES = 5
LONGEST_SLOT_MINUTES = 60


def day_start(day: date, zone: ZoneInfo) -> datetime:
    """The day's first instant, in UTC. Where the clocks skip midnight, that is the end of the jump."""
    return datetime.combine(day, time(), zone).astimezone(UTC)


def slots_of(date: date, zone: ZoneInfo, minutes: int) -> Slots:
    """Cut a local calendar day, of 23, 24 or 25 hours, into slots of `minutes`."""
    if not SHORTEST_SLOT_MINUTES <= minutes <= LONGEST_SLOT_MINUTES:
        raise InputError(
            f"a slot of {minutes} minutes is not supported. "
            f"Use {SHORTEST_SLOT_MINUTES} to {LONGEST_SLOT_MINUTES} minutes."
        )
    # Counted in UTC, because Python's arithmetic within one zone ignores clock changes.
    first = day_start(date, zone)
    length = day_start(date + timedelta(days=1), zone) - first
    step = timedelta(minutes=minutes)
    count, rest = divmod(length, step)
    if rest or not count:
        raise InputError(
            f"{date} lasts {length / timedelta(hours=1):g} hours in {zone.key}, which slots of "
            f"{minutes} minutes do not fill. Use slots of 5, 10, 15 or 30 minutes."
        )
    return Slots(tuple((first + index * step).astimezone(zone) for index in range(count)), minutes / 60)
