"""What the home should do now, and how Home Assistant is told to show it."""

from typing import Any

from wattmesh_agent.devices.base import Sensor
from wattmesh_agent.service.store import DayPlan
from wattmesh_agent.spec import OUTPUTS, HomeSpec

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
SENSORS = _HOME_SENSORS | {key: sensor for outputs in OUTPUTS for key, sensor in outputs.set_points.items()}


def set_points(plan: DayPlan, now: float) -> dict[str, Any]:
    """The plan's values now. Power is the slot's mean; charging, heating and import are positive."""
    slot = int((now - plan.offer.start) // (60 * plan.offer.slot_minutes))

    def value(sensor: Sensor) -> float | None:
        # A plan lacks the level of an absent device, and all columns of one that a later release added.
        if not sensor.columns.keys() <= plan.columns.keys():
            return 0.0 if sensor.unit == "kW" else None
        total = sum(sign * plan.columns[name][slot] for name, sign in sensor.columns.items())
        if sensor.unit == "kW":
            total = total * 60 / plan.offer.slot_minutes
        return round(total, sensor.decimals) + 0.0

    values = {key: value(sensor) for key, sensor in SENSORS.items() if sensor.columns}
    return {"slot_start": plan.starts[slot], "plan": plan.source, **values}


def discovery(spec: HomeSpec, node: str, prefix: str, *, synthetic: bool) -> dict[str, dict[str, Any] | None]:
    """Each sensor's config for Home Assistant. None withdraws that of a device which the home lacks."""
    name = f"Wattmesh {spec.id}" + (" (synthetic data)" if synthetic else "")
    shown = {
        *_HOME_SENSORS,
        *(key for device in spec.devices().values() for key in device.outputs.set_points),
    }
    configs: dict[str, dict[str, Any] | None] = {}
    for key, sensor in SENSORS.items():
        config = {
            "name": sensor.name,
            "unique_id": f"{node}_{key}",
            "state_topic": f"{prefix}/state",
            "value_template": f"{{{{ value_json.{key} }}}}",
            "availability_topic": f"{prefix}/availability",
            "unit_of_measurement": sensor.unit,
            "device_class": _DEVICE_CLASSES.get(sensor.unit or ""),
            "state_class": "measurement" if sensor.unit else None,
            "device": {"identifiers": [node], "name": name},
        }
        configs[key] = {field: value for field, value in config.items() if value} if key in shown else None
    return configs
