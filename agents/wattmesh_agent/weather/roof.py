"""A roof's output from radiation, learnt from what the meter showed under the radiation of past days.

Output is a non-negative mix of a few planes, so it may face two ways. The sun's beam on it has a factor for
each time of day, which is the shade. A best level that it has held for ten hours is the inverter's limit.
"""

from collections.abc import Mapping
from datetime import date
from zoneinfo import ZoneInfo

import numpy as np
from scipy.ndimage import gaussian_filter1d  # type: ignore[import-untyped]
from scipy.optimize import nnls  # type: ignore[import-untyped]

from wattmesh_agent.forecast import WINDOW_DAYS, Measured
from wattmesh_core.calendar import slots_of
from wattmesh_core.day import Mask, Slots, Vector
from wattmesh_core.series.estimates import clock_positions, usual_at
from wattmesh_core.series.intervals import Intervals
from wattmesh_core.series.local_time import DAY_SECONDS, HOUR_SECONDS, Instants

FEWEST_DAYS = 5
"""A judgement: fewer seldom hold both a bright and a dull day."""
_TILTS, _TURNS = np.radians(
    [(30, 0), (0, 0), *((45, turn) for turn in range(0, 360, 45)), (90, -90), (90, 0), (90, 90)]
).T
"""Each plane's slope, and its turn from facing the equator. The first is the usual roof."""
_USUAL_DAYS = 0.3
"""The usual roof counts as so many days of history. It decides what dull weeks leave open."""
_UNSHADED_DAYS = 1.0
"""Likewise for having no shade. Both were chosen on simulated roofs."""
_HALF_LIFE_SECONDS = 14 * DAY_SECONDS
"""A judgement: shade moves with the season."""
_PARTS = 12


def generation(
    weather: Mapping[str, Intervals],
    place: tuple[float, float],
    slots: Slots,
    history: Mapping[date, Measured],
) -> Vector | None:
    """The kWh in each slot, or None if the history does not tell how the roof answers to the sun."""
    zone, minutes = ZoneInfo(str(slots.starts[0].tzinfo)), round(60 * slots.dt)
    days = [(slots_of(day, zone, minutes), read) for day, read in sorted(history.items())]
    days = [(day, read) for day, read in days if len(day) == len(read.net_kwh)]
    if len(days) < FEWEST_DAYS:
        return None
    made, load = np.hstack([(read.generation_kwh, read.load_kwh) for _, read in days])
    every = [*(day for day, _ in days), slots]
    starts = np.array([start.timestamp() for day in every for start in day.starts], np.int64)
    beam, sky = _on_planes(weather, place, starts, 60 * minutes)
    past, day_of = slice(len(made)), np.repeat(range(len(days)), [len(day) for day, _ in days])
    is_lit, is_known = sky[past, 0] > 0, np.isfinite(made + sky[past, 0])
    if not (made[is_known] > 0).any():
        return None
    # No roof gives several times its usual best: that is a fault of the meter.
    is_known &= made <= 4 * np.quantile(made[is_known & (made > 0)], 0.9)
    is_metered = (np.minimum(made, load) > 1e-6).any()
    # A day without any output is snow, or an inverter that was off.
    is_known &= (np.bincount(day_of, is_known & (made > 0)) > 0)[day_of] if is_metered else np.isfinite(load)
    if (np.bincount(day_of, is_known & is_lit) > np.bincount(day_of, is_lit) / 2).sum() < FEWEST_DAYS:
        return None
    clock = np.concatenate([clock_positions(day) for day in every])
    age = starts[past][is_known].max() - starts[past]

    def usual(values: Vector, among: Mask) -> Vector:
        return usual_at(clock, clock[past][among], np.atleast_2d(values[past][among].T)).T

    if is_metered:
        weights = np.where(is_known, 0.5 ** (age / _HALF_LIFE_SECONDS), 0)
        times = starts % DAY_SECONDS // (60 * minutes)
        kwh = _fitted(beam, sky, np.where(is_known, made, 0), weights, times, slots.dt)
        seen, fit, plain = made, kwh, usual(made, is_known)
    else:
        # Only the surplus shows. But the meter differs from its usual by what the sun does from its own.
        light, seen, is_recent = beam + sky, made - load, is_known & (age < WINDOW_DAYS * DAY_SECONDS)
        plain, unusual = usual(seen, is_known), light - usual(light, is_known)
        sizes = _mix(unusual[past], seen - plain[past, 0], is_known * 1.0, len(days))
        fit = plain[:, 0] + unusual @ sizes
        kwh = np.maximum(usual(made, is_recent)[:, 0] + (light - usual(light, is_recent)) @ sizes, 0)
    miss, plain_miss = (((guess[past] - seen)[is_known] ** 2).sum() for guess in (fit, plain[:, 0]))
    # The margin is for weeks of clear sky, which leave nothing to explain. Wind, or a wrong place, exceed it.
    return kwh[len(made) :] if miss <= plain_miss + 0.05 * (made[is_known] ** 2).sum() else None


