"""A home's settings. Its fields are the one list of devices, from which the tables below it follow."""

from typing import get_args

from wattmesh_agent.devices.base import DeviceSpec, Number, Spec, setting
from wattmesh_agent.devices.battery import BatterySpec
from wattmesh_agent.devices.curtailable import CurtailableSpec
from wattmesh_agent.devices.ev import EvSpec
from wattmesh_agent.devices.hvac import HvacSpec
from wattmesh_agent.devices.shiftable import ShiftableSpec
from wattmesh_core.day import FORECAST_COLUMNS


class HomeSpec(Spec):
    """One home. Every device is optional."""

    id: str = setting(
        ...,
        "",
        "The home's name, as in the series' `home` column.",
        min_length=1,
        max_length=200,
        coerce_numbers_to_str=True,
    )
    grid_limit_kw: Number = setting(20.0, "kW", "The most that the home may draw from the grid.")
    shiftable: ShiftableSpec | None = setting(None, "", "Omitted: `shiftable_kwh` is fixed load.")
    curtailable: CurtailableSpec | None = setting(None, "", "Omitted: `curtailable_kwh` is fixed load.")
    hvac: HvacSpec | None = setting(None, "", "Heating and cooling.")
    battery: BatterySpec | None = setting(None, "", "A home battery.")
    ev: EvSpec | None = setting(None, "", "An electric car.")

    def devices(self) -> dict[str, DeviceSpec]:
        """The devices that this home has, by key."""
        return {key: device for key in DEVICES if (device := getattr(self, key))}


DEVICES: dict[str, type[DeviceSpec]] = {
    key: kind
    for key, field in HomeSpec.model_fields.items()
    for kind in get_args(field.annotation)
    if isinstance(kind, type) and issubclass(kind, DeviceSpec)
}
OUTPUTS = [device.outputs for device in DEVICES.values()]
FLOWS = {name: sign for outputs in OUTPUTS for name, sign in outputs.flows.items()}
"""The energy columns of all devices, in the order of result files. So are `LEVELS`, their state variables."""
LEVELS = sorted(outputs.level for outputs in OUTPUTS if outputs.level)
CONTROLLED = {name: sign for name, sign in FLOWS.items() if name not in FORECAST_COLUMNS}
"""The flows that come on top of the forecast load. The others replace the forecast column of their name."""
STATE_LEVELS = {outputs.state: outputs.level for outputs in OUTPUTS if outputs.state and outputs.level}
"""For each key of `HomeState`, the level that it carries over."""
