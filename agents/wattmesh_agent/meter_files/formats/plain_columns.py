"""Which column of a plain table holds what: by `--column`, else by its name and its first cells."""

from collections import Counter
from dataclasses import dataclass

from wattmesh_agent.meter_files.formats.plain_table import Sample, is_clock, is_number, is_stamp, mostly
from wattmesh_agent.meter_files.source import Role, Source
from wattmesh_agent.meter_files.vocabulary import is_other_quantity, is_power, role_of, says, unit_of
from wattmesh_agent.reading.words import key_of, quote, some, suggestion

END_WORDS = r"end|ends|ending|ended|to|until|bis|ende|fin|tot"
_HOME_WORDS = (
    r"home|house|household|customer|building|lclid|nmi|mpan|mprn|account|site|flat|name|id|meter|haus"
)
_TIME_WORDS = r"time|date|timestamp|datetime|start|from|epoch|unix|ts|datum|zeit\w*|" + END_WORDS


@dataclass(frozen=True)
class Layout:
    time: int
    clock: int | None
    """The time of day, where `time` has only the date."""
    end: int | None
    end_clock: int | None
    home: int | None
    direction: int | None
    """A column whose cells say import or export."""
    unit: int | None
    values: dict[int, Role | None]
    """None where the name tells no role."""

    @property
    def labels(self) -> list[int]:
        others = (self.clock, self.end, self.end_clock, self.home, self.direction, self.unit)
        return [at for at in others if at is not None]


def find_layout(source: Source, sample: Sample) -> Layout:
    names, cells = sample.table.header, sample.columns
    given = [(role, _position(source, sample, name)) for role, name in source.options.columns]
    chosen = dict(given)
    free = [at for at in range(len(names)) if at not in {at for _, at in given}]

    def take(candidates: list[int]) -> int | None:
        found = next((at for at in candidates if at in free), None)
        if found is not None:
            free.remove(found)
        return found

    dated = [at for at in range(len(names)) if mostly(is_stamp, cells[at])]
    # A meter's number or reading may look like a serial date, so a plain number needs a fitting name.
    dated = [at for at in dated if not _is_bare(cells[at][0]) or says(names[at], _TIME_WORDS)] or dated[:1]
    dated.sort(key=lambda at: says(names[at], END_WORDS))
    clocks = [at for at in free if mostly(is_clock, cells[at])]
    clocks.sort(key=lambda at: says(names[at], END_WORDS))
    time = chosen.get("time", take(dated) if "time" not in chosen else None)
    if time is None:
        raise source.error(sample.table.header_line, "no column of times is left. Give --column time=NAME.")
    has_clock = any(":" in cell and not cell.endswith("T00:00:00") for cell in cells[time])
    clock = None if has_clock else take(clocks)
    end = chosen.get("end", take([at for at in dated if says(names[at], END_WORDS) and "end" not in chosen]))
    end_clock = take([at for at in clocks if says(names[at], END_WORDS)])
    if end is not None and mostly(is_clock, cells[end]):
        end, end_clock = None, end
    free = [at for at in free if at not in dated]

    texts = [at for at in free if cells[at] and not mostly(is_number, cells[at])]
    unit = take([at for at in texts if len(cells[at][0]) < 5 and unit_of(cells[at][0])])
    direction = take(
        [at for at in texts if all(map(role_of, cells[at])) and not says(names[at], _HOME_WORDS)]
    )
    home = chosen.get("home")
    if home is None:
        home = take([at for at in free if _is_home(names[at], cells[at], cells[time], at in texts)])
    values: dict[int, Role | None] = {at: role_of(role) for role, at in given if role_of(role)}
    values = values or _values(source, sample, [at for at in free if at not in texts], home is not None)
    return Layout(time, clock, end, end_clock, home, direction, unit, values)


def _is_bare(cell: str) -> bool:
    return is_number(cell) and cell.count(".") < 2


def _is_home(name: str, cells: list[str], times: list[str], is_text: bool) -> bool:
    if not cells or not says(name, _HOME_WORDS) or unit_of(name) or role_of(name) or says(name, "reading"):
        return False
    # Numbers under such a name may also be the values of a home, or count the rows.
    repeats = len(set(cells)) < len(cells) / 2 or len(set(times)) < len(times)
    return is_text or (repeats and all(map(str.isdecimal, cells)) and not says(name, r"\d+|[a-z]"))


def _position(source: Source, sample: Sample, name: str) -> int:
    names = sample.table.header
    for at, known in enumerate(names):
        if key_of(known) == key_of(name):
            return at
    if name.isdecimal() and len(name) < 6 and 1 <= int(name) <= len(names):
        return int(name) - 1
    raise source.error(
        sample.table.header_line,
        f"has no column {quote(name)}.{suggestion(name, names)} It has {some(map(quote, names), 8)}.",
    )


def _values(source: Source, sample: Sample, numeric: list[int], has_homes: bool) -> dict[int, Role | None]:
    names = sample.table.header
    numeric = [at for at in numeric if sample.columns[at] or role_of(names[at]) or unit_of(names[at])]
    energy = [at for at in numeric if not is_other_quantity(names[at]) and not _counts_rows(sample, at)]
    telling = [at for at in energy if role_of(names[at])] or [at for at in energy if unit_of(names[at])]
    values = {at: role_of(names[at]) for at in telling or energy}
    if {"import", "export"} >= set(values.values()) - {"generation"} and "import" not in values.values():
        # Beside export or generation, a column that names only its unit is the load.
        values |= {at: "consumption" for at in energy if at not in values and unit_of(names[at])}
    if "net" in values.values() and {"import", "export"} <= set(values.values()):
        values = {at: role for at, role in values.items() if role != "net"}
    for role, count in Counter(values.values()).items():
        same = [at for at in values if values[at] == role]
        energies = [at for at in same if not is_power(unit_of(names[at]) or "kWh")] or same
        kept = [at for at in energies if says(names[at], "total|sum|gesamt")] or energies
        if count > 1:
            values = {at: each for at, each in values.items() if at in kept or at not in same}
    if not values or (has_homes and list(values.values()).count(None) > 1):
        raise source.error(
            sample.table.header_line,
            f"cannot tell which of {some(map(quote, names), 8)} holds the energy. Name it, as in "
            "--column consumption=NAME.",
        )
    if left := [quote(names[at]) for at in numeric if at not in values]:
        source.assume(f"left out the columns {some(left)} (--column).")
    return values


def _counts_rows(sample: Sample, at: int) -> bool:
    cells = sample.columns[at]
    is_count = any(cells == [str(row + first) for row in range(len(cells))] for first in (0, 1))
    return at == 0 and len(cells) > 1 and is_count
