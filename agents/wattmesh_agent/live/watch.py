"""Holds what devices do against their orders, and sensors against each other and the meter.

A doubt that lasts becomes a named fault, and its part is not trusted until the same test passes again. The
devices learn from the readings that are left.
"""

from collections import defaultdict, deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import takewhile

from wattmesh_agent.devices.base import DeviceSpec
from wattmesh_agent.devices.records import SELF_CONSUMPTION, Order, Seen, Situation, Step, mode_of
from wattmesh_agent.live.estimate import Reading
from wattmesh_agent.live.orders import Orders

LASTING_SECONDS = 1200
"""Longer than a slow device takes to follow, or an old value is kept, and well under half an hour."""
SETTLED_SECONDS = 600
"""The time in which a charger or inverter is taken to have reached its power."""
RETRY_SECONDS = 1200
"""A device that has disobeyed is steered again after this, since only an order shows that it is mended."""
FORGOTTEN_SECONDS = 86_400
_TOLERANCE_KW, _TOLERANCE = 0.3, 0.3
"""Two powers agree within this, or this share. A judgement: sensors are read at different moments."""


@dataclass
class _Doubt:
    message: str
    seconds: float = 0.0
    last: float = 0.0


def _differ(one: float, other: float) -> bool:
    return abs(one - other) > max(_TOLERANCE_KW, _TOLERANCE * max(abs(one), abs(other)))


