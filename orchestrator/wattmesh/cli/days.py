"""Progress through the days of several modes."""

import time
from typing import TYPE_CHECKING

from wattmesh.cli.output import progress
from wattmesh.simulation.options import MODES

if TYPE_CHECKING:
    from wattmesh.simulation.result import DayResult

QUIET_SECONDS = 5


class DayCounter:
    """A line when a mode ends, and one every few seconds until then."""

    def __init__(self, days: int) -> None:
        self._days = days
        self._done = 0
        self._began = self._shown = time.monotonic()

    def __call__(self, mode: str, _day: "DayResult") -> None:
        now = time.monotonic()
        self._done += 1
        line = f"{mode} ({MODES[mode].meaning}): day {self._done} of {self._days}"
        if self._done == self._days:
            progress(line)
            self._done = 0
        elif self._done == 1:
            # The first day also starts the workers, so it says nothing about the pace.
            self._began = self._shown = now
        elif now - self._shown > QUIET_SECONDS:
            left = (now - self._began) / (self._done - 1) * (self._days - self._done)
            progress(
                f"{line}, about {f'{left / 60:.0f} min' if left > 90 else f'{left:.0f} s'} left in this mode"
            )
            self._shown = now
