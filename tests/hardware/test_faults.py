"""A device or sensor that fails is named, is no longer trusted, and is taken back once it works."""

import random

import pytest
from tests.hardware.house import BATTERY, CAR, CHEAP_NIGHT, SUN, House

from wattmesh_agent.forecast import Measured
from wattmesh_core.calendar import slots_of


def test_a_reversed_grid_sensor_is_named_and_steers_nothing():
    house = House(battery=BATTERY | {"initial_kwh": 0}, actual={"reversed_grid": True}, load=1)
    night = house.live(0, 2)
    assert house.first_named("grid_kw was") <= 0.5
    assert {orders.control for orders in night["orders"].loc[0.5:]} == {"fallback"}
    mended = house.live(2, 2.25, lambda reading: reading._replace(grid_kw=-reading.grid_kw))
    assert (mended["orders"].iloc[-1].control, house.home.watch.faults) == ("alone", {})


def test_a_frozen_grid_sensor_is_named():
    house = House(battery=BATTERY | {"initial_kwh": 0}, load=1)
    house.live(6, 7, lambda reading: reading._replace(grid_kw=0.2))
    assert house.first_named("frozen") <= 6.5


def test_a_battery_that_ignores_orders_is_named_planned_around_and_taken_back():
    deaf = {"ignores_orders": True, "faulty_hours": (0, 4)}
    house = House(battery=BATTERY | {"initial_kwh": 0, "actual": deaf}, load=1)
    night = house.live(3, 5)
    assert house.first_named("battery does not follow") <= 3.5
    assert night["orders"].loc[3.5].grid_kw == pytest.approx(1)
    assert (night["battery"].iloc[-1] > 3, house.home.watch.faults) == (True, {})


@pytest.mark.parametrize(("shown", "first"), [(53.4, 18), (60, 6.5)])
def test_a_car_whose_reading_is_frozen_is_named_and_charged(shown, first):
    house = House(ev=CAR | {"initial_kwh": 25, "trip_kwh": 20}, minutes=10)
    night = house.live(first, 31, lambda reading: reading._replace(levels={"ev": shown}))
    assert house.first_named("ev_kwh") <= 18.5
    assert night["ev"].iloc[-1] == pytest.approx(60)


def test_a_reversed_power_sensor_is_named_and_the_battery_is_still_steered():
    house = House(
        battery=BATTERY | {"initial_kwh": 0, "actual": {"reversed_power": True}}, load=1, minutes=10
    )
    night = house.live(3, 5)
    assert (len(house.named), house.first_named("battery_kw has the opposite sign") <= 3.5) == (1, True)
    assert night["battery"].iloc[-1] > 9


def test_curtailed_sun_is_still_learnt_as_sun():
    house = House(feed_in=-0.1, sun=SUN)
    assert house.live(10, 13)["spill"].iloc[-1] == pytest.approx(5.5)
    slots = slots_of(house.at(0).date(), house.at(0).tzinfo, 60)
    added, spilled = map(slots.spread, house.home.estimator.device_use(slots))
    learnt = Measured.of({"import_kwh": 0 * added, "generation_kwh": 0 * added + 0.5}, added, spilled)
    assert (learnt.generation_kwh[12], learnt.load_kwh[12]) == pytest.approx((6, 0.5))


FAULTS = {
    "ignores_orders": "does not follow",
    "frozen_level": "_kwh",
    "reversed_power": "opposite sign",
    "charge_kw": "at most",
}


def drawn_home(seed):
    """A home with one lasting fault or none, and with hardware that is slow or tapers besides."""
    draw = random.Random(seed)
    prices = draw.choice([0.3, CHEAP_NIGHT, [round(draw.uniform(-0.02, 0.5), 2) for _ in range(24)]])
    car = CAR | {
        "initial_kwh": draw.uniform(5, 50),
        "phases": draw.choice([None, 3]),
        "away": (draw.randint(5, 8), 18),
    }
    devices = {"ev": car, "battery": BATTERY | {"takes_power": draw.random() < 0.7}}
    for device in devices.values():
        device["actual"] = {"delay_minutes": draw.choice([0, 0, 2, 5]), "taper_from": draw.choice([1, 0.8])}
    name, fault = draw.choice(list(devices)), [None, *FAULTS][seed % 5]
    if fault:
        devices[name]["actual"][fault] = 0.6 * devices[name]["charge_kw"] if fault == "charge_kw" else True
    others = [
        {"kind": "water_heater"},
        {"kind": "appliance", "hours": (19, 6)},
        {"kind": "hvac", "max_kw": 2, "beta": 0.03},
    ]
    limits = {"grid_limit_kw": draw.choice([9, 14, 25]), "export_limit_kw": draw.choice([None, 0, 3])}
    load = [round(draw.uniform(0.3, 1.5), 1) for _ in range(24)]
    keys = {
        "prices": prices,
        "load": load,
        "devices": draw.sample(others, draw.randint(0, 2)),
        **limits,
        **devices,
    }
    return keys, name, fault


def first_shown(night, name, fault, spec):
    """When a fault has been there to see for 20 minutes on end, judged from the hardware."""
    kw = night[f"{name}_kw"]
    orders = night["orders"].map(lambda each: each.devices.get(name))
    ordered = orders.map(
        lambda order: order.kw if order and order.mode != "self_consumption" else float("nan")
    )
    roomy = night[name].between(0.05 * spec.capacity_kwh, 0.75 * spec.capacity_kwh)
    signs = {
        "ignores_orders": roomy
        & ((ordered - kw).abs() > 0.4 * ordered.abs() + 1)
        & ~((ordered > kw) & (kw > 0.3)),
        "frozen_level": kw.abs() > 0.1 * spec.capacity_kwh,
        "reversed_power": kw.abs() > 0.4,
        "charge_kw": roomy & (kw > 0.3) & (kw < 0.85 * ordered),
    }[fault]
    lasting = signs.rolling(4).sum() == 4
    return lasting.idxmax() - 0.25 if lasting.any() else None


@pytest.mark.parametrize(
    "seed", [*range(5), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(5, 20))]
)
def test_whatever_the_hardware_limits_hold_the_car_is_ready_and_a_lasting_fault_is_named(seed):
    keys, name, fault = drawn_home(seed)
    house, end = House(**keys), 24 + keys["ev"]["away"][0]
    night, unsteered = house.live(18, end), House(steered=False, **keys).live(18, end)
    # An order cannot know of a load that begins with it, so it is held against the one before.
    for (_, row), load in zip(night.iterrows(), night["load"].shift().bfill(), strict=True):
        forced = [
            order.kw
            for key, order in row["orders"].devices.items()
            if order.mode in ("charge", "discharge") and key != "appliance"
        ]
        assert load + sum(max(kw, 0) for kw in forced) <= keys["grid_limit_kw"]
        if keys["export_limit_kw"] is not None:
            assert -sum(min(kw, 0) for kw in forced) - load <= keys["export_limit_kw"] + 1e-6
    # Without Wattmesh the car pays no heed to the fuse, so it counts only where the fuse allows as much.
    spare_kwh = ((keys["grid_limit_kw"] - 5) * (end - 18)) * 0.95
    if unsteered["ev"].iloc[-1] > 59.4 and spare_kwh > 60 - keys["ev"]["initial_kwh"]:
        assert night["ev"].iloc[-1] > 59.4
    if fault is None:
        assert house.named == {}
    elif (shown := first_shown(night, name, fault, house.spec.named()[name])) is not None:
        assert house.first_named(FAULTS[fault]) <= shown + 0.5 + 1e-9
