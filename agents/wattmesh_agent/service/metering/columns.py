"""The columns of a home's readings, from a file or from MQTT, and their values in a day's slots."""

from collections.abc import Mapping

import numpy as np

from wattmesh_core.day import Slots, Vector
from wattmesh_core.series.intervals import Intervals
from wattmesh_core.series.local_time import DAY_SECONDS, HOUR_SECONDS, Instants
from wattmesh_core.series.registers import backlog_of, rise_of
from wattmesh_core.series.repair import COVERED, Column

METER_COLUMNS = ("import_kwh", "export_kwh", "generation_kwh", "controlled_kwh", "outdoor_c")
SIGNED_COLUMNS = ("controlled_kwh", "outdoor_c")


def from_totals(name: str, times: Instants | Vector, totals: Vector) -> Column:
    """A column of running totals as intervals. A temperature holds for the time before its reading."""
    if not name.endswith("_kwh"):
        return Column(Intervals(times[:-1], times[1:], totals[1:]))
    totals = np.where(backlog_of(times, totals), np.nan, totals)
    rise = rise_of(times, totals, is_signed=name in SIGNED_COLUMNS, is_live=True)
    falls = np.searchsorted(rise.used, np.union1d(rise.restarts, rise.steps_back)) - 1
    return Column(rise.energy, falls.tolist())


def on_slots(columns: Mapping[str, Column], slots: Slots) -> dict[str, Vector]:
    """Energy is shared out by time, and a temperature is averaged.

    A slot with a gap is NaN. So is one in a reading of over a day, from which no forecast can learn.
    """
    edges = int(slots.starts[0].timestamp()) + round(slots.dt * HOUR_SECONDS) * np.arange(len(slots) + 1)
    found = {}
    for name, ((starts, ends, read), _) in columns.items():
        column = Intervals(
            starts, ends, np.where(ends - starts > max(DAY_SECONDS, int(np.ptp(edges))), np.nan, read)
        )
        values = column.sums(edges) if name.endswith("_kwh") else column.means(edges)
        found[name] = np.where(column.coverage(edges) >= COVERED, values, np.nan)
    return found
