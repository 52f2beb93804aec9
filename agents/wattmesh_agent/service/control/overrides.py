"""The owner's say over the live market: a pause, or an order of their own for one device."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from wattmesh_agent.devices.base import Order
from wattmesh_agent.devices.battery import CHARGE, DISCHARGE, SELF_CONSUMPTION, StorageSpec
from wattmesh_agent.live.physics import live_devices
from wattmesh_agent.service.store import Overrides
from wattmesh_agent.spec import HomeSpec
from wattmesh_core.service.state import File


class Command(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    do: Literal["pause", "resume", "self_consumption", "hold", "charge", "discharge"]
    device: str = "battery"
    kw: float | None = Field(default=None, gt=0)
    minutes: float | None = Field(default=None, gt=0, le=1e6)


def parse_command(payload: bytes) -> Command:
    """From JSON, or from a bare word such as `pause`. Raises ValueError, with the fix."""
    text = payload[:1000].decode("utf-8-sig", errors="replace").strip().lower()
    try:
        return Command.model_validate_json(text) if text[:1] == "{" else Command.model_validate({"do": text})
    except ValidationError as error:
        problem = error.errors()[0]
        raise ValueError("".join(f"{key}: " for key in problem["loc"]) + problem["msg"]) from None


def carry_out(command: Command, spec: HomeSpec, file: File[Overrides], now: float) -> None:
    """Store a command, so that it outlasts a restart. `resume` ends the pause and every order."""
    if command.do == "resume":  # Without reading the file, so that it also mends a damaged one.
        file.save(Overrides())
        return
    stored, until = file.load() or Overrides(), command.minutes and now + 60 * command.minutes
    if command.do == "pause":
        stored.paused, stored.paused_until = True, until
    elif in_force(stored, spec, now)[0]:
        raise ValueError("the home is paused, so no device takes an order. Resume first")
    else:
        stored.orders[command.device] = _order(command, spec), until
    file.save(stored)


def in_force(stored: Overrides | None, spec: HomeSpec, now: float) -> tuple[bool, dict[str, Order | None]]:
    """Whether the home is paused, and the devices that the market must leave alone, with their orders."""
    stored, devices = stored or Overrides(), live_devices(spec)
    if stored.paused and (stored.paused_until is None or now < stored.paused_until):
        return True, dict.fromkeys(devices)
    lasting = {key: order for key, (order, until) in stored.orders.items() if until is None or now < until}
    return False, {key: order for key, order in lasting.items() if key in devices}


def _order(command: Command, spec: HomeSpec) -> Order:
    stores = {key: device for key, device in spec.devices().items() if isinstance(device, StorageSpec)}
    if command.device not in stores:
        raise ValueError(f"no {command.device} here takes a mode. These do: {', '.join(stores) or 'none'}")
    store = stores[command.device]
    if command.do == SELF_CONSUMPTION and not store.follows_meter:
        raise ValueError(f"{command.device} has no self-consumption. Use charge, hold or discharge")
    most = {CHARGE: store.charge_kw, DISCHARGE: store.discharge_kw}.get(command.do, 0.0)
    if command.do in (CHARGE, DISCHARGE) and not most:
        raise ValueError(f"{command.device}.{command.do}_kw is 0, so it cannot {command.do}. Use hold")
    least = getattr(store, "min_charge_kw", 0.0) if command.do == CHARGE else 0.0
    kw = min(max(command.kw or most, least), most)
    return Order(-kw if command.do == DISCHARGE else kw, command.do)
