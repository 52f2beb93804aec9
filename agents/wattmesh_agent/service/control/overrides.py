"""The owner's say over the live market: a pause, or an order of their own for one device."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from wattmesh_agent.devices.base import DeviceSpec
from wattmesh_agent.live.orders import Overrides
from wattmesh_agent.spec import HomeSpec
from wattmesh_core.service.state import File


class Command(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    do: Literal["pause", "resume", "self_consumption", "hold", "charge", "discharge"]
    device: str | None = None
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
    elif stored.is_paused(now):
        raise ValueError("the home is paused, so no device takes an order. Resume first")
    else:
        device = _device(command, spec)
        stored.orders[device.name] = device.command(command.do, command.kw), until
    file.save(stored)


def _device(command: Command, spec: HomeSpec) -> DeviceSpec:
    """Without a name, a command is for the first device that follows the meter."""
    able = {name: device for name, device in spec.named().items() if device.modes}
    name = command.device or next((name for name, device in able.items() if device.follows_meter), None)
    if name not in able:
        fault = f"no {name} here takes a mode" if name else "name the device that is to take this mode"
        raise ValueError(f"{fault}. These do: {', '.join(able) or 'none'}")
    if command.do not in able[name].modes:
        raise ValueError(f"{name} has no {command.do.replace('_', '-')}. Use {' or '.join(able[name].modes)}")
    return able[name]
