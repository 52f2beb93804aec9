"""What the name of a column or sensor says of its role and unit. The words are in words.toml."""

import re
import tomllib
import unicodedata
from functools import lru_cache
from pathlib import Path
from typing import cast

from wattmesh_core.day import Vector
from wattmesh_core.meter_files.source import Role
from wattmesh_core.reading.words import key_of
from wattmesh_core.series.local_time import HOUR_SECONDS, Instants

MISSING = frozenset({"null", "none", "nan", "na", "n/a", "#n/a", "-", "--", "?", "unknown", "unavailable"})
"""Cells that stand for no reading."""
KILO = {"kWh": 1.0, "Wh": 1e-3, "MWh": 1e3, "kW": 1.0, "W": 1e-3}
"""A unit's size in kWh, or in kW."""

_DATA = tomllib.loads(Path(__file__).with_name("words.toml").read_text("utf-8"))
_ROLES, _UNITS, WORDS = (
    {name: "|".join(patterns) for name, patterns in _DATA[part].items()}
    for part in ("roles", "units", "words")
)
# Meters mark active energy drawn and fed in as A+ and A-, and reactive energy with R or Q.
# A column in "kWh/kvarh" leaves it to each row to say which it is.
_SIGNS = (
    (r"(?i)(?<=kWh)\s*/\s*kvarh?", ""),
    (r"(?<![\w+-])(?:[AP]\+|\+[AP])(?![A-Za-z\d])", " import "),
    (r"(?<![\w+-])(?:[AP]-|-[AP])(?![A-Za-z\d])", " export "),
    (r"(?<![\w+-])(?:[RQ][ic]?[+-]|[+-][RQ][ic]?)(?![A-Za-z\d])", " reactive "),
)


@lru_cache(maxsize=4096)
def spelled(name: str) -> str:
    """A name as the patterns see it: once as it is, and once with its camelCase taken apart."""
    for sign, word in _SIGNS:
        name = re.sub(sign, word, name)
    letters = unicodedata.normalize("NFKD", name.replace("ł", "l").replace("ø", "o"))
    name = "".join(letter for letter in letters if not unicodedata.combining(letter))
    apart = re.sub("(?<=[a-z]{2})(?=[A-Z]|kW)", " ", name)
    return f"{key_of(name)} | {key_of(apart)}".replace("_", " ")


def says(name: str, pattern: str) -> bool:
    """Whether the name holds `pattern`, which is of whole words in lower case."""
    return re.search(rf"\b(?:{pattern})\b", spelled(name)) is not None


def has_word(name: str, *kinds: str) -> bool:
    """Whether the name holds a word of one of these lists of words.toml."""
    return any(says(name, WORDS[kind]) for kind in kinds)


def without(name: str, *kinds: str) -> str:
    """The name's other words."""
    pattern = "|".join(WORDS.get(kind) or _UNITS[kind] for kind in kinds)
    return " ".join(re.sub(rf"\b(?:{pattern})\b", " ", spelled(name).partition("| ")[2]).split())


@lru_cache(maxsize=4096)
def role_of(name: str) -> Role | None:
    role = next((role for role, pattern in _ROLES.items() if says(name, pattern)), None)
    outside = re.sub(r"\(.*?\)", " ", name)
    if role == "generation" and outside != name and role_of(outside) == "consumption":
        return "consumption"
    return cast(Role | None, role)


def unit_of(name: str) -> str | None:
    return next((unit for unit, pattern in _UNITS.items() if says(name, pattern)), None)


def battery_role(name: str) -> Role | None:
    """`charge` or `discharge`, for a column of one direction of a battery's whole flow."""
    if not has_word(name, "battery") or role_of(name) or has_word(name, "other_quantity") or "%" in name:
        return None
    ways: list[Role] = ["charge", "discharge"]
    said = [way for way in ways if has_word(name, way)]
    return said[0] if len(said) == 1 and not says(name, "state|level") else None


@lru_cache(maxsize=4096)
def is_other_quantity(name: str) -> bool:
    """Whether a name tells of something else than a flow of the home's electric energy."""
    unit = unit_of(name)
    return (
        has_word(name, "other_medium", "other_quantity", "battery", "derived")
        or re.search(r"(?i)[$€£%°]|(/|\bper )\s*[km]wh", name) is not None
        or (unit is None and re.search(r"[(\[] ?(k?V|m?A) ?[)\]]|_[Vv]$", name) is not None)
        or (says(name, "rate") and not (has_word(name, "tariff") and (unit or not role_of(name))))
        or (unit is not None and is_power(unit) and has_word(name, "extreme"))
    )


def is_power(unit: str) -> bool:
    return not unit.endswith("h")


def to_kwh(values: Vector, unit: str, seconds: int | Instants) -> Vector:
    """The energy of readings that last `seconds`, and are energy or mean power in `unit`."""
    return values * KILO[unit] * (seconds / HOUR_SECONDS if is_power(unit) else 1)
