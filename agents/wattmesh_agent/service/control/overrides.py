"""The owner's say over the live market: a pause, or an order of their own for one device."""

import re
from contextlib import suppress
from datetime import datetime, time, timedelta
from typing import Literal
from zoneinfo import ZoneInfo

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from wattmesh_agent.devices.base import DeviceSpec
from wattmesh_agent.live.orders import Overrides
from wattmesh_agent.spec import HomeSpec
from wattmesh_core.errors import InputError
from wattmesh_core.reading.stamps import parse_stamp
from wattmesh_core.service.state import File

_WORDS = (
    r"(?P<do>away)(?: +(?:until +)?(?P<until>.+))?",
    r"(?P<do>target) +(?P<device>[a-z]\w*)"
    r"(?: +(?:(?P<percent>[\d.]+) *%|(?P<kwh>[\d.]+) *kwh))?(?: +(?:by +)?(?P<until>.+))?",
)


class Command(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    do: Literal["pause", "resume", "target", "away", "self_consumption", "hold", "charge", "discharge"]
    device: str | None = None
    kw: float | None = Field(default=None, gt=0)
    minutes: float | None = Field(default=None, gt=0, le=1e6)
    kwh: float | None = Field(default=None, ge=0)
    percent: float | None = Field(default=None, ge=0, le=100)
    until: str | None = None
    """The time of a target, or of the owner's return. Without it, that wish ends."""


def parse_command(payload: bytes) -> Command:
    """From JSON, or from words such as `pause`, `away 2025-08-17` or `target van 80 % by 6:30`."""
    text = payload[:1000].decode("utf-8-sig", errors="replace").strip().lower()
    try:
        if text[:1] == "{":
            return Command.model_validate_json(text)
        words = next(filter(None, (re.fullmatch(pattern, text) for pattern in _WORDS)), None)
        return Command.model_validate(words.groupdict() if words else {"do": text})
    except ValidationError as error:
        problem = error.errors()[0]
        raise ValueError("".join(f"{key}: " for key in problem["loc"]) + problem["msg"]) from None


def carry_out(command: Command, spec: HomeSpec, file: File[Overrides], now: float, zone: ZoneInfo) -> None:
    """Store a command, so that it outlasts a restart. `resume` ends the pause and every order."""
    if command.do == "resume":
        wishes = Overrides()
        with suppress(InputError):  # So it also mends a damaged file.
            wishes = file.load() or wishes
        file.save(Overrides(targets=wishes.targets, away_until=wishes.away_until))
        return
    stored, until = file.load() or Overrides(), command.minutes and now + 60 * command.minutes
    if command.do == "pause":
        stored.paused, stored.paused_until = True, until
    elif command.do == "away":
        stored.away_until = _time_of(command.until, now, zone) if command.until else None
    elif command.do == "target":
        _set_target(stored, command, spec, _time_of(command.until, now, zone) if command.until else None)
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


def _set_target(stored: Overrides, command: Command, spec: HomeSpec, until: float | None) -> None:
    able = {name: full for name, each in spec.named().items() if each.has_plug and (full := each.full_level)}
    name = command.device or (next(iter(able)) if len(able) == 1 else "")
    if name not in able:
        raise ValueError(f"name a device that takes a target. These do: {', '.join(able) or 'none'}")
    given = [
        kwh
        for kwh in (command.kwh, command.percent and command.percent * able[name] / 100)
        if kwh is not None
    ]
    if given and not until:
        raise ValueError("a target needs its time, such as 6:30. To end one, give neither")
    if len(given) > 1 or max(given, default=0) > able[name]:
        raise ValueError(f"give either per cent, or at most the {able[name]:g} kWh that {name} holds")
    stored.targets.pop(name, None)
    if until:
        stored.targets[name] = [*given, able[name]][0], until


def _time_of(text: str, now: float, zone: ZoneInfo) -> float:
    """A date, a date and time, or the next time that the clock shows this."""
    today = datetime.fromtimestamp(now, zone)
    if clock := re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)", text.strip()):
        stamp = datetime.combine(today, time(int(clock[1]), int(clock[2])), zone)
        return (stamp + timedelta(stamp <= today)).timestamp()
    stamp = parse_stamp(text.upper(), "day-first")
    if (found := stamp.replace(tzinfo=stamp.tzinfo or zone).timestamp()) <= now:
        raise ValueError(
            f"{text} has passed. Give a time to come, such as 6:30 or {today.date() + timedelta(7)}"
        )
    return found
