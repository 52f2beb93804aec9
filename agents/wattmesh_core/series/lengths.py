"""How long each reading lasts, where a file gives only one stamp for it."""

import numpy as np

from wattmesh_core.series.local_time import DAY_SECONDS, HOUR_SECONDS, Instants

STEADY_RUN = 4
"""So many equal distances in a row are a slot length; fewer are gaps. A judgement: with less, gaps would pass
for a slot length, and with more, a short change of it for gaps."""


def usual_step(stamps: Instants) -> int:
    """The median distance between different stamps, which bears a logger's jitter, or 0 for a single one."""
    steps = np.diff(np.sort(stamps))
    steps = steps[steps > 0]
    return int(np.sort(steps)[(len(steps) - 1) // 2]) if len(steps) else 0


def commonest_step(stamps: Instants) -> int:
    """The slot length of sorted, different stamps that are meant to be regular, or 0 for a single one."""
    steps, counts = np.unique(np.diff(stamps), return_counts=True)
    return int(steps[counts.argmax()]) if len(steps) else 0


def lengths_after(starts: Instants) -> Instants:
    """The length of each reading: it lasts until the next, unless that is far longer than its neighbours.

    `starts` may be unsorted and repeated, but two must differ. Negate end stamps to get lengths before them.
    """
    is_sorted = bool((np.diff(starts) > 0).all())
    distinct = starts if is_sorted else np.unique(starts)
    steps = np.diff(distinct)
    firsts = np.flatnonzero(np.diff(steps, prepend=0))
    runs = np.diff(firsts, append=len(steps))
    is_steady = np.repeat(runs >= STEADY_RUN, runs)
    usual = np.full(len(steps), usual_step(distinct))
    if is_steady.mean() >= 0.5:
        latest = np.maximum.accumulate(np.where(is_steady, np.arange(len(steps)), is_steady.argmax()))
        usual = steps[latest]
    # The margin takes in days of 25 hours, longer months, and a logger's jitter.
    longest = np.where(usual >= DAY_SECONDS - HOUR_SECONDS, usual * 1.15, usual * 1.5)
    lengths = np.append(np.where(steps <= longest, steps, usual), usual[-1])
    return lengths if is_sorted else lengths[np.searchsorted(distinct, starts)]


def looks_end_stamped(clock: Instants, step: int) -> bool:
    """Whether the stamps make whole days as ends: from one step after midnight, to midnight."""
    return (
        step < DAY_SECONDS - HOUR_SECONDS
        and clock.min() % DAY_SECONDS == step
        and clock.max() % DAY_SECONDS == 0
    )