def _fitted(beam: Vector, sky: Vector, made: Vector, weights: Vector, times: Instants, dt: float) -> Vector:
    """Planes and shade are fitted in turn. The rows beyond `made` are those to forecast."""
    past, days = slice(len(made)), weights.sum() * dt / 24
    top, plateau = np.sort(made)[[-round(2 / dt), -round(10 / dt)]]
    most = top if plateau > 0.97 * top else np.inf
    shade, counted = np.ones(len(times)), weights
    for _ in range(4):
        sizes = _mix((beam * shade[:, None] + sky)[past], made, counted, days)
        direct, diffuse = beam @ sizes, sky @ sizes
        lit, rest = np.nan_to_num(direct[past]), np.nan_to_num(made - diffuse[past])
        got, due, whole = (
            gaussian_filter1d(np.bincount(times[past], each, round(24 / dt)), 0.25 / dt, mode="wrap")
            for each in (counted * lit * rest, counted * lit**2, counted * made**2)
        )
        prior = _UNSHADED_DAYS * (due + 0.1 * whole.max()) / days + 1e-12
        shade = np.clip((got + prior) / (due + prior), 0, 1.5)[times]
        kwh = direct * shade + diffuse
        # A slot that was cut off says only that there was enough.
        counted = np.where((kwh[past] > most) & (made > 0.95 * most), 0, weights)
    return np.asarray(np.minimum(kwh, most))


def _mix(light: Vector, made: Vector, weights: Vector, days: float) -> Vector:
    """Each plane's size, by least squares, drawn a little towards the usual roof."""
    root = np.sqrt(weights[weights > 0])
    rows, wanted = light[weights > 0] * root[:, None], made[weights > 0] * root
    others = np.eye(len(_TILTS))[1:] * np.sqrt(_USUAL_DAYS / days) * np.linalg.norm(rows[:, 0])
    return np.asarray(nnls(np.vstack([rows, others]), np.pad(wanted, (0, len(others))), maxiter=1000)[0])


def _on_planes(
    weather: Mapping[str, Intervals], place: tuple[float, float], starts: Instants, seconds: int
) -> Vector:
    """The beam's and the sky's kWh/m² by slot and plane. Each hour's light follows the sun's height."""
    hours = weather["direct"].starts
    edges = hours[0] + HOUR_SECONDS / _PARTS * np.arange(len(hours) * _PARTS + 1)
    up, west, south = _sun((edges[:-1] + edges[1:]).reshape(-1, _PARTS, 1) / 2, *place)
    direct, diffuse = (np.maximum(weather[name].values, 0)[:, None, None] for name in ("direct", "diffuse"))
    height = np.maximum(up, 0)
    clear = height / (height + 0.2)  # A low sun shines through more air.
    normal = clear * np.minimum(direct / np.maximum((clear * height).mean(1, keepdims=True), 1e-9), 1300)
    diffuse = diffuse * (height + 0.01) / (height + 0.01).mean(1, keepdims=True)
    across = np.copysign(1, place[0]) * south * np.cos(_TURNS) + west * np.sin(_TURNS)
    beam = normal * np.maximum(up * np.cos(_TILTS) + across * np.sin(_TILTS), 0)
    open_sky = (1 + np.cos(_TILTS)) / 2
    sky = diffuse * open_sky + 0.2 * (normal * height + diffuse) * (1 - open_sky)
    parts = np.concatenate([beam, sky], axis=2).reshape(len(edges) - 1, -1) / _PARTS / 1000
    bounds = np.union1d(starts, starts + seconds)
    sums = np.array([Intervals(edges[:-1], edges[1:], each).sums(bounds) for each in parts.T])
    sums[:, Intervals(edges[:-1], edges[1:], parts.sum(axis=1)).coverage(bounds) < 0.999] = np.nan
    return sums[:, np.searchsorted(bounds, starts)].reshape(2, len(_TILTS), -1).transpose(0, 2, 1)


def _sun(times: Vector, latitude: float, longitude: float) -> tuple[Vector, Vector, Vector]:
    """The direction of the sun, as its parts up, west and south. Good to about a degree."""
    year = 2 * np.pi * (times / DAY_SECONDS - 79) / 365.2422  # From the equinox of March 1970.
    early = np.radians(2.47 * np.sin(2 * year) - 1.88 * np.cos(year) - 0.38 * np.sin(year))
    hour = 2 * np.pi * times / DAY_SECONDS - np.pi + np.radians(longitude) + early
    north = np.arcsin(0.3978 * np.sin(year + 0.0334 * (np.sin(year + 1.33) - 0.97)))
    sin, cos, noon = np.sin(np.radians(latitude)), np.cos(np.radians(latitude)), np.cos(north) * np.cos(hour)
    return sin * np.sin(north) + cos * noon, np.cos(north) * np.sin(hour), sin * noon - cos * np.sin(north)
