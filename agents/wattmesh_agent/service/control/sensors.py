"""A home's live readings, from MQTT or a file: the meter's power, and each device's level and power."""

import json
import math
import re
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

from wattmesh_agent.devices.base import DeviceSpec
from wattmesh_agent.devices.kinds import KEYED
from wattmesh_agent.live.estimate import STALE_SECONDS, Reading
from wattmesh_agent.live.physics import live_devices
from wattmesh_agent.service.config import HomeConfig
from wattmesh_core.market.clearing import INTERVAL
from wattmesh_core.reading.stamps import parse_stamp
from wattmesh_core.reading.words import quote, suggestion
from wattmesh_core.service.health import Fault

_LONGEST_MESSAGE = 10_000
_CLOCK_TOLERANCE = 60
_POWER_MARGIN = 1.5
"""A fuse carries more than its rating for a while."""
_IDLE_INVERTER_KW = 0.2
_PLUG = {"true": 1.0, "on": 1.0, "1": 1.0, "false": 0.0, "off": 0.0, "0": 0.0}


def keys_of(devices: Iterable[DeviceSpec]) -> Iterator[str]:
    yield from ("time", "grid_kw", "generation_kw", "outdoor_c")
    for device in devices:
        endings = ["kw", *["plugged"] * device.has_plug, *["percent"] * bool(device.full_level)]
        yield from filter(None, (device.outputs.state, *(f"{device.name}_{each}" for each in endings)))


