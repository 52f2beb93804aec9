"""Rows laid out as arrays of homes by slots. Every cell of that grid needs exactly one value."""

from dataclasses import dataclass, field

import numpy as np

from wattmesh.scenario.rows import Rows
from wattmesh.scenario.timeline import SeriesTimes
from wattmesh_core.day import Mask, Vector
from wattmesh_core.errors import InputError
from wattmesh_core.feeder import LIMIT_COLUMNS, MAX_KW
from wattmesh_core.reading.table import Indices
from wattmesh_core.series.intervals import conflict
from wattmesh_core.tariff import MAX_PRICE, PRICE_COLUMNS, SUPPLIER_COLUMNS

MAX_SLOT_KWH = 1e6

_BOUNDS = {
    "outdoor_c": (-90.0, 150.0, "Give degrees Celsius"),
    **dict.fromkeys(PRICE_COLUMNS, (-MAX_PRICE, MAX_PRICE, "Give the price of one kWh")),
    **dict.fromkeys(LIMIT_COLUMNS, (0.0, MAX_KW, "Give the most that may flow, in kW")),
}
_ENERGY_BOUNDS = (0.0, MAX_SLOT_KWH, "Give kWh in the slot, with generation apart in renewable_kwh")


@dataclass(frozen=True)
class SeriesGrid:
    columns: dict[str, Vector]
    """Homes by slots; zero for a home that lacks the column."""
    given: dict[str, Mask]
    """Which homes have each column."""
    prices: dict[str, Vector]
    """By slot, as are the feeder's `limits`."""
    limits: dict[str, Vector] = field(default_factory=dict)
    own_prices: dict[str, dict[int, Vector]] = field(default_factory=dict)
    """By a home's position, where it has a supplier's price in each of its rows."""


def bounds_of(column: str) -> tuple[float, float, str]:
    """The lowest and highest value, and the fix."""
    return _BOUNDS.get(column, _ENERGY_BOUNDS)


def lay_out(rows: Rows, timeline: SeriesTimes, ids: list[str], warnings: list[str]) -> SeriesGrid:
    """The rows as a grid. Empties `rows.values` as it goes, so that a long series is never held twice."""
    row_at = _row_of_each_cell(rows, timeline, ids, warnings)
    grid = SeriesGrid({}, {}, {})
    for name in list(rows.values):
        values = rows.values.pop(name)[row_at]
        low, high, fix = bounds_of(name)
        if (outside := (values < low) | (values > high)).any():
            value = values[outside][0]
            fault = "negative" if value < low == 0 else f"outside {low:,.0f} to {high:,.0f}"
            raise InputError(f"{rows.place(row_at[outside][0])}: {name}: {value:g} is {fault}. {fix}.")
        empty = np.isnan(values)
        given = np.asarray(~empty.all(axis=1) | (name == "inflexible_kwh"))
        if name in (*PRICE_COLUMNS, *LIMIT_COLUMNS):
            whole = ~empty.any(axis=1)
            if name in SUPPLIER_COLUMNS and given.any() and (whole == given).all():
                alike = (values[whole] == values[whole][0]).all()
                first = values[whole.argmax()].copy()
                grid.own_prices[name] = {
                    int(at): first if alike else values[at] for at in np.flatnonzero(whole)
                }
                if not alike:
                    continue
            if given.any():
                common = grid.prices if name in PRICE_COLUMNS else grid.limits
                common[name] = _common_value(name, values, row_at, rows)
            continue
        if (holes := empty & given[:, None]).any():
            raise InputError(
                f"{rows.place(row_at[holes][0])}: {name} is empty. Give a number, even if it is 0."
            )
        if not given.any():
            warnings.append(f"{rows.files[0]}: the column {name} is empty, so it counts as absent.")
        values[empty] = 0
        grid.columns[name], grid.given[name] = values, given
    return grid


def _row_of_each_cell(rows: Rows, timeline: SeriesTimes, ids: list[str], warnings: list[str]) -> Indices:
    count = len(timeline)
    slots = ((rows.instants - timeline.start) // timeline.step).astype(np.int32)
    kept = np.flatnonzero((slots >= 0) & (slots < count)).astype(np.int32)
    homes, slots = rows.homes[kept], slots[kept]
    # Counting first keeps a sparse file from asking for a grid far larger than itself.
    for home in np.flatnonzero(np.bincount(homes, minlength=len(ids)) < count):
        raise _gap(rows, timeline, ids, home, slots[homes == home])
    row_at = np.full((len(ids), count), np.iinfo(np.int32).max, np.int32)
    np.minimum.at(row_at, (homes, slots), kept)
    for home in np.flatnonzero((row_at >= len(rows.lines)).any(axis=1)):
        raise _gap(rows, timeline, ids, home, slots[homes == home])
    if len(kept) > row_at.size:
        firsts = row_at[homes, slots]
        _check_repeats(rows, kept[firsts != kept], firsts[firsts != kept], warnings)
    return row_at


def _gap(rows: Rows, timeline: SeriesTimes, ids: list[str], home: np.integer, slots: Indices) -> InputError:
    missing = np.setdiff1d(np.arange(len(timeline)), slots)
    more = f" and {len(missing) - 1:,} later slots" if len(missing) > 1 else ""
    return InputError(
        f"{rows.file((rows.homes == home).argmax())}: a gap: the home {ids[home]!r} has no row for "
        f"{timeline.stamp(missing[0])}{more}. Every home needs a row for each {timeline.step // 60}-minute "
        f"slot from {timeline.days[0].date} to {timeline.days[-1].date}."
    )


def _check_repeats(rows: Rows, repeats: Indices, firsts: Indices, warnings: list[str]) -> None:
    for name, values in rows.values.items():
        again, before = values[repeats], values[firsts]
        for at in np.flatnonzero(conflict(again, before)):
            raise InputError(
                f"{rows.place(repeats[at])}: repeats the home and time of {rows.place(firsts[at])}, with "
                f"{name} {again[at]:g} instead of {before[at]:g}. Keep one of the rows."
            )
    warnings.append(
        f"{rows.place(repeats[0])}: repeats line {rows.lines[firsts[0]]} exactly. "
        f"Repeated rows ({len(repeats):,} in all) count once."
    )


def _common_value(name: str, values: Vector, row_at: Indices, rows: Rows) -> Vector:
    """Each slot's price or limit. It may stand in one home's row or in many, but they must agree."""
    noun = "price" if name in PRICE_COLUMNS else "limit"
    own = ", or each home its own in all of its rows" * (name in SUPPLIER_COLUMNS)
    lowest, highest = np.fmin.reduce(values), np.fmax.reduce(values)
    for slot in np.flatnonzero(lowest != highest):
        if np.isnan(lowest[slot]):
            raise InputError(f"{rows.place(row_at[0, slot])}: {name} is empty. Give a {noun} for every slot.")
        low, high = (row_at[pick(values[:, slot]), slot] for pick in (np.nanargmin, np.nanargmax))
        raise InputError(
            f"{rows.place(high)}: {name} is {highest[slot]:g}, but {lowest[slot]:g} for the same slot at "
            f"{rows.place(low)}. Give all homes the same {noun}{own}."
        )
    common: Vector = lowest
    return common
