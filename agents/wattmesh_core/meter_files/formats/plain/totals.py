"""Totals that a plain table states, in a row without a time or in a title, as a check on its readings."""

from collections.abc import Iterable, Sequence

import numpy as np

from wattmesh_core.meter_files.formats.plain.table import Sample
from wattmesh_core.meter_files.source import Channel, Source
from wattmesh_core.meter_files.vocabulary import has_word
from wattmesh_core.reading.columns import Columns
from wattmesh_core.reading.numbers import parse_number
from wattmesh_core.reading.words import quote


def is_summary(time: str) -> bool:
    return not time or has_word(time, "total", "statistic")


def check_rows(source: Source, sample: Sample, columns: Columns, kwh: dict[int, float]) -> None:
    """`kwh` is the energy read from each column. A row that has no label and is no total lacks its time."""
    for at, energy in kwh.items():
        stated = [
            (line, cells)
            for line, cells in columns.undated
            if cells[at] and not has_word(" ".join(cells), "statistic")
        ]
        values, name = columns.numbers.get(at, np.empty(0)), quote(sample.table.header[at])
        previous = 0
        for line, cells in stated:
            part = values[(columns.lines > previous) & (columns.lines < line)] if len(values) else values
            previous, sums = line, (np.nansum(values), energy, np.nansum(part))
            if any(_agrees(number, each) for number in _numbers(cells[at]) for each in sums):
                source.assume(f"checked: {name} adds up to the total that the file states.")
            elif has_word(" ".join(cells), "total"):
                source.warn(
                    f"line {line} states a total of {cells[at]} for {name}, but its rows add up to "
                    f"{sums[0]:,.3f}. Check --unit, and that no rows are missing."
                )
            else:
                problem = f"has no time, and {quote(cells[at])} is not the total of {name}. Add the time."
                raise source.error(line, problem)


def check_titles(source: Source, sample: Sample, channels: Sequence[Channel]) -> None:
    stated: dict[str, list[float]] = {}
    for title, number in sample.titles.totals():
        stated.setdefault(title, []).append(number)
    if not stated:
        return
    roles = {each.role for each in channels}
    sums = [sum(each.kwh.sum() for each in channels if each.role == role) for role in roles]
    sums += [each.kwh.clip(0).sum() for each in channels] + [one - other for one in sums for other in sums]
    for title, numbers in stated.items():
        if any(_agrees(number, each) for number in numbers for each in sums):
            source.assume(f"checked: the readings add up to {quote(title)}.")
        else:
            source.warn(
                f"states {quote(title)}, but the readings add up to {max(sums):,.3f} kWh. Check --unit."
            )


def _numbers(cell: str) -> Iterable[float]:
    for mark in ("point", "comma"):
        try:
            yield parse_number(cell.rstrip("kKMWwHh "), mark)
        except ValueError:
            continue


def _agrees(stated: float, found: float) -> bool:
    rounding = 0.5 if stated.is_integer() and abs(stated) >= 10 else 0.006
    return abs(abs(stated) - abs(found)) <= 0.002 * abs(stated) + rounding
