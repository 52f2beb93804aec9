"""A home and its devices, as a scenario describes them.

Each key's meaning, unit, bounds and default is declared here once. A field's unit is
`json_schema_extra["unit"]`.
"""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

_MAX_KW = 10_000
_MAX_KWH = 100_000
_MAX_WEIGHT = 1e9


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


def _key(default: object, unit: str, description: str, **bounds: Any) -> Any:
    return Field(default, description=description, json_schema_extra={"unit": unit}, **bounds)


def _weight(default: float, unit: str, description: str) -> Any:
    return _key(default, unit, description, ge=0, le=_MAX_WEIGHT)


def _power(default: float, description: str) -> Any:
    return _key(default, "kW", description, ge=0, le=_MAX_KW)


def _temperature(default: float | None, description: str) -> Any:
    return _key(default, "°C", description, ge=-50, le=60)


class _Spec(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class ShiftableSpec(_Spec):
    """Load that may move within the day, such as a dishwasher. Its series is `shiftable_kwh`."""

    weight: Number = _weight(1.0, "money/(kW²·h)", "Discomfort of running away from the preferred time.")
    hours: Hours = _key((0.0, 24.0), "local hours", "The window within which load may move.")


class CurtailableSpec(_Spec):
    """Load that may be turned down, such as lighting. Its series is `curtailable_kwh`."""

    weight: Number = _weight(1.0, "money/(kW²·h)", "Discomfort of using less than planned.")


class HvacSpec(_Spec):
    """Heating and cooling of one room that leaks towards `outdoor_c`."""

    mode: Literal["heating", "cooling", "both"] = _key("both", "", "What the unit can do.")
    alpha: Number = _key(0.75, "°C/kWh", "Change of indoor temperature for each kWh used.", gt=0, le=100)
    beta: Number = _key(0.2, "1/h", "Share of the gap to the outdoors that closes in an hour.", ge=0, le=1)
    weight: Number = _weight(1.0, "money/(°C²·h)", "Discomfort of being away from the setpoint.")
    setpoint_c: Number = _temperature(21.0, "The preferred indoor temperature.")
    min_c: Number = _temperature(15.0, "The lowest indoor temperature allowed.")
    max_c: Number = _temperature(32.0, "The highest indoor temperature allowed.")
    initial_c: Number | None = _temperature(None, "Indoor temperature at the start. Omitted: the setpoint.")
    max_kw: Number = _power(10.0, "The unit's highest electric power.")

    @property
    def start_c(self) -> float:
        """`initial_c`, or its default."""
        return self.setpoint_c if self.initial_c is None else self.initial_c

    @model_validator(mode="after")
    def _check_band(self) -> Self:
        if self.min_c > self.max_c:
            raise ValueError(
                f"min_c ({self.min_c:g}) is above max_c ({self.max_c:g}); lower min_c or raise max_c"
            )
        return self


class StorageSpec(_Spec):
    """What a home battery and a car have in common."""

    capacity_kwh: Number = _key(..., "kWh", "Usable capacity.", ge=0, le=_MAX_KWH)
    initial_kwh: Number | None = _key(
        None,
        "kWh",
        "Level at the start, and the least at the end of each day. Omitted: half the capacity.",
        ge=0,
        le=_MAX_KWH,
    )
    charge_kw: Number = _power(7.0, "Highest charging power.")
    discharge_kw: Number = _power(5.0, "Highest discharging power; 0 never discharges.")
    charge_efficiency: Number = _key(
        0.95, "fraction", "Share of charged energy that is stored.", ge=0.1, le=1
    )
    discharge_efficiency: Number = _key(
        0.95, "fraction", "Share of released energy that reaches the home.", ge=0.1, le=1
    )
    wear_weight: Number = _weight(0.01, "money/(kW²·h)", "Cost of wear from discharging.")

    @property
    def start_kwh(self) -> float:
        """`initial_kwh`, or its default."""
        return self.capacity_kwh / 2 if self.initial_kwh is None else self.initial_kwh

    @model_validator(mode="after")
    def _check_level(self) -> Self:
        if self.start_kwh > self.capacity_kwh:
            raise ValueError(
                f"initial_kwh ({self.start_kwh:g}) is above capacity_kwh ({self.capacity_kwh:g}); "
                "lower initial_kwh (it is in kWh, not per cent) or raise capacity_kwh"
            )
        return self


class BatterySpec(StorageSpec):
    """A home battery."""


class EvSpec(StorageSpec):
    """An electric car that makes one trip a day and is full when it leaves."""

    trip_kwh: Number = _key(8.0, "kWh", "Energy that the daily trip takes.", ge=0, le=_MAX_KWH)
    away: Hours = _key((9.0, 18.0), "local hours", "When the car is not plugged in at home.")


class HomeSpec(_Spec):
    """One home. Every device is optional."""

    id: str = _key(
        ...,
        "",
        "The home's name, as in the series' `home` column.",
        min_length=1,
        max_length=200,
        coerce_numbers_to_str=True,
    )
    grid_limit_kw: Number = _power(20.0, "The most that the home may draw from the grid.")
    shiftable: ShiftableSpec | None = _key(None, "", "Omitted: `shiftable_kwh` is fixed load.")
    curtailable: CurtailableSpec | None = _key(None, "", "Omitted: `curtailable_kwh` is fixed load.")
    hvac: HvacSpec | None = _key(None, "", "Heating and cooling.")
    battery: BatterySpec | None = _key(None, "", "A home battery.")
    ev: EvSpec | None = _key(None, "", "An electric car.")
