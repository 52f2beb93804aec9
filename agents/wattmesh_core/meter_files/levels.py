"""A table of a level over time, such as a price or a temperature. Its times are read as a meter's."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from wattmesh_core.meter_files.ambiguity import naming
from wattmesh_core.meter_files.detect import is_workbook
from wattmesh_core.meter_files.formats.plain.columns import ColumnLayout, find_layouts
from wattmesh_core.meter_files.formats.plain.table import Sample, find_sample, top_lines, why_no_table
from wattmesh_core.meter_files.formats.plain.times import timing_of
from wattmesh_core.meter_files.formats.tables import load
from wattmesh_core.meter_files.formats.workbook import sheets_as_csv
from wattmesh_core.meter_files.readings import Quantity, add_readings
from wattmesh_core.meter_files.source import Source
from wattmesh_core.series.intervals import Intervals
from wattmesh_core.series.local_time import HOUR_SECONDS


@contextmanager
def open_table(source: Source) -> Iterator[tuple[Sample, ColumnLayout]]:
    """The first table of a text file, or of a workbook's first sheet that has one."""
    with tempfile.TemporaryDirectory(prefix="wattmesh-") as folder:
        lines: list[str] = []
        for _, file in (
            sheets_as_csv(source, Path(folder)) if is_workbook(source.path) else [("", source.path)]
        ):
            with naming(source.path, file):
                if sample := find_sample(source, file, lines := top_lines(source, file)):
                    yield sample, find_layouts(source, sample)[0]
                    return
        raise why_no_table(source, lines)


def read_level(
    source: Source,
    sample: Sample,
    layout: ColumnLayout,
    at: int,
    is_wanted: Callable[[str], bool] = lambda _: True,
) -> Intervals:
    """One column, in the order of the file, of those rows whose words are all wanted."""
    columns = load(source, sample.table, layout.time, layout.texts, {at: ""})
    timing = timing_of(source, sample, layout, columns)
    kept = np.ones(len(columns.lines), np.bool_)
    for labels in map(columns.labels.__getitem__, layout.labels):
        kept &= np.array([is_wanted(word.strip()) for word in labels.distinct])[labels.codes]
    if kept.any():
        # Power is a level too: read as kW, each row's kWh are its value times its hours.
        rows, power = np.flatnonzero(kept).astype(np.int32), Quantity("net", sample.table.header[at], "kW")
        add_readings(source, "", power, timing, rows, columns.numbers[at][rows])
    if not source.meters:
        raise source.error(
            None, f"has no values in the column {at + 1}. Check that it is the right download."
        )
    read = source.meters[""].channels[0]
    return Intervals(read.starts, read.ends, (read.kwh * HOUR_SECONDS / (read.ends - read.starts)).round(9))