class Watch:
    def __init__(self, devices: Mapping[str, DeviceSpec], orders_at: Callable[[float], Orders]) -> None:
        self._devices, self._orders_at = devices, orders_at
        self.memory: defaultdict[str, dict[str, float]] = defaultdict(dict)
        self._doubts: dict[tuple[str, str], _Doubt] = {}
        """By the device, or none for the meter, and the test."""
        self._readings: deque[Reading] = deque(maxlen=2000)
        self._standing: dict[str, tuple[float, float, float]] = {}
        """For each level: its value, since when it has stood, and by how much it should have moved."""
        self._left_with: dict[str, float] = {}

    @property
    def faults(self) -> dict[tuple[str, str], str]:
        named = {key: each.message for key, each in self._doubts.items() if each.seconds >= LASTING_SECONDS}
        found = {name: device.finding(self.memory[name]) for name, device in self._devices.items()}
        return named | {(name, "learnt"): message for name, message in found.items() if message}

    def failing(self, *tests: str, since: float = 0.0) -> set[str]:
        """Those that have a fault by one of these tests."""
        return {
            name
            for (name, test), doubt in self._doubts.items()
            if test.split()[0] in tests and doubt.seconds >= LASTING_SECONDS and doubt.last >= since
        }

    def check(self, reading: Reading, step: Step) -> Reading:
        """The reading without what cannot be trusted. `step` is the time that it covers."""
        if reading.seconds:
            self._doubts = {
                key: each
                for key, each in self._doubts.items()
                if reading.time - each.last < FORGOTTEN_SECONDS
            }
            self._readings.append(reading)
            for device in self._devices.values():
                self._check_device(device, reading, step)
            self._check_load(reading, step)
        for name, level in reading.levels.items():
            self._standing.setdefault(name, (level or 0.0, reading.time, 0.0))
        blind, backwards = self.failing("level"), self.failing("power")
        return reading._replace(
            grid_kw=None if self.failing("grid") else reading.grid_kw,
            levels={name: level for name, level in reading.levels.items() if name not in blind},
            draws={name: kw for name, kw in reading.draws.items() if name not in backwards},
        )

    def check_meter(self, start: float, end: float, metered_kw: float) -> None:
        """Hold `grid_kw` against the mean power that the billing meter showed."""
        spans = [
            (min(each.time, end) - max(each.time - each.seconds, start), each.grid_kw)
            for each in self._since(start)
        ]
        covered = [(seconds, kw) for seconds, kw in spans if seconds > 0 and kw is not None]
        if (seconds := sum(each for each, _ in covered)) < 0.9 * (end - start):
            return
        sensed = sum(each * kw for each, kw in covered) / seconds
        # A meter may count in coarse steps, so this tests only the sign, and that the sensor moves.
        shown = f"grid_kw was {sensed:.1f} where the meter showed {metered_kw:.1f} kW, so nothing is steered."
        if min(abs(sensed), abs(metered_kw)) > _TOLERANCE_KW / 2:
            self._judge("", "grid sign", sensed * metered_kw < 0, end - start, f"{shown} Reverse its sign.")
            if sensed * metered_kw > 0:
                self._doubts.pop(("", "grid load"), None)
        values = [each.grid_kw for each in self._since(2 * start - end)]
        frozen = len(values) > 1 and len(set(values)) == 1 and metered_kw != 0 and _differ(sensed, metered_kw)
        self._judge("", "grid frozen", frozen, end - start, f"{shown} Its sensor is frozen.")

    def _since(self, start: float) -> list[Reading]:
        return list(takewhile(lambda each: each.time > start, reversed(self._readings)))

    def _check_load(self, reading: Reading, step: Step) -> None:
        """A home's own load is never below zero. Without a sensor for the sun, only the night tells."""
        sun = (
            reading.generation_kw
            if reading.generation_kw is not None
            else 0.0
            if not 3 <= step.clock < 23
            else None
        )
        unsure = any(test == "power" for _, test in self._doubts) or any(
            name not in reading.draws and min(each.flows.values()) < 0 for name, each in self._devices.items()
        )
        if reading.grid_kw is None or sun is None or unsure:
            return
        load = reading.grid_kw + sun - sum(reading.draws.values())
        if load < -_TOLERANCE_KW or (load > 0 and load - 2 * reading.grid_kw < -_TOLERANCE_KW):
            message = (
                f"grid_kw was {reading.grid_kw:.1f}, which leaves a load below zero, so nothing is steered."
            )
            self._judge(
                "", "grid load", load < 0, reading.seconds, f"{message} Check its sign: import is positive."
            )

    def _check_device(self, device: DeviceSpec, reading: Reading, step: Step) -> None:
        name, level = device.name, reading.levels.get(device.name)
        if level is None:
            self._standing.pop(name, None)
            return
        before, since, due = self._standing.get(name, (level, reading.time, 0.0))
        order, earlier = (
            self._orders_at(reading.time - seconds).devices.get(name)
            for seconds in (reading.seconds / 2, max(reading.seconds, SETTLED_SECONDS) - 1)
        )
        now = Situation(before, device.is_plugged(reading.plugged.get(name), step.clock), self.memory[name])
        kw, key = reading.draws.get(name), device.outputs.state
        step = step._replace(rest_kw=(reading.grid_kw or 0.0) - (kw or 0.0))
        was_plugged = len(self._readings) < 2 or self._readings[-2].plugged.get(name, True)
        if not now.plugged or not was_plugged or name not in self._standing:
            if not now.plugged:
                self._left_with.setdefault(name, before)
            self._standing[name] = level, reading.time, 0.0
            return
        if name in self._left_with:
            message = f"{key} is what it was before {name} left. "
            message += "If it was used, that sensor is frozen. It is left to itself."
            self._judge(name, "level trip", level == self._left_with[name], reading.seconds, message)
            if level != self._left_with[name]:
                del self._left_with[name]
        if level != before:
            self._doubts.pop((name, "level"), None)
            if kw is not None and device.full_level and abs(kw) > _TOLERANCE_KW:
                message = f"{name}_kw has the opposite sign of the change in {key}, and is not used."
                self._judge(name, "power", kw * (level - before) < 0, reading.time - since, message)
            since, due = reading.time, 0.0
        elif taken := Order(kw, mode_of(kw)) if kw is not None and device.modes else order:
            if abs(taken.kw) > _TOLERANCE_KW or not device.modes:  # Standby power reaches no store.
                due += (device.run(taken, now, step)[1] or 0.0) - before
            if abs(due) > device.resolution and reading.time - since >= LASTING_SECONDS:
                message = f"{key} stays at {level:g} although it should move. "
                message += f"Check that sensor, and that {name} takes orders. It is left to itself."
                self._doubts.setdefault((name, "level"), _Doubt(message, LASTING_SECONDS)).last = reading.time
        self._standing[name] = level, since, due
        if (name, "power") in self._doubts or name in self.failing("level"):
            return
        if kw is not None and device.modes:
            self._check_obedience(device, order, now, reading, step)
        ordered = None
        if order and earlier and order.mode == earlier.mode != SELF_CONSUMPTION:
            ordered = min(order.kw, earlier.kw, key=abs)
            if device.modes:  # As much of it as the device should have taken.
                ordered = device.run(order._replace(kw=ordered), now._replace(memory={}), step)[0]
        device.learn(self.memory[name], Seen(step.hours, before, level, kw, ordered, reading.outdoor_c))

    def _check_obedience(
        self, device: DeviceSpec, order: Order | None, now: Situation, reading: Reading, step: Step
    ) -> None:
        name, kw, grid_kw = device.name, reading.draws[device.name], reading.grid_kw or 0.0
        if Orders({name: order} if order else {}).leaves_to_meter(device):
            # It must not make the meter's reading larger, whichever way that points.
            wrong, mode = kw * grid_kw > 0 and min(abs(kw), abs(grid_kw)) > _TOLERANCE_KW, SELF_CONSUMPTION
            if any(not each for each, _ in self._doubts) or abs(kw) < _TOLERANCE_KW:
                return
        elif order:
            expected, mode = device.run(order, now, step)[0], order.mode or ""
            slow = kw < expected > 0 and (kw > _TOLERANCE_KW or device.is_tapering(reading.levels[name] or 0))
            wrong = _differ(kw, expected) and not slow
            # Where it would have done the same by itself, nothing is proven.
            same = not _differ(kw, device.run(None, now, step)[0])
            named = name in self.failing("order")
            if named and same and not wrong and (abs(kw) < _TOLERANCE_KW or device.follows_meter):
                return
        else:
            return
        message = f"{name} does not follow its orders: it draws {kw:.1f} kW in {mode}. Check its link."
        self._judge(name, f"order {mode}", wrong, reading.seconds, message)

    def _judge(self, name: str, test: str, wrong: bool, seconds: float, message: str) -> None:
        """One reading alone names no fault. The first wording stays, so that the log is not flooded."""
        if wrong:
            doubt = self._doubts.setdefault((name, test), _Doubt(message))
            doubt.seconds, doubt.last = (
                doubt.seconds + min(seconds, LASTING_SECONDS / 2),
                self._readings[-1].time,
            )
        else:
            self._doubts.pop((name, test), None)
