"""What a device declares besides its equations: settings, plan columns, state, set-points and orders."""

import math
import re
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Annotated, Any, ClassVar, NamedTuple, Self, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from wattmesh_agent.devices.part import Part
from wattmesh_core.day import Forecast, Slots, Vector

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
    mode: str | None = None
    """The mode that it must stay in, because the last change was too recent."""


class Step(NamedTuple):
    """A stretch of time within one slot, and what surrounds a device in it."""

    clock: float
    """The slot's start as a local hour."""
    hours: float
    rates: Mapping[str, float]
    """The forecast's columns as they really are: energy as kW, and temperatures as they are."""
    rest_kw: float = 0.0
    """What the rest of the home draws. Below zero, its surplus."""


class Spec(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class DeviceSpec(Spec):
    """One device of one home. Its fields are its keys in a scenario."""

    kind: str
    name: Annotated[str, AfterValidator(_check_name)] = Field(
        default_factory=lambda keys: keys.get("kind", "")
    )

    noun: ClassVar[str]
    flows: ClassVar[Mapping[str, int]]
    """Its part's columns of kWh in the slot: 1 where it draws them, -1 where it supplies them."""
    level: ClassVar[str | None] = None
    """Its part's column for what a sensor shows of its state: `level_kwh`, or `c` for a temperature."""
    series: ClassVar[str | None] = None
    """The forecast column of which it is a part. Without one, it draws on top of the forecast load."""
    chart: ClassVar[DeviceChart | None] = None
    modes: ClassVar[tuple[str, ...]] = ()
    """Those that its orders name. With `SELF_CONSUMPTION`, it answers the meter when left alone."""
    has_plug: ClassVar[bool] = False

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

    def enter_slot(self, level: float | None, clock: float, previous_clock: float) -> float | None:
        """The level after what happens as a slot begins, such as a car's trip."""
        return level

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
    def mode_seconds(self) -> float:
        """How long it must keep a mode."""
        return 0.0

    def level_range(self) -> tuple[float, float]:
        """The levels that a sensor can truly show."""
        return -math.inf, math.inf


class LoadSpec(DeviceSpec):
    """A part of the forecast load that answers prices."""

    share: Number | None = setting(
        None, "fraction", "Its part of the series. Omitted: an equal part of what others leave.", gt=0, le=1
    )

    flows: ClassVar = {"kwh": 1}
    series: ClassVar[str]

    def set_points(self, flows: Mapping[str, int]) -> dict[str, Sensor]:
        return {f"{self.name}_kw": Sensor(self.title, "kW", flows)}

    def usual(self, rates: Mapping[str, Amount]) -> Amount:
        return rates[self.series] * (1 if self.share is None else self.share)