class Sensors:
    """Each value counts for a quarter of an hour. A stale or impossible one is named, and not used."""

    def __init__(self, config: HomeConfig) -> None:
        self._devices, most = live_devices(config.home), _POWER_MARGIN * config.connection_kw
        self._path = config.path(config.sensors.file) if config.sensors and config.sensors.file else None
        self._states = {each.outputs.state: key for key, each in self._devices.items() if each.outputs.state}
        self._ranges = {
            **{f"{key}_kw": (-most, most) for key in ("grid", *self._devices)},
            **{state: self._devices[key].level_range() for state, key in self._states.items()},
            "generation_kw": (-_IDLE_INVERTER_KW, most),
            "outdoor_c": (-60, 60),
            **{f"{key}_plugged": (0, 1) for key, device in self._devices.items() if device.has_plug},
        }
        self.keys = list(dict.fromkeys(keys_of([*self._devices.values(), *KEYED])))
        self._messages: deque[tuple[bytes, float | None]] = deque(maxlen=1000)
        self._values: dict[str, tuple[float, float]] = {}
        self._faults: dict[str, str] = {}
        self._faulty_at: dict[str, float] = {}
        self._newest, self._file_version = -math.inf, (0, 0)
        self.fault = Fault("The live readings are complete.")

    def take(self, payload: bytes, arrival: float | None) -> None:
        """Queue a message, from any thread. `arrival` is None if it may have been sent at any time."""
        self._messages.append((payload, arrival))

    def readings(self, now: float) -> list[Reading]:
        """Those that have come since the last call."""
        self._read_file(now)
        found = []
        while self._messages:
            try:
                found += self._reading(*self._messages.popleft(), now)
                self._faults.pop("message", None)
            except ValueError as error:
                self._faults["message"] = f"A message of live readings was ignored: {error}."
        for name, time in list(self._faulty_at.items()):
            if now - time > STALE_SECONDS:  # Its sender has stopped sending it.
                self._faults.pop(name, None)
                del self._faulty_at[name]
        stale = [name for name in ("grid_kw", *self._states) if self._value(name, now) is None]
        problems = list(self._faults.values())
        if stale:
            steered = "nothing is steered" if "grid_kw" in stale else "that device is left to itself"
            problems.append(f"No reading of {' or '.join(stale)} is under 15 minutes old, so {steered}.")
        if problems:
            self.fault.report(" ".join(problems))
        else:
            self.fault.clear()
        return found

    def _read_file(self, now: float) -> None:
        if self._path is None:
            return
        try:
            stat = self._path.stat()
            self._faults.pop("file", None)
            if (stat.st_mtime_ns, stat.st_size) != self._file_version:
                # What the file held at the agent's start is as old as the file.
                arrival = now if any(self._file_version) else min(stat.st_mtime, now)
                with self._path.open("rb") as file:
                    self.take(file.read(_LONGEST_MESSAGE), arrival)
                self._file_version = stat.st_mtime_ns, stat.st_size
        except OSError as error:
            self._faults["file"] = f"{self._path}: cannot be read ({error.strerror}). See sensors.file."

    def _reading(self, payload: bytes, arrival: float | None, now: float) -> list[Reading]:
        """Only a message with a new `grid_kw` makes one. Other values wait for the next."""
        message = _parse(payload, self.keys)
        time = _time_of(message.pop("time"), now) if "time" in message else arrival
        if time is None or now - time > STALE_SECONDS or time < self._newest <= now:
            return []
        before, self._newest = self._values.get("grid_kw", (time - INTERVAL, 0))[0], time
        for name, raw in message.items():
            self._store(name, raw, time)
        if self._values.get("grid_kw", (None,))[0] != time or before == time:
            return []
        value = {name: found for name in self._ranges if (found := self._value(name, time)) is not None}
        draws = {
            # A set-point is negative while a device cools, and a sensor may follow that.
            key: kw if min(device.flows.values()) < 0 else abs(kw)
            for key, device in self._devices.items()
            if (kw := value.get(f"{key}_kw")) is not None
        }
        levels = {key: value[state] for state, key in self._states.items() if state in value}
        plugged = {key: bool(value[name]) for key in self._devices if (name := f"{key}_plugged") in value}
        seconds = time - before if 0 < time - before <= STALE_SECONDS else INTERVAL
        return [
            Reading(
                time,
                seconds,
                value["grid_kw"],
                draws,
                levels,
                value.get("generation_kw"),
                value.get("outdoor_c"),
                plugged,
            )
        ]

    def _store(self, given: str, raw: object, time: float) -> None:
        name, number = re.sub("_percent$", "_kwh", given), math.nan
        if name not in self._ranges:
            return  # Of a device that this home lacks.
        with suppress(ValueError, KeyError):
            number = _PLUG[str(raw).lower()] if name.endswith("_plugged") else float(str(raw))
        lowest, highest = (0, 100) if name != given else self._ranges[name]
        if not lowest <= number <= highest:
            wanted = (
                "true or false" if name.endswith("_plugged") else f"a number from {lowest:g} to {highest:g}"
            )
            # The first wrong value stands for the rest, so that the log is not flooded.
            self._faults.setdefault(name, f"{given} was {quote(str(raw))}, and is not used. Send {wanted}.")
            self._faulty_at[name] = time
            return
        if name != given:
            number *= (self._devices[self._states[name]].full_level or 0) / 100
        self._faults.pop(name, None)
        self._values[name] = time, max(number, 0) if name == "generation_kw" else number

    def _value(self, name: str, now: float) -> float | None:
        time, value = self._values.get(name, (-math.inf, 0))
        return value if abs(now - time) <= STALE_SECONDS else None


def _parse(payload: bytes, keys: list[str]) -> dict[str, Any]:
    message = None
    with suppress(ValueError, RecursionError):
        message = json.loads(payload[:_LONGEST_MESSAGE])
    if not isinstance(message, dict):
        raise ValueError('it must be JSON such as {"grid_kw": 0.4, "battery_percent": 55}')
    for key in message.keys() - keys:
        raise ValueError(f"the key {quote(key)} is unknown.{suggestion(key, keys)} See docs/member/live.md")
    return {key: value for key, value in message.items() if value is not None}


def _time_of(text: object, now: float) -> float:
    stamp = parse_stamp(str(text), "day-first")
    if stamp.tzinfo is None:
        raise ValueError("its time has no offset. Write it like 2025-07-01T13:00+02:00")
    if stamp.timestamp() > now + _CLOCK_TOLERANCE:
        raise ValueError("its time lies in the future. Check the clocks of both devices")
    return min(stamp.timestamp(), now)
