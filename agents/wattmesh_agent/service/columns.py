"""The columns of a home's readings, from a file or from MQTT, and their values in a day's slots."""

from collections.abc import Mapping

import numpy as np

from wattmesh_agent.day import Slots, Vector
from wattmesh_agent.series.intervals import Intervals
from wattmesh_agent.series.local_time import DAY, HOUR, Instants
from wattmesh_agent.series.registers import rise_of

METER_COLUMNS = ("import_kwh", "export_kwh", "generation_kwh", "controlled_kwh", "outdoor_c")
SIGNED_COLUMNS = ("controlled_kwh", "outdoor_c")
LONGEST_GAP_SECONDS = DAY
"""The longest time over which a register's rise is spread."""
_COVERED = 0.999


def from_totals(name: str, times: Instants | Vector, totals: Vector) -> Intervals:
    """A column of running totals as intervals. A temperature holds for the time before its reading."""
    if not name.endswith("_kwh"):
        return Intervals(times[:-1], times[1:], totals[1:])
    starts, ends, kwh = rise_of(times, totals, is_signed=name in SIGNED_COLUMNS, is_live=True).energy
    return Intervals(starts, ends, np.where(ends - starts > LONGEST_GAP_SECONDS, np.nan, kwh))


def on_slots(columns: Mapping[str, Intervals], slots: Slots) -> dict[str, Vector]:
    """Energy is shared out by time, and a temperature is averaged. A slot with a gap is NaN."""
    edges = int(slots.starts[0].timestamp()) + round(slots.dt * HOUR) * np.arange(len(slots) + 1)
    found = {}
    for name, column in columns.items():
        values = column.sums(edges) if name.endswith("_kwh") else column.means(edges)
        found[name] = np.where(column.coverage(edges) >= _COVERED, values, np.nan)
    return found
