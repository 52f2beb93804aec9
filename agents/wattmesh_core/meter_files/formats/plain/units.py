"""The unit of a series whose own name has none: from the titles, else kWh if nothing speaks against it."""

import numpy as np

from wattmesh_core.meter_files.formats.plain.series import Found, Series
from wattmesh_core.meter_files.formats.plain.table import Sample
from wattmesh_core.meter_files.likeness import step_of
from wattmesh_core.meter_files.source import Source
from wattmesh_core.meter_files.vocabulary import has_word, says
from wattmesh_core.reading.words import quote
from wattmesh_core.series.local_time import HOUR_SECONDS

_HIGH_KW = 20
"""No home draws more on average, so values without a unit that would mean this may be Wh or W."""


def unit_for(source: Source, sample: Sample, series: Series) -> str:
    if unit := series.unit or sample.known.unit:
        return unit
    units = sample.titles.units()
    if len(units) > 1:
        choices = {f"the values are in {unit}": f"--unit {unit}" for unit in sorted(units)}
        raise sample.ask(f"{quote(series.name)} has no unit, and the titles name several.", choices)
    if units:
        return units.pop()
    unit = "kW" if has_word(series.name, "power") and not says(series.name, r"[ck]umul\w*") else "kWh"
    source.assume(f"no unit is named, so values are taken as {unit} (--unit).")
    return unit


def check_size(sample: Sample, found: Found) -> None:
    """Refuse values without a unit that are too large for kWh, or may as well be power."""
    channel = found.channel
    if found.series.unit or sample.known.unit or sample.titles.units():
        return
    mean_kw = np.abs(channel.kwh).sum() * HOUR_SECONDS / max((channel.ends - channel.starts).sum(), 1)
    is_whole = channel.form == "power" or bool((channel.kwh == channel.kwh.round()).all())
    if mean_kw > (_HIGH_KW if is_whole else 5 * _HIGH_KW):
        taken = "kW" if channel.form == "power" else "kWh"
        raise sample.ask(
            f"{quote(channel.name)} has no unit. As {taken}, it would be {mean_kw:,.0f} kW on average.",
            {
                "the values are energy in Wh": "--unit Wh",
                "they are mean power in W": "--unit W",
                f"they are {taken} after all": f"--unit {taken}",
            },
        )
    said = " ".join([channel.name, *(cell for row in sample.titles.rows for cell in row)])
    if channel.form == "energy" and step_of(channel) < HOUR_SECONDS and has_word(said, "load_curve"):
        raise sample.ask(
            f"{quote(channel.name)} has no unit, and a load curve may be energy or power.",
            {"the values are energy": "--unit kWh", "they are mean power": "--unit kW"},
        )
