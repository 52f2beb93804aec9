"""All kinds in this folder, and a home's named devices."""

import importlib
import pkgutil
from collections.abc import Callable, Iterable
from functools import reduce
from operator import or_
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Self

from pydantic import Field, model_validator

from wattmesh_agent import devices as folder
from wattmesh_agent.devices.base import DeviceSpec, LoadSpec
from wattmesh_agent.devices.battery import BatterySpec
from wattmesh_agent.devices.curtailable import CurtailableSpec
from wattmesh_agent.devices.ev import EvSpec
from wattmesh_agent.devices.hvac import HvacSpec
from wattmesh_agent.devices.settings import Spec, setting
from wattmesh_agent.devices.shiftable import ShiftableSpec

_KEYED: tuple[type[DeviceSpec], ...] = (ShiftableSpec, CurtailableSpec, HvacSpec, BatterySpec, EvSpec)
_HOMES_OWN = "grid spill spilled generation renewable outdoor peer_sale sold own cut dr feed_in inflexible"
_HOMES_OWN += " load_change controlled forecast_error"
"""A device of such a name would hide one of the home's own columns or keys."""


def _found() -> Iterable[type[DeviceSpec]]:
    for module in pkgutil.iter_modules(folder.__path__, f"{folder.__name__}."):
        for each in list(vars(importlib.import_module(module.name)).values()):
            if isinstance(each, type) and issubclass(each, DeviceSpec):
                yield each


KINDS: dict[str, type[DeviceSpec]] = {
    field.default: kind
    for kind in (*_KEYED, *_found())
    if not (field := kind.model_fields["kind"]).is_required()
}
KEYED = [kind.model_construct(capacity_kwh=1) for kind in _KEYED]
"""Those that have a key of their own. Results and MQTT have their columns, also for a home without them."""

if TYPE_CHECKING:
    Device = DeviceSpec
else:
    Device = Annotated[reduce(or_, KINDS.values()), Field(discriminator="kind")]


class Equipment(Spec):
    shiftable: ShiftableSpec | None = setting(None, "", "Omitted: `shiftable_kwh` is fixed load.")
    curtailable: CurtailableSpec | None = setting(None, "", "Omitted: `curtailable_kwh` is fixed load.")
    hvac: HvacSpec | None = setting(None, "", "Heating and cooling.")
    battery: BatterySpec | None = setting(None, "", "A home battery.")
    ev: EvSpec | None = setting(None, "", "An electric car.")
    devices: tuple[Device, ...] = setting(
        (), "", "Any number of devices, each with its `kind`, a `name` and that kind's keys.", max_length=50
    )

    def named(self) -> dict[str, DeviceSpec]:
        """All devices by name, with the loads' shares filled in."""
        named = {device.name: device for device in self._all()}
        loads = [device for device in named.values() if isinstance(device, LoadSpec)]
        for load in loads:
            shares = [each.share for each in loads if each.series == load.series]
            if load.share is None and len(shares) > 1:
                share = max(1 - sum(filter(None, shares)), 0) / shares.count(None)
                named[load.name] = load.model_copy(update={"share": share})
        return named

    def changed(self, change: Callable[[DeviceSpec], DeviceSpec]) -> Self:
        """With each device as `change` returns it."""
        keys: dict[str, object] = {
            each.kind: change(own) for each in KEYED if (own := getattr(self, each.kind))
        }
        return self.model_copy(
            update=keys | ({"devices": tuple(map(change, self.devices))} if self.devices else {})
        )

    def as_filed(self, folder: Path, *, old: bool) -> tuple[Self, list[str]]:
        """As a file in `folder` means it, with warnings. An `old` one has an earlier version."""
        warnings: list[str] = []

        def change(device: DeviceSpec) -> DeviceSpec:
            device, warning = device.as_in_old_files() if old else (device, None)
            warnings.extend(filter(None, [warning]))
            if device.actual and (name := device.actual.get("sessions")):
                device = device.model_copy(
                    update={"actual": device.actual | {"sessions": str(folder.absolute() / name)}}
                )
            return device

        return self.changed(change), warnings

    def _all(self) -> list[DeviceSpec]:
        return [*filter(None, (getattr(self, each.kind) for each in KEYED)), *self.devices]

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        devices = self._all()
        absent = [each for each in KEYED if not any(d.name == d.kind == each.kind for d in devices)]
        owners = {key: f"the kind {each.kind}" for each in absent for key in _keys(each)}
        for device in devices:
            clashes = [owners[key] for key in _keys(device) if key in owners]
            if clashes or device.name in _HOMES_OWN.split():
                raise ValueError(
                    f"the {device.kind} named {device.name} would share a key with "
                    f"{(clashes or ['the home itself'])[0]}. Give it another `name`"
                )
            owners |= dict.fromkeys(_keys(device), f"the {device.kind} named {device.name}")
            shares = (d.share or 0 for d in devices if isinstance(d, LoadSpec) and d.series == device.series)
            if sum(shares) > 1 + 1e-9:
                raise ValueError(f"the shares of {device.series} add up to more than 1. Lower one `share`")
        return self


def _keys(device: DeviceSpec) -> list[str]:
    flows, set_points, level, state = device.outputs
    return [*flows, *set_points, *filter(None, (level, state))]
