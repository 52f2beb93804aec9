"""A home's orders and the present figures of its plan, under the keys that MQTT and `health` show."""

import math
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

from wattmesh_agent.devices.kinds import KEYED
from wattmesh_agent.devices.records import Sensor
from wattmesh_agent.live.orders import Orders
from wattmesh_agent.service.store import DayPlan
from wattmesh_agent.spec import HomeSpec

HOME_SENSORS = {
    "grid_kw": Sensor("Planned grid power", "kW", {"grid_kwh": 1, "feed_in_kwh": -1, "sold_kwh": -1}),
    "peer_sale_kw": Sensor("Sale to peers", "kW", {"sold_kwh": 1}),
    "spill_kw": Sensor("Generation to curtail", "kW"),
    "price": Sensor("Price", "WATT/kWh", {"price": 1}, decimals=5),
    "energy_price": Sensor("Grid price", "WATT/kWh", {"energy_price": 1}, decimals=5),
    "bill": Sensor("Last bill", "WATT"),
    "balance": Sensor("Balance", "WATT"),
    "forecast_error_kw": Sensor("Forecast error", "kW"),
    "plan": Sensor("Plan source"),
    "data": Sensor("Data source"),
}


def set_points(spec: HomeSpec, plan: DayPlan, orders: Orders, now: float) -> dict[str, Any]:
    """Charging, heating and import are positive. `idle` leaves each device to itself, as after the expiry."""
    slot, hours = plan.tariff.slot_at(now), plan.tariff.slot_minutes / 60
    state: dict[str, Any] = {"slot_start": plan.starts[slot], "plan": plan.source}
    cleared = {"grid_kw": orders.grid_kw, "price": orders.price}
    absent = {key: each for kind in KEYED for key, each in kind.outputs.set_points.items()}
    for key, sensor in (HOME_SENSORS | absent).items():
        if sensor.columns:
            known = sensor.columns.keys() <= plan.columns.keys()
            planned = sensor.at(plan.columns, slot, hours) if known else None
            state[key] = _rounded(planned if cleared.get(key) is None else cleared[key], sensor.decimals)
    return state | {
        **order_keys(spec, orders),
        "control": orders.control,
        "expires": datetime.fromtimestamp(orders.expires, ZoneInfo(plan.tariff.timezone)).isoformat(),
        "idle": order_keys(spec, Orders(orders.idle)),
    }


def order_keys(spec: HomeSpec, orders: Orders) -> dict[str, Any]:
    values: dict[str, Any] = {"spill_kw": _rounded(orders.spill_kw, 3)}
    for name, device in spec.named().items():
        order = orders.devices.get(name)
        kw, mode = order or device.idle_order()
        level = orders.levels.get(name, device.idle_level) if order else device.idle_level
        for (key, sensor), value in zip(device.outputs.set_points.items(), (kw, level), strict=False):
            values[key] = _rounded(value, sensor.decimals)
        if mode:
            values[f"{name}_mode"] = mode
    return values


def _rounded(value: float | None, decimals: int) -> float | None:
    """Adding zero turns -0.0 into 0.0."""
    return None if value is None or math.isnan(value) else round(value, decimals) + 0.0
