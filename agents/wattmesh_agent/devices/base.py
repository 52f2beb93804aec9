"""What a device declares besides its equations: its settings, plan columns, state and set-points."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, NamedTuple

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from wattmesh_agent.day import Forecast, Slots
from wattmesh_agent.devices.part import Part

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


class Chart(NamedTuple):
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
    chart: Chart | None = None


class Spec(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class DeviceSpec(Spec):
    """One device of one home. Its fields are its keys in a scenario."""

    outputs: ClassVar[Outputs]

    @abstractmethod
    def part(self, slots: Slots, forecast: Forecast, carried: float | None) -> Part:
        """The device's equations for these slots. Its level starts at `carried`, or else as configured."""

    def needed_series(self) -> Mapping[str, float]:
        """The forecast columns that it cannot do without, each with the value that an agent falls back on."""
        return {}
