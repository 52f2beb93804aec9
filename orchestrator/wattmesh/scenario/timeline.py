"""The slots that a series covers: their length, and the whole days among them."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from wattmesh.scenario.rows import Rows
from wattmesh_core.calendar import LONGEST_SLOT_MINUTES, SHORTEST_SLOT_MINUTES, day_start, slots_of
from wattmesh_core.day import Slots
from wattmesh_core.errors import InputError
from wattmesh_core.series.lengths import commonest_step
from wattmesh_core.series.local_time import HOUR_SECONDS, Instants, fixed_zone

_EDGE_HINT = "Check `timezone`, and that each stamp is the start of its slot, not the end"


@dataclass(frozen=True)
class SeriesTimes:
    """Consecutive whole days, from the instant `start` in slots of `step` seconds."""

    zone: ZoneInfo
    start: int
    step: int
    days: tuple[Slots, ...]

    def __len__(self) -> int:
        return sum(map(len, self.days))

    def stamp(self, slot: int | np.integer) -> str:
        return _stamp(self.start + int(slot) * self.step, self.zone)


def zone_from_offsets(rows: Rows, warnings: list[str]) -> ZoneInfo:
    """The zone of a scenario that names none."""
    hour, *others = {offset / HOUR_SECONDS for offset in rows.offsets} or {0.0}
    if others or hour not in range(-12, 15):
        raise InputError(
            f"{rows.files[0]}: the stamps' offsets do not tell the time zone. "
            "Add a key such as `timezone: Europe/Berlin` to the scenario."
        )
    warnings.append(f"No `timezone` is set, so days and clock hours are those of UTC{hour:+g}.")
    return fixed_zone(int(hour))


def find_timeline(rows: Rows, zone: ZoneInfo, warnings: list[str]) -> SeriesTimes:
    """The whole days that the rows cover. Partial days at either end are left out, with a warning."""
    instants = np.unique(rows.instants)
    step = _find_step(rows, instants, zone)
    start, end = int(instants[0]), int(instants[-1]) + step
    first, last = (datetime.fromtimestamp(instant, zone).date() for instant in (start, end))
    if day_start(first, zone).timestamp() < start:
        first += timedelta(days=1)
    whole_start, whole_end = (int(day_start(day, zone).timestamp()) for day in (first, last))
    covered = f"{rows.files[0]}: the series runs from {_stamp(start, zone)} to {_stamp(end, zone)}"
    if first >= last:
        raise InputError(
            f"{covered}, which is no whole day in {zone.key}. Add the missing rows. {_EDGE_HINT}."
        )
    if (whole_start - start) % step:
        raise InputError(f"{covered}, so its slots do not start at midnight in {zone.key}. {_EDGE_HINT}.")
    if (whole_start, whole_end) != (start, end):
        kept = f"{first} to {last - timedelta(days=1)}"
        warnings.append(f"{covered}; only the whole days {kept} are planned. {_EDGE_HINT}.")
    try:
        days = tuple(
            slots_of(first + timedelta(days=n), zone, step // 60) for n in range((last - first).days)
        )
    except InputError as error:
        raise InputError(f"{rows.files[0]}: {error}") from None
    return SeriesTimes(zone, whole_start, step, days)


def _find_step(rows: Rows, instants: Instants, zone: ZoneInfo) -> int:
    """The commonest distance between stamps, which must then be the only one."""
    if len(instants) == 1:
        raise InputError(
            f"{rows.place(0)}: every row has the same time. Give a row for each slot of the day."
        )
    step = commonest_step(instants)
    if step % 60 or not SHORTEST_SLOT_MINUTES <= step // 60 <= LONGEST_SLOT_MINUTES:
        raise InputError(
            f"{rows.files[0]}: the stamps are {step / 60:g} minutes apart. Resample the series to slots of "
            f"{SHORTEST_SLOT_MINUTES} to {LONGEST_SLOT_MINUTES} whole minutes."
        )
    phases, counts = np.unique(instants % step, return_counts=True)
    if len(phases) > 1:
        row = (rows.instants % step != phases[counts.argmax()]).argmax()
        raise InputError(
            f"{rows.place(row)}: time: {_stamp(rows.instants[row], zone)} is not the start of one of the "
            f"series' {step // 60}-minute slots. Correct it; all rows need the same slot length."
        )
    for before in np.flatnonzero(np.diff(instants) != step):
        raise InputError(
            f"{rows.place((rows.instants == instants[before + 1]).argmax())}: a gap before this row: no "
            f"home has a row from {_stamp(instants[before] + step, zone)} until "
            f"{_stamp(instants[before + 1], zone)}. Add a row for every {step // 60}-minute slot."
        )
    return step


def _stamp(instant: int | np.integer, zone: ZoneInfo) -> str:
    moment = datetime.fromtimestamp(int(instant), zone)
    return moment.isoformat(timespec="seconds" if moment.second else "minutes")
