"""A run's series, brought down to as many points as a small chart can show."""

import math
from collections.abc import Mapping, Sequence
from datetime import date

import numpy as np
from numpy.typing import NDArray

from wattmesh.report.findings import Step, Timeline
from wattmesh_core.day import Slots, Vector

MOST_DAYS_IN_FULL = 8
MOST_POINTS = 400
MOST_TICKS = 5

Points = NDArray[np.int64]
"""For each slot, the point of the chart that it counts towards."""
Ticks = list[tuple[float, str]]


def timelines_of(
    days: Sequence[Slots], kwh: Mapping[str, Vector], rates: Mapping[str, Vector], *, highest: bool = False
) -> list[Timeline]:
    """One timeline for up to eight days; else one by day and one of the average day. NaN is a gap.

    `rates` are prices or powers. A point shows their mean, or their `highest`.
    """
    dt = days[0].dt

    def timeline(step: Step, points: Points, ticks: Ticks, scale: Vector | float) -> Timeline:
        series = {name: _means(values, points) * scale for name, values in kwh.items()}
        series |= {name: (_highest if highest else _means)(values, points) for name, values in rates.items()}
        return Timeline(step=step, ticks=ticks, series={name: _listed(v) for name, v in series.items()})

    lengths = [len(day) for day in days]
    if len(days) <= MOST_DAYS_IN_FULL and (days[-1].date - days[0].date).days < len(days):
        merged = 1 if sum(lengths) <= MOST_POINTS else round(1 / dt)
        points = np.arange(sum(lengths)) // merged
        ticks = _hour_ticks(days[0]) if len(days) == 1 else _midnight_ticks(days, merged)
        return [timeline("slot" if merged == 1 else "hour", points, ticks, 1 / dt)]

    of_day = np.arange(len(days)) // math.ceil(len(days) / MOST_POINTS)
    points = np.repeat(of_day, lengths)
    slots_a_day = np.bincount(points) / np.bincount(of_day)
    hours = np.array([start.hour for day in days for start in day.starts])
    return [
        timeline("day", points, _date_ticks([day.date for day in days], of_day), slots_a_day),
        timeline("clock", hours, [(hour, f"{hour:02}:00") for hour in range(0, 24, 6)], 1 / dt),
    ]


def _means(values: Vector, points: Points) -> Vector:
    known = ~np.isnan(values)
    counts = np.bincount(points, known)
    return np.bincount(points, np.where(known, values, 0)) / np.where(counts, counts, np.nan)


def _highest(values: Vector, points: Points) -> Vector:
    highest = np.full(points.max() + 1, np.nan)
    np.fmax.at(highest, points, values)
    return highest


def _listed(values: Vector) -> list[float | None]:
    # Rounding first keeps the solver's last digits from being drawn as if they were energy.
    return [None if math.isnan(value) else float(f"{round(value, 5):.4g}") for value in values.tolist()]


def _hour_ticks(day: Slots) -> Ticks:
    first_at: dict[str, float] = {}
    for slot, start in enumerate(day.starts):
        if start.hour % 6 == 0:
            first_at.setdefault(f"{start.hour:02}:00", slot)
    return [(slot, label) for label, slot in first_at.items()]


def _midnight_ticks(days: Sequence[Slots], merged: int) -> Ticks:
    starts = np.cumsum([0, *map(len, days[:-1])]) / merged
    return [(float(start), f"{day.date:%a}\n{day.date.day}") for start, day in zip(starts, days, strict=True)]


def _date_ticks(dates: Sequence[date], of_day: Points) -> Ticks:
    if (dates[-1] - dates[0]).days < 100:
        labels = {at: f"{day.day} {day:%b}" for at, day in enumerate(dates)}
    else:
        months = [f"{day:%b}\n{day.year}" for day in dates]
        labels = {at: month for at, month in enumerate(months) if not at or month != months[at - 1]}
        # A first month that is nearly over would crowd the next.
        if dates[0].day > 10 and len(labels) > 1:
            del labels[0]
    chosen = list(labels)[:: math.ceil(len(labels) / MOST_TICKS)]
    return [(float(of_day[at]), labels[at]) for at in chosen]
