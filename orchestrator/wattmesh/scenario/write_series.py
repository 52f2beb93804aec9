"""The text of a series.csv, with every number in the shortest spelling that reads back the same."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wattmesh.scenario.model import ScenarioData
from wattmesh_core.day import FORECAST_COLUMNS
from wattmesh_core.reading.words import guarded


def series_bytes(scenario: ScenarioData, prices: list[str], limits: list[str]) -> Iterator[bytes]:
    """The file, a day at a time. `prices` and `limits` are the tariff's and the feeder's to add."""
    # Here, so that only writing pays for the import.
    import pyarrow as pa
    import pyarrow.compute as pc

    # These two do what `pa.array` does, without its import of pandas.
    def arrow(values: NDArray[Any]) -> Any:
        return pa.Array.from_buffers(
            pa.from_numpy_dtype(values.dtype), len(values), [None, pa.py_buffer(values)]
        )

    def texts(cells: Iterable[str]) -> Any:
        encoded = [cell.encode() for cell in cells]
        offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
        return pa.StringArray.from_buffers(
            len(encoded), pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))
        )

    ids = [home.id for home in scenario.homes]
    names = [name for name in FORECAST_COLUMNS if _is_needed(scenario, name)]
    labels, comma = texts(map(_cell, ids)), texts([","])[0]
    yield (",".join(["time", "home", *names, *prices, *(f"feeder_{key}" for key in limits)]).encode())
    for day in scenario.days:
        stamps = texts("\n" + start.isoformat(timespec="minutes") for start in day.slots.starts)
        homes, slots = np.divmod(np.arange(len(ids) * len(stamps)), len(stamps))
        arrays = [np.concatenate([getattr(day.forecasts[home], name) for home in ids]) for name in names]
        arrays += [np.concatenate([getattr(day.tariff_of(home), name) for home in ids]) for name in prices]
        arrays += [getattr(day.limits, key)[slots] for key in limits]
        numbers = (arrow(np.ascontiguousarray(array, np.float64)).cast(pa.string()) for array in arrays)
        lines = pc.binary_join_element_wise(
            stamps.take(arrow(slots)), labels.take(arrow(homes)), *numbers, comma
        )
        # Arrow keeps the lines end to end in one buffer.
        yield (lines.buffers()[2][: pc.sum(pc.binary_length(lines)).as_py()])
    yield (b"\n")


def _is_needed(scenario: ScenarioData, column: str) -> bool:
    """A column of zeros is left out, unless its absence would mean something else."""
    devices = (device for home in scenario.homes for device in home.named().values())
    events = (day.tariff for day in scenario.days if day.tariff.dr_slots.any())
    return (
        column == "inflexible_kwh"
        or any(column in device.needed_series() for device in devices)
        or (column == "dr_baseline_kwh" and any(tariff.dr_rule == "baseline" for tariff in events))
        or any(getattr(each, column).any() for day in scenario.days for each in day.forecasts.values())
    )


def _cell(home: str) -> str:
    text = guarded(home)
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",]', text) else text
