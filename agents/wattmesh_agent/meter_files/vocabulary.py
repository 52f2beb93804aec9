"""What the name of a column or sensor says of its role and unit."""

import re
from collections.abc import Sequence

from wattmesh_agent.day import Vector
from wattmesh_agent.meter_files.source import Role
from wattmesh_agent.reading.words import key_of
from wattmesh_agent.series.local_time import HOUR, Instants

MISSING = frozenset({"null", "none", "nan", "na", "n/a", "#n/a", "-", "--", "?", "unknown", "unavailable"})
"""Cells that stand for no reading."""
KILO = {"kWh": 1.0, "Wh": 1e-3, "MWh": 1e3, "kW": 1.0, "W": 1e-3}
"""A unit's size in kWh, or in kW."""

# The first that fits holds, so that "solar export" is export and "grid consumption" is import.
_ROLES: Sequence[tuple[Role, str]] = (
    ("net", r"net|netto"),
    ("export", r"export\w*|feed ?in|fed in|to grid|return\w*|received|sold|\w*einspeis\w*|teruglever\w*"),
    ("export", r"inje[ck]t\w*|2 8 \d"),
    ("import", r"import\w*|from grid|grid|delivered|bought|purchased|\w*bezug|levering|afname|1 8 \d"),
    ("generation", r"generat\w*|produ[ck]\w*|solar|pv|renewable|yield|wind|erzeugung|ertrag|gg|gen"),
    ("shiftable", r"shiftable"),
    ("curtailable", r"curtailable"),
    ("consumption", r"consum\w*|consomm\w*|usage|used?|load|demand|inflexible|\w*verbrauch|verbruik|gc|cl"),
)
_NOT_ENERGY = (
    r"cost\w*|price|prices|preis|kosten|rate|eur|usd|gbp|aud|pence|cents?|temp|temperatur\w*|outdoor|"
    r"humidity|volts?|voltage|amps?|frequency|hz|k?varh?|kvah?|reactive|factor|quality|status|flag|gas|water|"
    r"therms?|m3|soc|battery|co2|baseline|compensation|duration|length|postcode|zip|year|month|weekday"
)
_UNIT_WORDS = {
    "kWh": r"kwh|k wh|kw h|kilowatt ?hours?",
    "MWh": r"mwh|m wh",
    "Wh": r"wh|watt ?hours?",
    "kW": r"kw|k w|kilowatts?",
    "W": r"w|watts?",
}


def says(name: str, words: str) -> bool:
    """Whether the name holds one of `words`, a pattern of whole words in lower case."""
    spaced = f"{key_of(name)} | {key_of(re.sub('(?<=[a-z]{2})(?=[A-Z]|kW)', ' ', name))}"
    return re.search(rf"\b(?:{words})\b", spaced.replace("_", " ")) is not None


def role_of(name: str) -> Role | None:
    return next((role for role, words in _ROLES if says(name, words)), None)


def unit_of(name: str) -> str | None:
    return next((unit for unit, words in _UNIT_WORDS.items() if says(name, words)), None)


def is_other_quantity(name: str) -> bool:
    return says(name, _NOT_ENERGY) or any(sign in name for sign in "$€£%°")


def is_power(unit: str) -> bool:
    return not unit.endswith("h")


def to_kwh(values: Vector, unit: str, seconds: int | Instants) -> Vector:
    """The energy of readings that last `seconds`, and are energy or mean power in `unit`."""
    return values * KILO[unit] * (seconds / HOUR if is_power(unit) else 1)
