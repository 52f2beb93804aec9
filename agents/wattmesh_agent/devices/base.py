"""What a kind of device must say of itself, and what it may."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, ClassVar, Self, TypeVar

from pydantic import (
    AfterValidator,
    Field,
    ValidationError,
    model_validator,
)

from wattmesh_agent.devices.part import Part
from wattmesh_agent.devices.records import (
    SELF_CONSUMPTION,
    DeviceChart,
    Order,
    Outputs,
    Seen,
    Sensor,
    Situation,
    Step,
    mode_of,
)
from wattmesh_agent.devices.settings import Faults, Number, Spec, check_name, setting
from wattmesh_core.billing.charges import BatteryRule
from wattmesh_core.day import Forecast, Slots, Vector
from wattmesh_core.reading.words import suggestion

Amount = TypeVar("Amount", float, Vector)


class DeviceSpec(Spec):
    """One device of one home. Its fields are its keys in a scenario."""

    kind: str
    name: Annotated[str, AfterValidator(check_name)] = Field(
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

    def under(self, rule: BatteryRule) -> Self:
        """Held to a community's rule, where that is stricter than its owner's."""
        return self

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
