"""What a device declares besides its equations: settings, plan columns, state, set-points and orders."""

import math
import re
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from functools import cached_property
from typing import Annotated, Any, ClassVar, NamedTuple, Self, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from wattmesh_agent.devices.part import Part
from wattmesh_core.day import Forecast, Slots, Vector
from wattmesh_core.reading.words import suggestion

SELF_CONSUMPTION, HOLD, CHARGE, DISCHARGE = MODES = ("self_consumption", "hold", "charge", "discharge")
NEGLIGIBLE_KW = 0.02
"""About what an inverter's own meter can resolve."""
_BOUNDS = {"kW": (0, 10_000), "kWh": (0, 100_000), "°C": (-50, 60), "money": (0, 1e9)}


def _refuse_yes_or_no(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("write a number, not true or false")
    return value


def _check_window(hours: tuple[float, float]) -> tuple[float, float]:
    if not all(0 <= hour <= 24 for hour in hours):
        raise ValueError("hours run from 0 to 24; write a window over midnight as, say, [22, 6]")
    return hours


def _check_name(name: str) -> str:
    if not re.fullmatch(r"[a-z][a-z0-9_]{0,29}", name):
        raise ValueError(
            "a name becomes part of columns and MQTT keys. Use up to 30 of a to z, digits and _, "
            "starting with a letter, such as blue_van"
        )
    return name


Amount = TypeVar("Amount", float, Vector)
Number = Annotated[float, BeforeValidator(_refuse_yes_or_no)]
Hours = Annotated[tuple[Number, Number], AfterValidator(_check_window)]
"""Local hours `a <= h < b`, which may wrap midnight."""


def setting(default: object, unit: str, description: str, **checks: Any) -> Any:
    """A key of a scenario, for validation and the reference page. Common units bring their own bounds."""
    lowest, highest = _BOUNDS.get(unit.partition("/(")[0], (None, None))
    checks = {"ge": lowest, "le": highest} | checks
    return Field(default, description=description, json_schema_extra={"unit": unit}, **checks)


class Sensor(NamedTuple):
    """A value that the agent publishes. A set-point is the sum of plan `columns`, each times its sign."""

    name: str
    unit: str | None = None
    columns: Mapping[str, int] = {}
    decimals: int = 3

    def at(self, plan: Mapping[str, Sequence[float] | Vector], slot: int, hours: float) -> float:
        """Its value in a plan's slot. A power is the mean."""
        total = sum(sign * float(plan[name][slot]) for name, sign in self.columns.items())
        return total / hours if self.unit == "kW" else total


class DeviceChart(NamedTuple):
    """The report's chart of a kind's flows. `series` names them in report.json."""

    series: str
    title: str
    if_unused: str


class Outputs(NamedTuple):
    """The names under which a device appears in results, stored state and MQTT. Once released, they stay."""

    flows: Mapping[str, int]
    """Plan columns of kWh in the slot: 1 where the device draws them, -1 where it supplies them."""
    set_points: Mapping[str, Sensor]
    """First its power, and then the level that it should reach, if it is steered by that."""
    level: str | None = None
    """The plan column of the device's state variable, at each slot's end."""
    state: str | None = None
    """The key of its level in live readings, and in the `HomeState` that is carried to the next day."""

    @property
    def power(self) -> Sensor:
        return next(iter(self.set_points.values()))


class Order(NamedTuple):
    """What a device is asked to do: its first set-point, in kW, and for storage a mode."""

    kw: float
    mode: str | None = None


def mode_of(kw: float) -> str:
    return HOLD if abs(kw) < NEGLIGIBLE_KW else CHARGE if kw > 0 else DISCHARGE


class Situation(NamedTuple):
    """A device as it is now."""

    level: float | None
    plugged: bool | None = None
    """Whether it is plugged in. None goes by its usual hours."""
    memory: Mapping[str, float] = {}
    """What it has learnt."""
    target: tuple[float, float] | None = None
    """The owner's one-off wish: a level, and its Unix time."""
    most_kw: float = math.inf
    """What the home's connection usually has to spare. Without it, a device plans with no margin."""


class Seen(NamedTuple):
    """What a device's sensors showed between two readings."""

    hours: float
    before: float
    after: float
    kw: float | None
    ordered_kw: float | None
    """None unless that order had stood for long enough to be followed."""
    outdoor_c: float | None


class Step(NamedTuple):
    """A stretch of time within one slot, and what surrounds a device in it."""

    clock: float
    """The slot's start as a local hour."""
    hours: float
    rates: Mapping[str, float]
    """The forecast's columns as they really are: energy as kW, and temperatures as they are."""
    rest_kw: float = 0.0
    """What the rest of the home draws. Below zero, its surplus."""
    inverter_kw: float = math.inf
    """What an inverter that it shares with the panels can still supply."""
    scarce: bool = False
    """Whether the feeder is full, so that only what cannot wait should run."""
    start: datetime = datetime.fromtimestamp(0, UTC)
    """In local time. Only simulated hardware needs it."""

    def later(self, hours: float) -> "Step":
        moved = datetime.fromtimestamp(self.start.timestamp() + 3600 * hours, self.start.tzinfo)
        return self._replace(start=moved)


class Spec(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Faults(Spec):
    """How simulated hardware misbehaves. They stand under `actual`, beside any of the device's own keys."""

    delay_minutes: Number = setting(0.0, "minutes", "Each order takes effect so much later.", ge=0, le=60)
    ignores_orders: bool = setting(False, "", "It acts as it would without Wattmesh.")
    frozen_level: bool = setting(False, "", "Its level's sensor keeps one value.")
    reversed_power: bool = setting(False, "", "Its power's sensor has the wrong sign.")
    faulty_hours: Hours = setting((0.0, 24.0), "local hours", "When those three faults hold.")
    taper_from: Number = setting(
        1.0, "fraction", "Above this charge, charging slows evenly to a tenth of its power.", ge=0, le=1
    )
    sessions: str | None = setting(None, "", "A CSV file of a car's real sessions, in place of `away`.")
    driver: str | None = setting(None, "", "Whose sessions, if the file has several drivers'.")


class DeviceSpec(Spec):
    """One device of one home. Its fields are its keys in a scenario."""

    kind: str
    name: Annotated[str, AfterValidator(_check_name)] = Field(
        default_factory=lambda keys: keys.get("kind", "")
    )
    actual: dict[str, Any] | None = None
    """Only simulated hardware reads it."""

    noun: ClassVar[str]
    flows: ClassVar[Mapping[str, int]]
    """Its part's columns of kWh in the slot: 1 where it draws them, and -1 for `discharge_kwh`."""
    level: ClassVar[str | None] = None
    """Its part's column for what a sensor shows of its state: `level_kwh`, or `c` for a temperature."""
    series: ClassVar[str | None] = None
    """The forecast column of which it is a part. Without one, it draws on top of the forecast load."""
    chart: ClassVar[DeviceChart | None] = None
    modes: ClassVar[tuple[str, ...]] = ()
    """Those that its orders name. With `SELF_CONSUMPTION`, it answers the meter when left alone."""
    has_plug: ClassVar[bool] = False
    rank: ClassVar[int] = 2
    """Where the connection cannot serve all devices, the lowest ranks are served first."""

    @model_validator(mode="after")
    def _check_actual(self) -> Self:
        if self.actual:
            known = [
                *Faults.model_fields,
                *(key for key in type(self).model_fields if key not in DeviceSpec.model_fields),
            ]
            for key in (key for key in self.actual if key not in known):
                raise ValueError(f"actual.{key} is unknown.{suggestion(key, known)} Use {', '.join(known)}")
            try:
                spec, faults = self.as_built()
            except ValidationError as error:
                fault = error.errors()[0]
                raise ValueError(f"{'.'.join(map(str, ('actual', *fault['loc'])))}: {fault['msg']}") from None
            self.actual.update({key: (dict(spec) | dict(faults))[key] for key in self.actual})
        return self

    def as_built(self) -> tuple[Self, Faults]:
        """The settings of the real device, and its faults."""
        keys = self.model_dump(exclude={"actual"}) | (self.actual or {})
        faults = Faults.model_validate({key: keys.pop(key) for key in Faults.model_fields if key in keys})
        return self.model_validate(keys), faults

    def as_in_old_files(self) -> tuple[Self, str | None]:
        """What it meant in version 1 of scenarios and up to version 2 of home.yaml, with a warning."""
        return self, None

    @property
    def title(self) -> str:
        return self.noun if self.name == self.kind else self.name.replace("_", " ").capitalize()

    @property
    def follows_meter(self) -> bool:
        return SELF_CONSUMPTION in self.modes

    def column(self, own: str) -> str:
        """The plan column for one of its part's."""
        return f"{self.name}_{own}"

    @cached_property
    def outputs(self) -> Outputs:
        flows = {self.column(own): sign for own, sign in self.flows.items()}
        level = self.level and self.column(self.level)
        state = f"{self.name}_kwh" if self.level == "level_kwh" else level
        return Outputs(flows, self.set_points(flows), level, state)

    def set_points(self, flows: Mapping[str, int]) -> dict[str, Sensor]:
        return {f"{self.name}_kw": Sensor(f"{self.title} set-point", "kW", flows)}

    @abstractmethod
    def part(self, slots: Slots, forecast: Forecast, carried: float | None) -> Part:
        """The device's equations for these slots. Its level starts at `carried`, or else as configured."""

    def needed_series(self) -> Mapping[str, float]:
        """The forecast columns that it cannot do without, each with the value that an agent falls back on."""
        return {}

    def live_part(self, slots: Slots, forecast: Forecast, now: Situation) -> Part:
        """The equations for rolling slots, from the device's measured state."""
        return self.part(slots, forecast, now.level)

    def order(self, kw: float, least_kw: float, now: Situation, step: Step) -> Order:
        """The order nearest to a planned power. At any price the device would want `least_kw`."""
        return Order(kw)

    def most_kw(self, memory: Mapping[str, float]) -> float:
        """The most that it draws on top of the forecast load."""
        return 0.0 if self.series else float(getattr(self, "max_kw", math.inf))

    def peak_kw(self, order: Order | None, now: Situation, step: Step) -> float:
        """The most that it may draw under an order."""
        return self.run(order, now, step)[0]

    def capped(self, order: Order | None, kw: float, now: Situation, step: Step) -> Order:
        """An order in place of one that draws more than `kw`, or that supplies more than a negative `kw`."""
        return Order(kw, mode_of(kw) if self.modes else None)

    def command(self, mode: str, kw: float | None) -> Order:
        """The owner's own order, in one of its `modes`. Raises ValueError, with the fix."""
        return Order(0.0, mode)

    def idle_order(self) -> Order:
        """The order that leaves the device to itself. NaN leaves it to choose its power."""
        return Order(math.nan)

    def run(self, order: Order | None, now: Situation, step: Step) -> tuple[float, float | None]:
        """The kW that the device draws in a step, and its level afterwards. Without an order it acts alone.

        A kind that gives no such rule works in studies. Replays and agents refuse it.
        """
        raise NotImplementedError

    def discomfort(self, kw: float, level: float | None, step: Step) -> float:
        """The model's cost for a step that `run` has given."""
        return 0.0

    def is_plugged(self, sensed: bool | None, clock: float) -> bool:
        return True

    def is_tapering(self, level: float) -> bool:
        """Whether it may rightly draw less than it is told at this level."""
        return False

    def learn(self, memory: dict[str, float], seen: Seen) -> None:
        """Add to what it knows of the real device."""
        return None

    def learnt(self, memory: Mapping[str, float]) -> Self:
        """With the settings that it has learnt."""
        return self

    def finding(self, memory: Mapping[str, float]) -> str | None:
        """What it has learnt that the owner should hear."""
        return None

    def when_away(self) -> Self:
        """With the comfort that an empty home needs."""
        return self

    def usual(self, rates: Mapping[str, Amount]) -> Amount:
        """Its part of `series`."""
        return 0 * rates["inflexible_kwh"]

    def ideal(self) -> Self:
        """As it is in the yardstick that knows the future."""
        return self

    @property
    def start_level(self) -> float | None:
        return None

    @property
    def idle_level(self) -> float | None:
        """The level that it holds when left to itself."""
        return None

    @property
    def full_level(self) -> float | None:
        """What a sensor shows as 100 %."""
        return None

    @property
    def resolution(self) -> float:
        """A change of level that any working sensor shows."""
        return math.inf

    @property
    def hold_seconds(self) -> float:
        """How long it must keep an order."""
        return 0.0

    def level_range(self) -> tuple[float, float]:
        """The levels that a sensor can truly show."""
        return -math.inf, math.inf


class LoadSpec(DeviceSpec):
    """A part of the forecast load that answers prices."""

    share: Number | None = setting(
        None, "fraction", "Its part of the series. Omitted: an equal part of what others leave.", gt=0, le=1
    )

    rank = 3
    flows: ClassVar = {"kwh": 1}
    series: ClassVar[str]

    def set_points(self, flows: Mapping[str, int]) -> dict[str, Sensor]:
        return {f"{self.name}_kw": Sensor(self.title, "kW", flows)}

    def usual(self, rates: Mapping[str, Amount]) -> Amount:
        return rates[self.series] * (1 if self.share is None else self.share)
