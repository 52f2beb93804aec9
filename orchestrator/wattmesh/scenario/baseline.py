"""A demand-response baseline for homes whose series has none."""

from collections import deque
from collections.abc import Mapping, Sequence

import numpy as np

from wattmesh.scenario.model import LOAD_COLUMNS, spans_of
from wattmesh_agent.day import Slots, Vector

BASELINE_DAYS = 10


def derive_baseline(columns: Mapping[str, Vector], days: Sequence[Slots]) -> Vector:
    """The mean of `max(load - renewable, 0)` at the same clock time on up to `BASELINE_DAYS` earlier days.

    A clock time that no earlier day has, as on the first day, takes the day's own value.
    """
    baseline = np.empty_like(columns["inflexible_kwh"])
    per_day = int(np.ceil(24 / days[0].dt - 1e-9))
    earlier: deque[tuple[Vector, Vector]] = deque(maxlen=BASELINE_DAYS)
    for day, span in zip(days, spans_of(days), strict=True):
        draw = np.sum([columns[name][:, span] for name in LOAD_COLUMNS if name in columns], axis=0)
        if "renewable_kwh" in columns:
            draw = np.maximum(draw - columns["renewable_kwh"][:, span], 0)
        clock = np.array([(start.hour * 60 + start.minute) // round(day.dt * 60) for start in day.starts])
        baseline[:, span] = draw
        if earlier:
            totals, counts = (np.sum(parts, axis=0)[..., clock] for parts in zip(*earlier, strict=True))
            np.divide(totals, counts, out=baseline[:, span], where=counts > 0)
        by_clock, has_clock = np.zeros((len(draw), per_day)), np.zeros(per_day)
        by_clock[:, clock], has_clock[clock] = draw, 1
        earlier.append((by_clock, has_clock))
    return baseline
