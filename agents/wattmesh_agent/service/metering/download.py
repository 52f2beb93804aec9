"""A utility's download as the columns of a home's meter file."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from wattmesh_core.errors import InputError
from wattmesh_core.meter_files.channels import merged
from wattmesh_core.meter_files.detect import read_source
from wattmesh_core.meter_files.options import ReadOptions
from wattmesh_core.meter_files.source import Channel, Source
from wattmesh_core.reading.words import quote, some
from wattmesh_core.series.intervals import Intervals, added

_OWN_LAYOUT = "Or save it with the columns time, import_kwh and export_kwh."


def read_download(
    path: Path, options: ReadOptions, zone: ZoneInfo, warn: Callable[[str], None]
) -> dict[str, Intervals]:
    """Read a file as `wattmesh import` does. It must hold one home, measured at its grid connection."""
    try:
        source = read_source(Source(path, options, zone, is_live=True))
        if len(source.meters) > 1:
            homes = some(map(quote, source.meters))
            raise source.error(None, f"holds the meters {homes}. Keep only this home's.")
        meter = merged(path.stem, list(source.meters.values()), options.repeats, zone, source.notes)
    except InputError as error:
        raise InputError(f"{_in_keys(str(error))}\n{_OWN_LAYOUT}") from None
    for line in (*source.notes.assumed.lines(), *source.notes.warnings.lines()):
        warn(re.sub(r" \(--[^)]*\)", "", line))
    by_role = {
        role: [each for each in meter.channels if each.role == role]
        for role in ("import", "export", "generation", "consumption")
    }
    consumption = by_role.pop("consumption")
    if not by_role["import"] and (not consumption or by_role["generation"]):
        raise source.error(
            None, f"does not tell the import from the grid, on which bills rest. {_OWN_LAYOUT}"
        )
    by_role["import"] = by_role["import"] or consumption
    return {f"{role}_kwh": _column(channels) for role, channels in by_role.items() if channels}


def _column(channels: Sequence[Channel]) -> Intervals:
    return added([Intervals(c.starts, c.ends, np.where(c.kwh < 0, np.nan, c.kwh)) for c in channels])


def _in_keys(message: str) -> str:
    """The reader's message, with each option that home.yaml has turned into its key."""
    message = message.replace("--cumulative", "`values: cumulative`")
    message = re.sub(r"--(unit|stamp)\b", r"meter.\1:", message)
    message = re.sub(r"--column\b", "meter.columns:", message)
    return re.sub(r"--(timezone|decimal|encoding)", r"the key `\1`", message)
