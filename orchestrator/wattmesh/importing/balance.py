"""From what a home's meters measure to the model's load and renewable energy."""

from collections.abc import Mapping

import numpy as np

from wattmesh.importing.options import ImportSettings
from wattmesh_core.day import Vector
from wattmesh_core.meter_files.notes import Notes
from wattmesh_core.meter_files.source import Role

DECIMALS = 6
_SILENT_SHARE = 0.25


def columns_of(
    home: str, measured: Mapping[Role, Vector], options: ImportSettings, notes: Notes
) -> dict[str, Vector]:
    """The home's columns of the series. Those that would be zero may be absent."""
    load, renewable = _load_and_renewable(home, measured, notes)
    load, renewable = (
        _not_negative(home, *each, notes) for each in (("load", load), ("generation", renewable))
    )
    if (
        "consumption" in measured
        and "export" not in measured
        and (silent := np.mean(load == 0)) > _SILENT_SHARE
    ):
        notes.warnings.add(
            f"consumption is zero {silent:.0%} of the time, and stays so. The meter may have been off.", home
        )
    if "consumption" not in measured and "import" in measured and not load.any():
        notes.warnings.add(
            "the import is zero throughout. Check that it is the right column (--column).", home
        )
    columns = {"renewable_kwh": renewable}
    rest = load
    shares: dict[Role, float] = {"shiftable": options.shiftable, "curtailable": options.curtailable}
    for role, share in shares.items():
        if role in measured or share:
            part = np.clip(measured[role] if role in measured else share * load, 0, rest).round(DECIMALS)
            columns[f"{role}_kwh"], rest = part, np.maximum(rest - part, 0)
            if role not in measured:
                notes.assumed.add(f"{share * 100:g} % of the load is {role} (--{role}).", home)
    if len(columns) == 1:
        notes.assumed.add("all load is inflexible (--shiftable, --curtailable).", home)
    return columns | {"inflexible_kwh": rest.round(DECIMALS)}


def _load_and_renewable(home: str, measured: Mapping[Role, Vector], notes: Notes) -> tuple[Vector, Vector]:
    zero = np.zeros_like(next(iter(measured.values())))
    drawn, fed = measured.get("import", zero), measured.get("export", zero)
    if "consumption" in measured:
        load = measured["consumption"]
        if "generation" in measured or not fed.any():
            return load, measured.get("generation", zero)
        if "import" in measured:
            notes.assumed.add("generation is consumption - import + export.", home)
            return load, load - drawn + fed
        drawn = load
    elif "import" not in measured:
        notes.warnings.add("has no readings of consumption or import, so its load is zero.", home)
        return zero, measured.get("generation", fed)
    elif "generation" in measured:
        rule = (
            "import + generation - export" if "export" in measured else "import + generation, with no export"
        )
        stored = measured.get("charge", zero) - measured.get("discharge", zero)
        notes.assumed.add(f"the load is {rule}{', less what the battery takes' * bool(stored.any())}.", home)
        return drawn + measured["generation"] - fed - stored, measured["generation"]
    notes.assumed.add(
        "the load is the import, and the renewable energy is the export. Solar energy used at home never "
        "passes the meter, so it is in neither."
        if fed.any()
        else "the load is the import.",
        home,
    )
    return drawn, fed


def _not_negative(home: str, name: str, kwh: Vector, notes: Notes) -> Vector:
    below = -kwh[kwh < 0].sum()
    if below > 0.01 * np.abs(kwh).sum() + 1e-6:
        notes.warnings.add(
            f"{name} is negative at times, by {below:,.3f} kWh in all. That is set to zero.", home
        )
    elif below > 1e-6:
        notes.assumed.add(f"where {name} dips just below zero, it is zero.", home)
    return np.maximum(kwh, 0).round(DECIMALS) + 0.0
