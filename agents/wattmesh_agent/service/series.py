"""Values over intervals of any length, and their share of each slot."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from wattmesh_agent.day import Slots, Vector

SIGNED_COLUMNS = ("controlled_kwh", "outdoor_c")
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
        columns = {
            name: _changes(times, values, signed=name in SIGNED_COLUMNS)
            if name.endswith("_kwh")
            else values[1:]
            for name, values in counts.items()
        }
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


def _changes(times: Vector, totals: Vector, *, signed: bool) -> Vector:
    """The change from each time to the next, with unknown totals bridged."""
    known = np.isfinite(totals)
    seconds = np.diff(times[known])
    rates = np.diff(totals[known]) / seconds
    rates[(seconds > LONGEST_GAP_SECONDS) | ((rates < 0) & (not signed))] = np.nan
    padded: Vector = np.concatenate([[np.nan], rates, [np.nan]])
    return padded[np.searchsorted(times[known], times[:-1], "right")] * np.diff(times)
