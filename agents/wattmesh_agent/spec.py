"""A home's settings."""

from wattmesh_agent.devices.base import Number, Spec, setting
from wattmesh_agent.devices.kinds import Equipment


class _Connection(Spec):
    id: str = setting(
        ...,
        "",
        "The home's name, as in the series' `home` column.",
        min_length=1,
        max_length=200,
        coerce_numbers_to_str=True,
    )
    grid_limit_kw: Number = setting(20.0, "kW", "The most that the home may draw from the grid.")


class HomeSpec(Equipment, _Connection):
    """One home. Every device is optional."""
