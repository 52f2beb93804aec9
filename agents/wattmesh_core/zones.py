"""The names of time zones."""

from zoneinfo import ZoneInfo, available_timezones

from wattmesh_core.reading.words import key_of, quote, suggestion


def known_zone(name: str) -> str:
    try:
        return ZoneInfo(name).key
    except (KeyError, ValueError, OSError):
        zones = sorted(available_timezones())
    for zone in zones:
        if zone.lower() == name.lower().replace(" ", "_"):
            return zone
    cities = [zone for zone in zones if key_of(zone.rpartition("/")[2]) == key_of(name)]
    hint = f" Did you mean {quote(cities[0])}?" if cities else suggestion(name, zones)
    raise ValueError(f"{quote(name)} is not a time zone.{hint} Use an IANA name such as Europe/Berlin")
