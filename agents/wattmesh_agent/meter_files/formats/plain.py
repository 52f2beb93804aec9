"""A plain table of times and values: of one home, a home in each column, or a column of homes."""

import re
from dataclasses import replace
from datetime import date

import numpy as np

from wattmesh_agent.meter_files.formats.plain_columns import END_WORDS, Layout, find_layout
from wattmesh_agent.meter_files.formats.plain_table import Sample, without_end
from wattmesh_agent.meter_files.formats.tables import groups, load
from wattmesh_agent.meter_files.readings import Quantity, Timing, add_readings
from wattmesh_agent.meter_files.source import Role, Source
from wattmesh_agent.meter_files.timestamps import Stamps, read_stamps
from wattmesh_agent.meter_files.vocabulary import role_of, says, unit_of
from wattmesh_agent.reading.columns import Columns
from wattmesh_agent.reading.table import Labels
from wattmesh_agent.reading.words import key_of, quote, unguarded
from wattmesh_agent.series.local_time import DAY

NAME = "a plain table"

_UNIT_SUFFIX = re.compile(r"(?i)[\s_]*[(\[]?\b_?[km]?wh?[)\]]?$|_[km]?wh?$")


def read(source: Source, sample: Sample) -> None:
    layout, names = find_layout(source, sample), sample.table.header
    is_ausgrid = {"gc", "gg"} <= {key_of(name) for name in names}
    if is_ausgrid:
        source.format = "Ausgrid"
        source.set_zone("Australia/Sydney")
    units = {at: _unit(source, sample, layout, at, is_ausgrid) for at in layout.values}
    columns = load(source, sample.table, layout.time, layout.labels, units)
    if layout.unit is not None:
        _check_one_unit(source, columns, layout.unit)
    timing = replace(_timing(source, sample, layout, columns), has_even_days=is_ausgrid)
    is_wide = list(layout.values.values()).count(None) > 1
    if is_wide:
        source.assume("each column of values is the consumption of one home (--column).")
    # A series of a scenario has the parts of the load side by side, and no total.
    has_parts_only = any(says(name, "inflexible") for name in names)
    for home, of_home in groups(source, columns, layout.home):
        for direction, rows in groups(source, columns, layout.direction, of_home):
            for at, named in layout.values.items():
                role: Role = named or role_of(direction) or "consumption"
                if len(layout.values) == 1 and not source.options.columns:
                    role = role_of(direction) or role
                name = f"{direction} {names[at]}".strip()
                if is_wide:
                    home = unguarded(_UNIT_SUFFIX.sub("", names[at]) or names[at])
                else:
                    source.assume(f"{quote(name)} is {role} in {units[at]} (--column, --unit).")
                is_part = has_parts_only and role in ("shiftable", "curtailable")
                roles: list[Role] = [role, "consumption"] if is_part else [role]
                for each in roles:
                    quantity = Quantity(each, name, units[at])
                    add_readings(source, home, quantity, timing, rows, columns.numbers[at][rows])


def _unit(source: Source, sample: Sample, layout: Layout, at: int, is_ausgrid: bool) -> str:
    name = sample.table.header[at]
    beside = re.sub(r"^[^a-zA-Z]*", "", "".join(sample.columns[at][:1]))
    own_column = "" if layout.unit is None else sample.columns[layout.unit][0]
    if unit := source.options.unit or unit_of(beside) or unit_of(own_column) or unit_of(name):
        return unit
    if is_ausgrid:
        source.assume("Ausgrid's channels in this shape are mean kW, not kWh (--unit).")
        return "kW"
    unit = "kW" if says(name, "power|leistung") else "kWh"
    source.assume(f"no unit is named, so values are taken as {unit} (--unit).")
    return unit


def _check_one_unit(source: Source, columns: Columns, at: int) -> None:
    labels = columns.labels[at]
    for code, label in enumerate(labels.distinct):
        if label.strip() and unit_of(label) != unit_of(labels.distinct[0]):
            raise source.error(
                columns.lines[labels.first_row(code)],
                f"the unit changes from {quote(labels.distinct[0])} to {quote(label)}. "
                "Save the rows of each unit as a file of their own.",
            )


def _timing(source: Source, sample: Sample, layout: Layout, columns: Columns) -> Timing:
    starts = _stamps(source, columns, layout.time, layout.clock)
    if layout.end is None and layout.end_clock is None:
        name = sample.table.header[layout.time if layout.clock is None else layout.clock]
        said = True if says(name, END_WORDS) else False if says(name, r"start\w*|from|von|begin\w*") else None
        return Timing(starts, columns.lines, said)
    ends = _stamps(source, columns, layout.time if layout.end is None else layout.end, layout.end_clock)
    lengths = ends.seconds[ends.codes] - starts.seconds[starts.codes]
    if layout.end is None:
        lengths %= DAY
    # An end is often written as the last minute or second within the reading.
    lengths += np.where(lengths % 60 == 59, 1, np.where(lengths % 300 == 240, 60, 0))
    return Timing(starts, columns.lines, lengths=lengths)


def _stamps(source: Source, columns: Columns, day: int, clock: int | None) -> Stamps:
    days = columns.labels[day]
    labels = Labels(tuple(map(without_end, days.distinct)), days.codes)
    if clock is not None:
        clocks = columns.labels[clock]
        count = len(clocks.distinct)
        pairs, codes = np.unique(days.codes.astype(np.int64) * count + clocks.codes, return_inverse=True)
        dates = [text.removesuffix("T00:00:00") for text in labels.distinct]
        times = list(map(without_end, clocks.distinct))
        texts = (f"{dates[pair // count]} {times[pair % count]}" for pair in pairs.tolist())
        labels = Labels(tuple(texts), codes.astype(np.int32))
    stamps = read_stamps(source, labels, columns.lines)
    if re.match(r"\d\d?[/-]\d\d?[/-]", labels.distinct[0]) and not source.options.date_order:
        first = date.fromordinal(date(1970, 1, 1).toordinal() + int(stamps.seconds[0]) // DAY)
        source.assume(f"{quote(labels.distinct[0])} is on {first.day} {first:%B %Y} (--date-order).")
    return stamps
