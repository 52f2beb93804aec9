import pytest
from pydantic import ValidationError

from wattmesh_agent import spec
from wattmesh_agent.devices.battery import BatterySpec
from wattmesh_agent.devices.ev import EvSpec
from wattmesh_agent.devices.hvac import HvacSpec


@pytest.mark.parametrize(
    ("keys", "advice"),
    [
        ({"battery": {"capacity_kwh": 10, "initial_kwh": 50}}, "lower initial_kwh"),
        ({"hvac": {"min_c": 25, "max_c": 20}}, "lower min_c or raise max_c"),
        ({"ev": {"capacity_kwh": 40, "away": [22, 30]}}, "window over midnight"),
        ({"ev": {"capacity_kwh": 40, "charge_efficiency": 90}}, "less than or equal to 1"),
        ({"grid_limit_kw": float("nan")}, "finite"),
        ({"grid_limit_kw": True}, "write a number"),
        ({"batery": {}}, "Extra inputs"),
    ],
)
def test_bad_keys_are_refused_with_the_fix(keys, advice):
    with pytest.raises(ValidationError, match=advice):
        spec.HomeSpec.model_validate({"id": "h1", **keys})


def test_omitted_starts_follow_the_device():
    assert EvSpec(capacity_kwh=40).start_kwh == 20
    assert BatterySpec(capacity_kwh=10, initial_kwh=0).start_kwh == 0
    assert HvacSpec(setpoint_c=19).start_c == 19
