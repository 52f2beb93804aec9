"""From what a home's meters measure to the model's load and renewable energy."""

from collections.abc import Mapping

import numpy as np

from wattmesh.importing.options import ImportSettings
from wattmesh_core.day import Vector
from wattmesh_core.meter_files.notes import Notes
from wattmesh_core.meter_files.source import DEVICE_ROLES, Role

DECIMALS = 6
_SILENT_SHARE = 0.25
_UNBALANCED = 0.2


def columns_of(
    home: str, measured: Mapping[Role, Vector], options: ImportSettings, notes: Notes
) -> dict[str, Vector]:
    """The home's columns of the series. Those that would be zero may be absent."""
    load, renewable = _load_and_renewable(home, measured, notes)
    load, renewable = (
        _not_negative(home, *each, notes) for each in (("load", load), ("generation", renewable))
    )
    _check_physics(home, measured, load, renewable, notes)
    load, renewable = _without_devices(home, measured, load, renewable, notes)
    if (
        "consumption" in measured
        and "export" not in measured
        and (silent := np.mean(measured["consumption"] == 0)) > _SILENT_SHARE
    ):
        notes.warnings.add(
            f"consumption is zero {silent:.0%} of the time, and stays so. The meter may have been off.", home
        )
    if "consumption" not in measured and "import" in measured and not measured["import"].any():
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
        notes.assumed.add("generation is consumption - import + export.", home)
        return load, load - drawn + fed
    if "import" not in measured:
        notes.warnings.add("has no readings of consumption or import, so its load is zero.", home)
        return zero, measured.get("generation", fed)
    if "generation" in measured:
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


def _check_physics(
    home: str, measured: Mapping[Role, Vector], load: Vector, renewable: Vector, notes: Notes
) -> None:
    """Warn of what the reader could not ask about, as for a home among many, or one in several files."""
    kwh = {role: float(each.sum()) for role, each in measured.items()}
    if {"consumption", "generation", "import", "export"} <= kwh.keys():
        rest = kwh["import"] + kwh["generation"] - kwh["export"]
        # A battery's losses and its change of level fit in the margin.
        if abs(rest - kwh["consumption"]) > _UNBALANCED * max(kwh["consumption"], kwh["generation"]):
            notes.warnings.add(
                f"import + generation - export is {rest:,.1f} kWh, but consumption, which is taken as the "
                f"load, is {kwh['consumption']:,.1f}. Check the columns' roles (--column).",
                home,
            )
    elif (
        "export" not in kwh and load[np.isclose(load, renewable, rtol=0.01)].sum() > _UNBALANCED * load.sum()
    ):
        notes.warnings.add(
            "its load often equals its generation, so a column of export may be missing.", home
        )


def _without_devices(
    home: str, measured: Mapping[Role, Vector], load: Vector, renewable: Vector, notes: Notes
) -> tuple[Vector, Vector]:
    for role in (role for role in DEVICE_ROLES if role in measured):
        own = measured[role].clip(0)
        beyond = (own - load).clip(0)
        if "export" in measured and not {"consumption", "generation"} & measured.keys():
            # What a device used beyond the import came from the roof, and passed no grid meter.
            renewable = (renewable + beyond).round(DECIMALS)
        elif beyond.sum() > 0.05 * own.sum():
            notes.warnings.add(
                f"{beyond.sum():,.1f} of the {own.sum():,.1f} kWh of `{role}` exceed the load at their time. "
                "Check that its meter is behind the home's, and that both keep the same clock.",
                home,
            )
        load = (load - own).clip(0).round(DECIMALS)
    return load, renewable


def _not_negative(home: str, name: str, kwh: Vector, notes: Notes) -> Vector:
    below = -kwh[kwh < 0].sum()
    if below > 0.01 * np.abs(kwh).sum() + 1e-6:
        notes.warnings.add(
            f"{name} is negative at times, by {below:,.3f} kWh in all. That is set to zero.", home
        )
    elif below > 1e-6:
        notes.assumed.add(f"where {name} dips just below zero, it is zero.", home)
    return np.maximum(kwh, 0).round(DECIMALS) + 0.0
