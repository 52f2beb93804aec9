"""How a device declares its keys, for validation and the reference page."""

import re
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
)

_BOUNDS = {"kW": (0, 10_000), "kWh": (0, 100_000), "°C": (-50, 60), "money": (0, 1e9)}


def _refuse_yes_or_no(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("write a number, not true or false")
    return value


def _check_window(hours: tuple[float, float]) -> tuple[float, float]:
    if not all(0 <= hour <= 24 for hour in hours):
        raise ValueError("hours run from 0 to 24; write a window over midnight as, say, [22, 6]")
    return hours


def check_name(name: str) -> str:
    if not re.fullmatch(r"[a-z][a-z0-9_]{0,29}", name):
        raise ValueError(
            "a name becomes part of columns and MQTT keys. Use up to 30 of a to z, digits and _, "
            "starting with a letter, such as blue_van"
        )
    return name


Number = Annotated[float, BeforeValidator(_refuse_yes_or_no)]
Hours = Annotated[tuple[Number, Number], AfterValidator(_check_window)]
"""Local hours `a <= h < b`, which may wrap midnight."""


def setting(default: object, unit: str, description: str, **checks: Any) -> Any:
    """A key of a scenario, for validation and the reference page. Common units bring their own bounds."""
    lowest, highest = _BOUNDS.get(unit.partition("/(")[0], (None, None))
    checks = {"ge": lowest, "le": highest} | checks
    return Field(default, description=description, json_schema_extra={"unit": unit}, **checks)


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
