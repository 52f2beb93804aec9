"""How Home Assistant is told to show a home."""

from collections.abc import Iterable
from typing import Any

from wattmesh_agent.devices.base import DeviceSpec
from wattmesh_agent.devices.kinds import KEYED
from wattmesh_agent.devices.records import Sensor
from wattmesh_agent.live.orders import Orders
from wattmesh_agent.service.control.setpoints import HOME_SENSORS, order_keys
from wattmesh_agent.spec import HomeSpec

_DEVICE_CLASSES = {"kW": "power", "°C": "temperature"}
_NOTES = {
    "sensor_problem": Sensor("Sensor problem"),
    "device_problem": Sensor("Device problem"),
    "meter_problem": Sensor("Meter problem"),
    "bill_estimated": Sensor("Bill is estimated"),
}
"""A state may lack these, or hold more text than Home Assistant takes."""
_LIVE_SENSORS = {"control": Sensor("Control"), "expires": Sensor("Order expires"), **_NOTES}


def _sensors(devices: Iterable[DeviceSpec], live: bool) -> dict[str, Sensor]:
    sensors = HOME_SENSORS | (_LIVE_SENSORS if live else {})
    for device in devices:
        sensors |= device.outputs.set_points
        if device.modes and live:
            sensors[f"{device.name}_mode"] = Sensor(f"{device.title} mode")
    return sensors


def discovery(
    spec: HomeSpec, node: str, prefix: str, *, synthetic: bool, live: bool = False
) -> dict[str, dict[str, Any] | None]:
    """Each sensor's config for Home Assistant. None withdraws that of a device which the home lacks."""
    own, configs = _sensors(spec.named().values(), live), dict[str, dict[str, Any] | None]()
    # The blueprint reads a whole order from one sensor, so that it never sees half of the next.
    keys = ["control", "expires", "idle", "grid_kw", *order_keys(spec, Orders())]
    order = f"{{{{ {{'order': dict(value_json.items() | selectattr(0, 'in', {keys}))}} | to_json }}}}"
    for key, sensor in (_sensors(KEYED, live) | own).items():
        config = {
            "name": sensor.name,
            "unique_id": f"{node}_{key}",
            "state_topic": f"{prefix}/state",
            "value_template": f"{{{{ value_json.{key} }}}}",
            "availability_topic": f"{prefix}/availability",
            "unit_of_measurement": sensor.unit,
            "device_class": _DEVICE_CLASSES.get(sensor.unit or ""),
            "state_class": "measurement" if sensor.unit else None,
            "device": _device(spec, node, synthetic),
        }
        if key in _NOTES:
            config["value_template"] = f"{{{{ (value_json.get('{key}') or 'no') | string | truncate(250) }}}}"
        if key == "expires":
            config["device_class"] = "timestamp"
            config |= {"json_attributes_topic": f"{prefix}/state", "json_attributes_template": order}
        configs[key] = {field: value for field, value in config.items() if value} if key in own else None
    return configs


def pause_switch(spec: HomeSpec, node: str, prefix: str, *, synthetic: bool) -> dict[str, Any]:
    """The switch's config. It has no availability, so that a pause is known while the agent is offline."""
    return {
        "name": "Pause",
        "unique_id": f"{node}_pause",
        "command_topic": f"{prefix}/command",
        "retain": True,
        "payload_on": "pause",
        "payload_off": "resume",
        "state_topic": f"{prefix}/state",
        "value_template": "{{ 'pause' if value_json.control == 'paused' else 'resume' }}",
        "device": _device(spec, node, synthetic),
    }


def wish_fields(spec: HomeSpec, node: str, prefix: str, *, synthetic: bool) -> dict[str, dict[str, Any]]:
    """Text fields, by key: "80 % by 6:30" for each car, and the date of their return."""
    fields = {
        f"{name}_target": (f"{each.title} target", f"target {name}")
        for name, each in spec.named().items()
        if each.has_plug
    }
    return {
        key: {
            "name": title,
            "unique_id": f"{node}_{key}",
            "command_topic": f"{prefix}/command",
            "command_template": f"{start} {{{{ value }}}}",
            "qos": 1,
            "device": _device(spec, node, synthetic),
        }
        for key, (title, start) in (fields | {"away": ("Away until", "away")}).items()
    }


def _device(spec: HomeSpec, node: str, synthetic: bool) -> dict[str, Any]:
    return {"identifiers": [node], "name": f"Wattmesh {spec.id}" + (" (synthetic data)" if synthetic else "")}
