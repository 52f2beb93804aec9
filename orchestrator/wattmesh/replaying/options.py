"""How to replay a scenario, and which of its days count."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

from wattmesh_core.errors import InputError
from wattmesh_core.reading.words import quote, suggestion

if TYPE_CHECKING:
    from wattmesh.scenario import ScenarioData

LEAST_HISTORY_DAYS, USUAL_HISTORY_DAYS = 3, 14
OPEN_HOUR = 12
"""The local hour at which tomorrow's market opens, and its prices become known."""


@dataclass(frozen=True, kw_only=True)
class ReplayOptions:
    first: date | None = None
    last: date | None = None
    chain: bool = False
    late_minutes: int | None = None
    """How old the newest reading is at a clearing. None, without noise, measures each slot at once."""
    noise: float = 0.0
    """The spread of five-minute load and sun around their slot's mean, as a share of it."""
    seed: int = 1
    workers: int | None = None
    forecast: Path | None = None
    false_bids: Mapping[str, float] = field(default_factory=dict)
    """By home id, the kW that it adds to each bid."""

    def __post_init__(self) -> None:
        if not 0 <= self.noise <= 2:
            raise InputError(f"the noise is {self.noise}. Give a share from 0 to 2, such as 0.4.")

    @property
    def at_once(self) -> bool:
        """Whether a slot's mean power is taken as measured at its start, so that it needs one clearing."""
        return self.late_minutes is None and not self.noise

    def for_scenario(self, scenario: "ScenarioData") -> "ReplayOptions":
        """With both dates filled in. The days before `first` are history."""
        ids = [home.id for home in scenario.homes]
        for home, kw in self.false_bids.items():
            if home not in ids:
                raise InputError(
                    f"--false-bid: {quote(home)} is no home.{suggestion(home, ids)} Give one's id."
                )
            if not abs(kw) <= 10_000:
                raise InputError(f"--false-bid: {home} adds {kw:g} kW. Give from -10000 to 10000.")
        dates = [day.slots.date for day in scenario.days]
        if len(dates) <= LEAST_HISTORY_DAYS:
            raise InputError(
                f"{scenario.name} has too little history: only {len(dates)} day{'s' * (len(dates) > 1)}. "
                f"A replay forecasts from the past, so it needs {LEAST_HISTORY_DAYS} days before the first "
                f"that it bills, and {USUAL_HISTORY_DAYS} are better. Give a longer series."
            )
        first = self.first or dates[min(USUAL_HISTORY_DAYS, max(LEAST_HISTORY_DAYS, len(dates) // 2))]
        last = min(self.last or dates[-1], dates[-1])
        if first < dates[LEAST_HISTORY_DAYS]:
            raise InputError(
                f"--from {first} leaves too little history: forecasts need {LEAST_HISTORY_DAYS} earlier "
                f"days, and {scenario.name} starts on {dates[0]}. Give {dates[LEAST_HISTORY_DAYS]} or later."
            )
        if first > last:
            raise InputError(
                f"there is no day from {first} to {self.last or last}. Give --from and --to between "
                f"{dates[LEAST_HISTORY_DAYS]} and {dates[-1]}, the earlier one first."
            )
        return replace(self, first=first, last=last)
