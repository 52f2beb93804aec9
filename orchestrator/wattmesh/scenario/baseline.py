"""A demand-response baseline for homes whose series has none."""

from collections import deque
from collections.abc import Mapping, Sequence

import numpy as np

from wattmesh.scenario.model import LOAD_COLUMNS, spans_of
from wattmesh_core.day import Slots, Vector
from wattmesh_core.series.estimates import by_clock, clock_positions, mean_day

BASELINE_DAYS = 10
"""As many as the baseline of a real bill has."""


def derive_baseline(columns: Mapping[str, Vector], days: Sequence[Slots]) -> Vector:
    """The mean of `max(load - renewable, 0)` at the same clock time on up to `BASELINE_DAYS` earlier days.

    A clock time that no earlier day has, as on the first day, takes the day's own value.
    """
    baseline = np.empty_like(columns["inflexible_kwh"])
    earlier: deque[Vector] = deque(maxlen=BASELINE_DAYS)
    for day, span in zip(days, spans_of(days), strict=True):
        draw = np.sum([columns[name][:, span] for name in LOAD_COLUMNS if name in columns], axis=0)
        if "renewable_kwh" in columns:
            draw = np.maximum(draw - columns["renewable_kwh"][:, span], 0)
        usual = mean_day(earlier)[:, clock_positions(day)] if earlier else draw
        baseline[:, span] = np.where(np.isnan(usual), draw, usual)
        earlier.append(by_clock(day, draw))
    return baseline
