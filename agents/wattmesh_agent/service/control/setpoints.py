"""What the home should do now, and how Home Assistant is told to show it."""

import math
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

from wattmesh_agent.devices.base import Sensor
from wattmesh_agent.devices.battery import mode_of
from wattmesh_agent.live.physics import Flow, Orders, live_devices
from wattmesh_agent.service.control.overrides import in_force
from wattmesh_agent.service.store import DayPlan, Overrides
from wattmesh_agent.spec import OUTPUTS, HomeSpec

GRACE_SECONDS = 120
"""An order outlasts its interval by this much, which leaves the next clearing time to wait for a home."""
_DEVICE_CLASSES = {"kW": "power", "°C": "temperature"}
_HOME_SENSORS = {
    "grid_kw": Sensor("Planned grid power", "kW", {"grid_kwh": 1, "feed_in_kwh": -1, "sold_kwh": -1}),
    "peer_sale_kw": Sensor("Sale to peers", "kW", {"sold_kwh": 1}),
    "spill_kw": Sensor("Generation to curtail", "kW", {"spilled_kwh": 1}),
    "price": Sensor("Price", "WATT/kWh", {"price": 1}, decimals=5),
    "energy_price": Sensor("Grid price", "WATT/kWh", {"energy_price": 1}, decimals=5),
    "bill": Sensor("Last bill", "WATT"),
    "balance": Sensor("Balance", "WATT"),
    "forecast_error_kw": Sensor("Forecast error", "kW"),
    "plan": Sensor("Plan source"),
    "data": Sensor("Data source"),
}
_NOTES = {
    "sensor_problem": Sensor("Sensor problem"),
    "meter_problem": Sensor("Meter problem"),
    "bill_estimated": Sensor("Bill is estimated"),
}
"""A state may lack these, or hold more text than Home Assistant takes."""
_LIVE_SENSORS = {"control": Sensor("Control"), "expires": Sensor("Order expires"), **_NOTES}
# The blueprint reads a whole order from one sensor, so that it never sees half of the next.
_ORDER_KEYS = ["control", "expires", "idle", "battery_mode", "battery_kw", "ev_mode", "ev_kw", "indoor_c"]
_ORDER_KEYS += ["spill_kw", "grid_kw"]
_ORDER = f"{{{{ {{'order': dict(value_json.items() | selectattr(0, 'in', {_ORDER_KEYS}))}} | to_json }}}}"
_MODES = {"battery": Sensor("Battery mode"), "ev": Sensor("Car mode")}
SENSORS = _HOME_SENSORS | {key: sensor for outputs in OUTPUTS for key, sensor in outputs.set_points.items()}


def set_points(plan: DayPlan, now: float) -> dict[str, Any]:
    """The plan's values now. Power is the slot's mean; charging, heating and import are positive."""
    slot = int((now - plan.tariff.start) // (60 * plan.tariff.slot_minutes))

    def value(sensor: Sensor) -> float | None:
        # A plan lacks the level of an absent device, and all columns of one that a later release added.
        if not sensor.columns.keys() <= plan.columns.keys():
            return 0.0 if sensor.unit == "kW" else None
        total = sum(sign * plan.columns[name][slot] for name, sign in sensor.columns.items())
        if sensor.unit == "kW":
            total = total * 60 / plan.tariff.slot_minutes
        return round(total, sensor.decimals) + 0.0

    values = {key: value(sensor) for key, sensor in SENSORS.items() if sensor.columns}
    return {"slot_start": plan.starts[slot], "plan": plan.source, **values}


def plan_control(
    spec: HomeSpec, plan: DayPlan, planned: dict[str, Any], now: float, overrides: Overrides | None
) -> dict[str, Any]:
    """The modes and the expiry that go with `planned` set-points. They hold until the slot's end.

    `idle` has the set-points that leave each device to itself, for a pause and for after the expiry.
    """
    end = datetime.fromtimestamp(plan.tariff.slot_end(now) + GRACE_SECONDS, ZoneInfo(plan.tariff.timezone))
    modes = {f"{key}_mode": mode_of(planned[f"{key}_kw"]) for key in _MODES if key in spec.devices()}
    idle = live_set_points(spec, Orders(), None, follow_plan=False)
    control = modes | {"control": "plan", "expires": end.isoformat(), "idle": idle}
    paused, _ = in_force(overrides, spec, now)
    return control | idle | {"control": "paused"} if paused else control


def live_set_points(spec: HomeSpec, orders: Orders, flow: Flow | None, follow_plan: bool) -> dict[str, Any]:
    """The keys of `set_points` that orders replace, and each store's mode.

    A device without an order is left to itself. In a home without sensors it may `follow_plan` instead, but
    not a battery: its inverter does as well as a plan that rests on a forecast.
    """
    values: dict[str, Any] = {} if follow_plan else {"spill_kw": round(orders.spill_kw, 3)}
    if flow:
        values["grid_kw"] = round(flow.net_kw, 3) + 0.0
    for key, device in live_devices(spec).items():
        order = orders.devices.get(key)
        if order is None and follow_plan and not device.follows_meter:
            continue
        (power, _), *levels = device.outputs.set_points.items()
        kw, mode = order or device.idle_order()
        values[power] = None if math.isnan(kw) else round(kw, 3) + 0.0
        for name, sensor in levels:
            level = flow.levels.get(key) if order and flow else getattr(device, "setpoint_c", None)
            values[name] = level and round(level, sensor.decimals)
        if mode:
            values[f"{key}_mode"] = mode
    return values


def discovery(
    spec: HomeSpec, node: str, prefix: str, *, synthetic: bool, live: bool = False
) -> dict[str, dict[str, Any] | None]:
    """Each sensor's config for Home Assistant. None withdraws that of a device which the home lacks."""
    shown = {
        *_HOME_SENSORS,
        *(key for device in spec.devices().values() for key in device.outputs.set_points),
    }
    configs: dict[str, dict[str, Any] | None] = {}
    live_sensors = _LIVE_SENSORS | {f"{key}_mode": sensor for key, sensor in _MODES.items()}
    shown |= {*_LIVE_SENSORS, *(f"{key}_mode" for key in spec.devices())}
    for key, sensor in (SENSORS | (live_sensors if live else {})).items():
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
            config |= {"json_attributes_topic": f"{prefix}/state", "json_attributes_template": _ORDER}
        configs[key] = {field: value for field, value in config.items() if value} if key in shown else None
    return configs


def pause_switch(spec: HomeSpec, node: str, prefix: str, *, synthetic: bool) -> dict[str, Any]:
    """The switch's config. It has no availability, so that a pause is known while the agent is offline."""
    return {
        "name": "Pause",
        "unique_id": f"{node}_pause",
        "command_topic": f"{prefix}/command",
        "payload_on": "pause",
        "payload_off": "resume",
        "state_topic": f"{prefix}/state",
        "value_template": "{{ 'pause' if value_json.control == 'paused' else 'resume' }}",
        "device": _device(spec, node, synthetic),
    }


def _device(spec: HomeSpec, node: str, synthetic: bool) -> dict[str, Any]:
    return {"identifiers": [node], "name": f"Wattmesh {spec.id}" + (" (synthetic data)" if synthetic else "")}
