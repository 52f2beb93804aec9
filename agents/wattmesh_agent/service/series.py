"""Values over intervals of any length, and their share of each slot."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from wattmesh_agent.day import Slots, Vector

LONGEST_GAP_SECONDS = 24 * 3600
"""Between two counter readings whose difference is still spread evenly over the time between."""
_COVERED = 0.999


@dataclass(frozen=True)
class Intervals:
    """In order and without overlap, in Unix seconds. NaN is an unknown value."""

    starts: Vector
    ends: Vector
    columns: Mapping[str, Vector]

    @classmethod
    def between_counts(cls, times: Vector, counts: Mapping[str, Vector]) -> "Intervals":
        """From a meter's running totals. One that falls was reset, which leaves that interval unknown."""
        columns = {}
        for name, values in counts.items():
            change = np.diff(values) if name.endswith("_kwh") else values[1:].copy()
            if name.endswith("_kwh") and name != "controlled_kwh":
                change[change < 0] = np.nan
            change[np.diff(times) > LONGEST_GAP_SECONDS] = np.nan
            columns[name] = change
        return cls(times[:-1], times[1:], columns)

    def by_slot(self, slots: Slots) -> dict[str, Vector]:
        """Energy is shared out by time, and other values are averaged. A slot with a gap is NaN."""
        seconds = slots.dt * 3600
        edges = slots.starts[0].timestamp() + seconds * np.arange(len(slots) + 1)
        near = slice(np.searchsorted(self.ends, edges[0], "right"), np.searchsorted(self.starts, edges[-1]))
        starts, ends = self.starts[near], self.ends[near]
        overlap = (np.minimum(ends, edges[1:, None]) - np.maximum(starts, edges[:-1, None])).clip(0)
        found = {}
        for name, column in self.columns.items():
            known = np.isfinite(column[near])
            shares = overlap / (ends - starts if name.endswith("_kwh") else seconds)
            values = shares[:, known] @ column[near][known]
            found[name] = np.where(overlap @ known >= _COVERED * seconds, values, np.nan)
        return found
