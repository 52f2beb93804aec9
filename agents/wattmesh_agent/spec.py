"""A home's settings."""

from wattmesh_agent.devices.kinds import Equipment
from wattmesh_agent.devices.settings import Number, Spec, setting


class MeterFaults(Spec):
    reversed_grid: bool = False


class _Connection(Spec):
    id: str = setting(
        ...,
        "",
        "The home's name, as in the series' `home` column.",
        min_length=1,
        max_length=200,
        coerce_numbers_to_str=True,
    )
    grid_limit_kw: Number = setting(
        20.0, "kW", "The most that the home may import. A study counts only the grid."
    )
    export_limit_kw: Number | None = setting(None, "kW", "The most that it may export. Not in studies.")
    inverter_kw: Number | None = setting(
        None, "kW", "Of an inverter that batteries and panels share. Not in studies."
    )


class HomeSpec(Equipment, _Connection):
    """One home. Every device is optional."""

    actual: MeterFaults | None = setting(
        None, "", "For simulations: `{reversed_grid: true}` gives `grid_kw` the wrong sign."
    )
