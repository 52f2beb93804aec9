"""What a device declares besides its equations: settings, plan columns, state, set-points and orders."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, NamedTuple

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from wattmesh_agent.devices.part import Part
from wattmesh_core.day import Forecast, Slots

_BOUNDS = {"kW": (0, 10_000), "kWh": (0, 100_000), "°C": (-50, 60), "money": (0, 1e9)}


def _refuse_yes_or_no(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("write a number, not true or false")
    return value


def _check_window(hours: tuple[float, float]) -> tuple[float, float]:
    if not all(0 <= hour <= 24 for hour in hours):
        raise ValueError("hours run from 0 to 24; write a window over midnight as, say, [22, 6]")
    return hours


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


class DeviceChart(NamedTuple):
    """The report's chart of a device's flows. `series` names them in report.json."""

    series: str
    title: str
    if_unused: str


class Outputs(NamedTuple):
    """The names under which a device appears in results, stored state and MQTT. Once released, they stay."""

    flows: Mapping[str, int]
    """Plan columns of kWh in the slot: 1 where the device draws them, -1 where it supplies them."""
    set_points: Mapping[str, Sensor]
    level: str | None = None
    """The plan column of the device's state variable, at each slot's end."""
    state: str | None = None
    """The key of `HomeState` that carries the last `level` to the next day."""
    chart: DeviceChart | None = None


class Order(NamedTuple):
    """What a device is asked to do: its first set-point, in kW, and for storage a mode."""

    kw: float
    mode: str | None = None


class Situation(NamedTuple):
    """A device as it is now."""

    level: float | None
    plugged: bool | None = None
    """Whether a car is plugged in. None goes by its usual hours."""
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

    outputs: ClassVar[Outputs]
    follows_meter: ClassVar[bool] = False
    """Whether, left alone, it answers what the other devices do, as a battery's inverter does."""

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

    def idle_order(self) -> Order:
        """The order that leaves the device to itself. NaN leaves it to choose its power."""
        return Order(math.nan)

    def run(self, order: Order | None, now: Situation, step: Step) -> tuple[float, float | None]:
        """The kW that the device draws in a step, and its level afterwards. Without an order it acts alone.

        A device that gives no such rule takes no part in the live market, and counts as fixed load.
        """
        raise NotImplementedError

    def discomfort(self, kw: float, level: float | None, step: Step) -> float:
        """The model's cost for a step that `run` has given."""
        return 0.0

    def enter_slot(self, level: float | None, clock: float, previous_clock: float) -> float | None:
        """The level after what happens as a slot begins, such as a car's trip."""
        return level

    @property
    def start_level(self) -> float | None:
        return None

    def level_range(self) -> tuple[float, float]:
        """The levels that a sensor can truly show."""
        return -math.inf, math.inf
