"""The series of a plain table, with what its words and the options say of each."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Literal, cast

from wattmesh_core.meter_files.formats.plain.columns import ColumnLayout, position_of
from wattmesh_core.meter_files.formats.plain.table import Sample
from wattmesh_core.meter_files.likeness import is_gas
from wattmesh_core.meter_files.source import DEVICE_ROLES, Channel, Role, Source
from wattmesh_core.meter_files.titles import Titles, id_in
from wattmesh_core.meter_files.vocabulary import (
    WORDS,
    battery_role,
    has_word,
    is_other_quantity,
    role_of,
    says,
    spelled,
    unit_of,
)
from wattmesh_core.reading.numbers import CellError, find_mark, parse_numbers
from wattmesh_core.reading.words import key_of, quote

Verdict = Role | Literal["ignore"] | None
_NOT_ROLES = ("time", "hour", "end", "home")


@dataclass(frozen=True)
class Series:
    """One column's values in the rows of one kind."""

    at: int
    name: str
    handles: tuple[str, ...]
    """What `--column` takes for it."""
    role: Role | None
    unit: str | None
    home: str = ""
    """Where the header gives each column's home."""
    is_given: bool = False


@dataclass(frozen=True)
class Found:
    """A series with one home's readings of it, and the notes that go with them."""

    series: Series
    channel: Channel
    trial: Source

    def as_role(self, role: Role, home: str = "") -> "Found":
        series = replace(self.series, role=role, home=home or self.series.home)
        return Found(series, replace(self.channel, role=role), self.trial)


def column_series(source: Source, sample: Sample, layout: ColumnLayout) -> list[Series]:
    """A series for each column that may hold the home's energy."""
    names = sample.table.header
    given: dict[int | None, Role] = {
        position_of(names, name): cast(Role, role)
        for role, name in source.options.columns
        if role not in (*_NOT_ROLES, "ignore")
    }
    given.pop(None, None)
    is_exclusive = bool(set(given.values()).difference(DEVICE_ROLES))
    found = []
    for at in layout.values:
        name = names[at]
        role = given.get(at) or ("ignore" if is_exclusive else _role(source, sample, at))
        beside = re.sub(r"^[^a-zA-Z]*", "", "".join(sample.columns[at][:1]))
        unit = (
            source.options.unit
            or unit_of(beside)
            or unit_of(name)
            or _single(Titles([sample.above[at]]).units())
        )
        if role == "ignore" or not (sample.columns[at] or role or unit):
            continue
        is_unique = list(map(key_of, names)).count(key_of(name)) == 1 and not name.isdecimal()
        found.append(
            Series(at, name, (name if is_unique else str(at + 1),), role, unit, is_given=at in given)
        )
    homes = [_home_of(sample, each) for each in found]
    if layout.home is None and all(homes) and len(set(homes)) > 1:
        found = [replace(each, home=home) for each, home in zip(found, homes, strict=True)]
    return [_distinct(sample, each, found) for each in found]


def of_kind(
    source: Source, sample: Sample, series: Series, words: Sequence[str], is_alone: bool
) -> Series | None:
    """The series in the rows that have these words. None if they hold something else."""
    if not words:
        return series
    options = [(role, key_of(name)) for role, name in source.options.columns if role not in _NOT_ROLES]
    by_word = [(role, key) for role, key in options if position_of(sample.table.header, key) is None]
    keys = {*map(key_of, words), key_of(" ".join(words))}
    given = cast(Verdict, next((role for role, key in by_word if key in keys), None))
    said = given or next(filter(None, (sample.known.role_of(word) or _of_row(word) for word in words)), None)
    if not given and (any(role != "ignore" for role, _ in by_word) or "ignore" in map(_of_row, words)):
        return None
    if said == "ignore":
        return None
    role = said if said and (given or is_alone or series.role in (None, "consumption")) else series.role
    if series.is_given and not given and said == "consumption":
        role = series.role
    unit = source.options.unit or next(filter(None, map(unit_of, words)), series.unit)
    label = " ".join(word for word in words if word and not (len(word) < 6 and unit_of(word)))
    return replace(
        series,
        name=f"{label} {series.name}".strip(),
        handles=(" ".join(words),) if label and is_alone else series.handles,
        role=role,
        unit=unit,
        is_given=series.is_given or bool(given),
    )


def _role(source: Source, sample: Sample, at: int) -> Verdict:
    name, above = sample.table.header[at], _from_above(sample.above[at])
    role = sample.known.role_of(sample.described(at)) or battery_role(name)
    if not role and any(has_word(each, "released") for each in sample.table.header[:100]):
        role = (
            None
            if has_word(name, "appliance") or not says(name, r"\w*(charg|lad)\w*")
            else battery_role(f"battery {name}")
        )
    role = role or ("ignore" if is_other_quantity(name) else role_of(name))
    if role != "ignore" and _is_gas(sample, at):
        source.assume(f"left out {quote(name)}: it is gas, in step with the cubic metres.")
        return "ignore"
    if role in ("consumption", "import") and sample.titles.direction(at) in ("generation", "export"):
        return "export"
    # "Usage" under a heading of feed-in or gas says only that the column is no register.
    return above if not role or (role == "consumption" and above in ("export", "ignore")) else role


def _is_gas(sample: Sample, at: int) -> bool:
    for name, cells in zip(sample.table.header[:100], sample.columns, strict=False):
        with suppress(CellError):
            if says(name, "m3") and is_gas(
                *(parse_numbers(each, find_mark(each)) for each in (sample.columns[at], cells))
            ):
                return True
    return False


def _of_row(word: str) -> Verdict:
    """As for a column's name, but a cell's "peak price" or "this month" may be said of energy."""
    is_other = has_word(word, "other_medium", "battery", "derived") or (
        is_other_quantity(word) and not has_word(word, "tariff")
    )
    return battery_role(word) or ("ignore" if is_other else role_of(word))


def _from_above(cells: list[str]) -> Verdict:
    titles = Titles([[cell] for cell in cells])
    if titles.other_medium():
        return "ignore"
    roles = titles.roles() or {role for cell in cells if (role := role_of(cell))}
    return roles.pop() if len(roles) == 1 else None


def _single(units: set[str]) -> str | None:
    return units.pop() if len(units) == 1 else None


def _home_of(sample: Sample, series: Series) -> str:
    """A meter's id over or in the column's name, or the "Flat 2" of "Flat 2 import"."""
    name = series.name
    if (found := id_in(" ".join(sample.above[series.at]))) or not (
        role_of(name) or sample.known.role_of(name)
    ):
        return found
    return id_in(name) or dwelling_in(name)


def dwelling_in(name: str) -> str:
    found = re.search(rf"\b(?:{WORDS['dwelling']}) ?(?:\d+|[a-z])\b", spelled(name))
    return found[0] if found else ""


def _distinct(sample: Sample, series: Series, all_series: list[Series]) -> Series:
    """The series with a name that no other of its home has."""
    if sum(each.name == series.name and each.home == series.home for each in all_series) == 1:
        return series
    name = sample.described(series.at)
    is_enough = sum(sample.described(each.at) == name for each in all_series) == 1
    return replace(series, name=name if is_enough else f"{name} (column {series.at + 1})")
