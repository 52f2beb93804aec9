"""Outdoor temperatures from a table, for all homes of an import."""

import shlex
from pathlib import Path

import numpy as np

from wattmesh.importing.options import ImportSettings
from wattmesh.importing.period import ImportPeriod
from wattmesh_core.day import Vector
from wattmesh_core.meter_files.formats.plain.columns import position_of
from wattmesh_core.meter_files.levels import open_table, read_level
from wattmesh_core.meter_files.notes import Notes
from wattmesh_core.meter_files.options import ReadOptions
from wattmesh_core.meter_files.source import Source
from wattmesh_core.meter_files.vocabulary import has_word, says
from wattmesh_core.reading.words import quote
from wattmesh_core.series.local_time import DAY_SECONDS, local_text

_ON_EARTH_C = (-70, 60)


def outdoor_temperatures(path: Path, options: ImportSettings, period: ImportPeriod, notes: Notes) -> Vector:
    """By slot, on a straight line between the readings. They are of the meters' own days, not of `--year`."""
    source = Source(
        path, ReadOptions(period.zone, decimal=options.decimal, date_order=options.date_order), period.zone
    )
    with open_table(source) as (sample, layout):
        names = sample.table.header
        found = [at for at in layout.values if sample.columns[at]]
        named = [at for at in found if has_word(names[at], "temperature") or "°" in names[at]]
        if (
            len(
                chosen := [position_of(names, options.outdoor_column)]
                if options.outdoor_column
                else named or found
            )
            != 1
            or chosen[0] is None
        ):
            choices = {
                f"it is {quote(names[at])}": f"--outdoor-column {shlex.quote(names[at])}"
                for at in named or found
            }
            raise sample.ask("cannot tell which column is the outdoor temperature.", choices)
        starts, ends, degrees = read_level(source, sample, layout, chosen[0])
    name = names[chosen[0]]
    if says(name, "f|fahrenheit|degf"):
        degrees = (degrees - 32) / 1.8
    is_real = (degrees > _ON_EARTH_C[0]) & (degrees < _ON_EARTH_C[1])
    if is_real.mean() < 0.99:
        raise source.error(
            None,
            f"{quote(name)} reaches {degrees.max():g}. Give °C, or put (F) in its name.",
        )
    middles, first = np.unique((starts + ends)[is_real] // 2, return_index=True)
    wanted = period.starts - period.moved_by + period.step // 2
    around = np.concatenate([[-np.inf], middles, [np.inf]])
    after = np.searchsorted(around, wanted)
    if (far := np.minimum(around[after] - wanted, wanted - around[after - 1]) > DAY_SECONDS).any():
        held = " to ".join(local_text(each, period.zone) for each in middles[[0, -1]])
        lacking = local_text(wanted[far][0], period.zone)
        raise source.error(
            None,
            f"runs from {held}, and lacks {lacking}. Download the meters' days.",
        )
    outdoor: Vector = np.interp(wanted, middles, degrees[is_real][first]).round(2)
    notes.assumed.add(
        f"{quote(name)} is the outdoor temperature, {outdoor.min():g} to {outdoor.max():g} °C.", path.name
    )
    notes.assumed.extend(source.notes.assumed)
    notes.warnings.extend(source.notes.warnings)
    return outdoor
