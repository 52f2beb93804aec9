"""What the home should do now, and how Home Assistant is told to show it."""

from typing import Any, NamedTuple

from wattmesh_agent.service.store import DayPlan
from wattmesh_agent.spec import HomeSpec


class Sensor(NamedTuple):
    name: str
    unit: str | None = None
    device_class: str | None = None
    needs: str | None = None
    """The key of the device that the home must have."""


SENSORS = {
    "grid_kw": Sensor("Planned grid power", "kW", "power"),
    "peer_sale_kw": Sensor("Sale to peers", "kW", "power"),
    "spill_kw": Sensor("Generation to curtail", "kW", "power"),
    "battery_kw": Sensor("Battery set-point", "kW", "power", "battery"),
    "ev_kw": Sensor("Car set-point", "kW", "power", "ev"),
    "hvac_kw": Sensor("Heat pump power", "kW", "power", "hvac"),
    "indoor_c": Sensor("Indoor set-point", "°C", "temperature", "hvac"),
    "shiftable_kw": Sensor("Shiftable load", "kW", "power", "shiftable"),
    "curtailable_kw": Sensor("Curtailable load", "kW", "power", "curtailable"),
    "price": Sensor("Price", "WATT/kWh"),
    "energy_price": Sensor("Grid price", "WATT/kWh"),
    "bill": Sensor("Last bill", "WATT"),
    "balance": Sensor("Balance", "WATT"),
    "forecast_error_kw": Sensor("Forecast error", "kW", "power"),
    "plan": Sensor("Plan source"),
    "data": Sensor("Data source"),
}


def set_points(plan: DayPlan, now: float) -> dict[str, Any]:
    """Power is the slot's mean; charging, heating and import are positive."""
    slot = int((now - plan.offer.start) // (60 * plan.offer.slot_minutes))
    at = {name: values[slot] for name, values in plan.columns.items()}
    energy = {
        "grid_kw": at["grid_kwh"] - at["feed_in_kwh"] - at["sold_kwh"],
        "peer_sale_kw": at["sold_kwh"],
        "spill_kw": at["spilled_kwh"],
        "battery_kw": at["battery_charge_kwh"] - at["battery_discharge_kwh"],
        "ev_kw": at["ev_charge_kwh"] - at["ev_discharge_kwh"],
        "hvac_kw": at["heat_kwh"] - at["cool_kwh"],
        "shiftable_kw": at["shiftable_kwh"],
        "curtailable_kw": at["curtailable_kwh"],
    }
    return {
        "slot_start": plan.starts[slot],
        "plan": plan.source,
        **{name: round(kwh * 60 / plan.offer.slot_minutes, 3) + 0.0 for name, kwh in energy.items()},
        "indoor_c": round(at["indoor_c"], 1) if "indoor_c" in at else None,
        **{name: round(at[name], 5) for name in ("price", "energy_price")},
    }


def discovery(spec: HomeSpec, node: str, prefix: str, *, synthetic: bool) -> dict[str, dict[str, Any] | None]:
    """Each sensor's config. None withdraws the sensor of a device that the home does not have."""
    name = f"Wattmesh {spec.id}" + (" (synthetic data)" if synthetic else "")
    configs: dict[str, dict[str, Any] | None] = {}
    for key, sensor in SENSORS.items():
        config = {
            "name": sensor.name,
            "unique_id": f"{node}_{key}",
            "state_topic": f"{prefix}/state",
            "value_template": f"{{{{ value_json.{key} }}}}",
            "availability_topic": f"{prefix}/availability",
            "unit_of_measurement": sensor.unit,
            "device_class": sensor.device_class,
            "state_class": "measurement" if sensor.unit else None,
            "device": {"identifiers": [node], "name": name},
        }
        present = sensor.needs is None or getattr(spec, sensor.needs)
        configs[key] = {field: value for field, value in config.items() if value} if present else None
    return configs
