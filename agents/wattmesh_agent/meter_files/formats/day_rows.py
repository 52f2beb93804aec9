"""A row for each day, with a column for each time of day: Ausgrid's solar homes, and downloads like it."""

import re

import numpy as np

from wattmesh_agent.meter_files.formats.tables import groups, load, positions_in
from wattmesh_agent.meter_files.source import Source
from wattmesh_agent.meter_files.timestamps import add_by_clock, read_stamps
from wattmesh_agent.meter_files.vocabulary import role_of, to_kwh
from wattmesh_agent.reading.stamps import DateOrder
from wattmesh_agent.reading.table import Table
from wattmesh_agent.reading.words import key_of, quote
from wattmesh_agent.series.local_time import DAY, HOUR

NAME = "a table of days"
COLUMNS = {"customer", "consumption_category", "date", "1_00", "01_00", "2_00", "02_00"}

_CLOCK = re.compile(r"(\d\d?)_(\d\d)(?:_00)?(?:_([ap])m)?")
_AUSGRID_CHANNELS = ("GC", "CL", "GG")


def fits(keys: set[str]) -> bool:
    return "date" in keys and sum(bool(_CLOCK.fullmatch(key)) for key in keys) >= 23


def read(source: Source, table: Table) -> None:
    at = positions_in(source, table)
    home, category = at.get("customer"), at.get("consumption_category")
    if category is not None:
        source.format = "Ausgrid"
        source.set_zone("Australia/Sydney")
        source.assume("consumption is GC + CL, generation is GG, and dates have the day first.")
    step, starts = _slots(source, table)
    unit = source.options.unit or "kWh"
    labels = [column for column in (home, category) if column is not None]
    columns = load(source, table, at["date"], labels, dict.fromkeys(starts, unit))
    order: DateOrder | None = "day-first" if category is not None else None
    stamps = read_stamps(source, columns.labels[at["date"]], columns.lines, order)
    source.assume(f"values are {unit} (--unit).")
    for name, of_home in groups(source, columns, home):
        for channel, rows in groups(source, columns, category, of_home):
            if channel and channel.upper() not in _AUSGRID_CHANNELS:
                raise source.error(
                    columns.lines[rows[0]], f"the category {quote(channel)} is unknown. Use GC, CL or GG."
                )
            clock = (stamps.at(rows)[0][:, None] + np.array(list(starts.values()), np.int64)).ravel()
            values = np.stack([columns.numbers[column][rows] for column in starts], axis=1).ravel()
            lines = np.repeat(columns.lines[rows], len(starts))
            role = role_of(channel) or "consumption"
            add_by_clock(
                source, name, role, channel.upper() or role, clock, step, to_kwh(values, unit, step), lines
            )


def _slots(source: Source, table: Table) -> tuple[int, dict[int, int]]:
    """The slot length, and each value column's start in seconds after midnight."""
    times = {}
    for at, name in enumerate(table.header):
        if found := _CLOCK.fullmatch(key_of(name)):
            hour = int(found[1]) % 12 + 12 * (found[3] == "p") if found[3] else int(found[1])
            times[at] = (hour * HOUR + int(found[2]) * 60) % DAY
    step = DAY // len(times)
    if sorted(times.values()) != list(range(0, DAY, step)):
        raise source.error(
            table.header_line, f"its {len(times)} columns of times do not fill a day evenly. Add the rest."
        )
    order = list(times.values())
    earliest = order[0] if (order[1] - order[0]) % DAY == step else order[-1]
    is_end = source.options.stamp == "end" if source.options.stamp else earliest == step
    source.assume(f"a column is named by the {'end' if is_end else 'start'} of its slot (--stamp).")
    return step, {at: (time - step * is_end) % DAY for at, time in times.items()}
