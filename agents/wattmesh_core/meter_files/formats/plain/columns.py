"""Which column of a plain table holds what: by `--column`, else by its name and its first cells."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from wattmesh_core.meter_files.formats.plain.table import Sample, is_clock, is_number, is_stamp, mostly
from wattmesh_core.meter_files.source import Source
from wattmesh_core.meter_files.vocabulary import has_word, role_of, says, unit_of
from wattmesh_core.reading.words import key_of

SLOT_NUMBER = re.compile(r"(\d{1,3})(?:[.,]0+|(:00))?")
_NOT_VALUES = ("time", "hour", "end", "home", "ignore")


@dataclass(frozen=True)
class ColumnLayout:
    """The columns of one table, by their positions."""

    time: int
    clock: int | None
    """The time of day, or the number of the hour or slot, where `time` has only the date."""
    end: int | None
    end_clock: int | None
    home: int | None
    labels: list[int]
    """Words and ids, which may say what a row measures, and where."""
    values: list[int]

    @property
    def texts(self) -> list[int]:
        return [
            at for at in (self.clock, self.end, self.end_clock, self.home, *self.labels) if at is not None
        ]


def find_layouts(source: Source, sample: Sample) -> list[ColumnLayout]:
    """A layout for each of the tables that stand side by side, which mostly is one."""
    names, cells = sample.table.header, sample.columns
    dated = [at for at in range(len(names)) if mostly(is_stamp, cells[at])]
    # A meter's number or reading may look like a serial date, so a plain number needs a fitting name.
    named = [at for at in dated if not _is_bare(cells[at][0]) or _names_a_time(names[at])]
    dated = named or dated[:1]
    firsts = [0]
    for before, at in pairwise(dated):
        is_apart = not cells[at - 1] or len(cells[at]) < len(cells[dated[0]])
        is_like = key_of(names[at]).rstrip("_0123456789") == key_of(names[dated[0]]).rstrip("_0123456789")
        if (is_apart or is_like) and all(
            any(mostly(is_number, each) for each in side)
            for side in (cells[before + 1 : at], cells[at + 1 :])
        ):
            firsts.append(at)
    spans = [range(*pair) for pair in pairwise([*firsts, len(names)])]
    if (time := _given(source, sample, "time")) and len(spans) > 1:
        spans = [span for span in spans if time[0] in span]
    return [_layout(source, sample, span, [at for at in dated if at in span]) for span in spans]


def position_of(names: Sequence[str], name: str) -> int | None:
    """The column with this name or number."""
    if name in names:
        return names.index(name)
    if key_of(name) in (keys := list(map(key_of, names))):
        return keys.index(key_of(name))
    return int(name) - 1 if name.isdecimal() and len(name) < 6 and 1 <= int(name) <= len(names) else None


def _given(source: Source, sample: Sample, *roles: str) -> list[int]:
    places = (
        position_of(sample.table.header, name) for role, name in source.options.columns if role in roles
    )
    return [at for at in places if at is not None]


def _layout(source: Source, sample: Sample, span: range, dated: list[int]) -> ColumnLayout:
    names, cells = sample.table.header, sample.columns
    taken = _given(source, sample, *(role for role, _ in source.options.columns))
    free = [at for at in span if at not in taken]

    def take(candidates: list[int], role: str = "") -> int | None:
        if given := _given(source, sample, role):
            return given[-1]
        found = next((at for at in candidates if at in free), None)
        if found is not None:
            free.remove(found)
        return found

    def is_end(at: int) -> bool:
        return has_word(names[at], "end")

    clocks = sorted((at for at in free if mostly(is_clock, cells[at])), key=is_end)
    time = take(sorted(dated, key=is_end), "time")
    if time is None:
        raise source.error(sample.table.header_line, "no column of times is left. Give --column time=NAME.")
    has_clock = any(":" in cell and not cell.endswith("T00:00:00") for cell in cells[time])
    numbered = [at for at in free if _numbers_slots(names[at], cells[at], cells[time])]
    clock = None if has_clock else take(clocks + numbered, "hour")
    end = take([at for at in dated if is_end(at)], "end")
    end_clock = take([at for at in clocks if is_end(at)])
    if end is not None and mostly(is_clock, cells[end]):
        end, end_clock = None, end
    free = [at for at in free if at not in dated and at not in clocks]

    texts = [at for at in free if cells[at] and not mostly(is_number, cells[at])]
    home = take([at for at in free if _is_home(names[at], cells[at], cells[time], at in texts)], "home")
    codes = [at for at in free if at not in texts and _is_code(names[at], cells[at])]
    values = [at for at in free if at not in texts + codes and not _counts_rows(sample, at)]
    values += [at for at in taken if at in span and at not in _given(source, sample, *_NOT_VALUES)]
    if not values:
        values, codes = codes, []
    return ColumnLayout(time, clock, end, end_clock, home, [at for at in texts + codes if at != home], values)


def _names_a_time(name: str) -> bool:
    return has_word(name, "time", "start", "end") and not (unit_of(name) or role_of(name))


def _numbers_slots(name: str, cells: list[str], days: list[str]) -> bool:
    """Whether a column counts the hours, or shorter slots, of each day."""
    if not cells or len(set(days)) > len(days) / 2 or unit_of(name) or role_of(name):
        return False
    numbers = [int(found[1]) for cell in cells if (found := SLOT_NUMBER.fullmatch(cell))]
    if len(numbers) < 0.9 * len(cells) or len(set(numbers)) < 2:
        return False
    steps = [abs(later - earlier) for earlier, later in pairwise(numbers)]
    return has_word(name, "slot_number") or (len(set(cells)) >= 23 and steps.count(1) > 0.9 * len(steps))


def _is_code(name: str, cells: list[str]) -> bool:
    """Whether a column of digits is an id, or the number of a channel."""
    if not cells or unit_of(name) or not all(map(str.isdecimal, cells)) or len(set(cells)) > len(cells) / 2:
        return False
    is_fixed = (
        len(cells[0]) >= 6 and len(set(cells)) == 1 and not (role_of(name) or has_word(name, "neutral"))
    )
    return len(cells[0]) >= 10 or is_fixed or (has_word(name, "meter_id", "kind") and not role_of(name))


def _is_bare(cell: str) -> bool:
    return is_number(cell) and cell.count(".") < 2


def _is_home(name: str, cells: list[str], times: list[str], is_text: bool) -> bool:
    if not cells or not has_word(name, "home") or unit_of(name) or role_of(name) or says(name, "reading"):
        return False
    if has_word(name, "kind") and all(role_of(cell) or unit_of(cell) for cell in cells):
        return False
    # Numbers under such a name may also be the values of a home, or count the rows.
    repeats = len(set(cells)) < len(cells) / 2 or len(set(times)) < len(times)
    return is_text or (repeats and all(map(str.isdecimal, cells)) and not says(name, r"\d+|[a-z]"))


def _counts_rows(sample: Sample, at: int) -> bool:
    cells = sample.columns[at]
    is_count = any(cells == [str(row + first) for row in range(len(cells))] for first in (0, 1))
    return at == 0 and len(cells) > 1 and is_count
