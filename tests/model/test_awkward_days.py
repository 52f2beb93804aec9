"""Days whose right answer can be worked out by hand."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx  # noqa: PT013
from tests.model.homes import LONG_DAY, SHORT_DAY, central, make_home, make_slots
from tests.model.rules import check_plan

from wattmesh_core.day import HomeState

HOUR = np.arange(24)
FULL_BATTERY = {"capacity_kwh": 10, "initial_kwh": 10, "charge_efficiency": 0.9, "discharge_efficiency": 0.9}
CAR = {"capacity_kwh": 40, "initial_kwh": 20, "trip_kwh": 10, "discharge_kw": 0, "charge_efficiency": 1}


def alone(home):
    plan = home.task().alone()
    check_plan(home, plan)
    return plan


def missed(plan):
    return {shortfall.limit: shortfall.amount for shortfall in plan.shortfalls}


@pytest.mark.parametrize(("day", "hours"), [(SHORT_DAY, 23), (LONG_DAY, 25)])
def test_clock_change_keeps_local_hours(day, hours):
    plan = alone(make_home({"ev": {**CAR, "away": (9, 18)}}, slots=make_slots(day), inflexible_kwh=1.0))
    assert plan.cost == approx(0.2 * (hours + 20))
    leaves = 9 + hours - 24
    assert plan.levels["ev_level_kwh"][leaves - 1 : leaves + 1] == approx([40, 30])


@pytest.mark.parametrize(("day", "away"), [(SHORT_DAY, (2, 3)), (LONG_DAY, (1.5, 6))])
def test_trip_in_the_skipped_or_repeated_hour_counts_once(day, away):
    car = {**CAR, "initial_kwh": 40, "away": away}
    plan = make_home({"ev": car}, slots=make_slots(day, 30)).task().alone()
    assert plan.flows["ev_charge_kwh"].sum() == approx(10)


def test_sun_is_spilled_at_a_negative_feed_in_price():
    home = make_home({"battery": FULL_BATTERY}, tariff={"feed_in": -0.06}, renewable_kwh=7, inflexible_kwh=1)
    plan = alone(home)
    assert plan.spilled_kwh == approx(np.full(24, 6), abs=1e-4)
    assert not plan.feed_in_kwh.any()
    assert plan.cost == approx(0, abs=1e-8)


def test_nothing_is_burnt_at_a_negative_energy_price():
    devices = {"battery": FULL_BATTERY, "hvac": {"min_c": 21, "max_c": 21}}
    tariff = {"energy": np.where(HOUR < 3, -0.10, 0.2)}
    plan = alone(make_home(devices, tariff=tariff, inflexible_kwh=1.0, outdoor_c=21))
    # The battery may still serve the load in two of those hours and refill in the third.
    refill = 2 / 0.9**2
    assert plan.flows["battery_discharge_kwh"][:3] == approx([1, 1, 0], abs=1e-6)
    assert plan.flows["battery_charge_kwh"][:3] == approx([0, 0, refill], abs=1e-6)
    assert plan.cost == approx(21 * 0.2 - 0.10 * (1 + refill) + 0.01 * 2)


def test_home_takes_no_more_from_peers_than_it_can_use():
    home = make_home({"battery": FULL_BATTERY, "hvac": {"min_c": 21, "max_c": 21}}, outdoor_c=21)
    plan = home.task().plan(np.full(24, -0.5), np.zeros(24), 0.1)
    check_plan(home, plan)
    assert plan.flows["heat_kwh"] + plan.flows["cool_kwh"] == approx(np.zeros(24), abs=1e-6)


def test_cold_room_heats_at_full_power_and_reports_the_shortfall():
    hvac = {"initial_c": 19, "min_c": 21, "alpha": 0.5, "beta": 0.1, "max_kw": 2, "weight": 0}
    plan = alone(make_home({"hvac": hvac}, outdoor_c=19))
    assert plan.flows["heat_kwh"][:2] == approx([2, 2], abs=1e-4)
    assert plan.levels["indoor_c"][:3] == approx([20, 20.9, 21], abs=1e-4)
    assert missed(plan) == approx({"hvac.min_c": 1}, abs=1e-4)
    assert plan.shortfalls[0].message == "h1: the room is up to 1 °C below its floor of 21 °C (hvac.min_c)"


def test_car_that_cannot_be_full_is_reported_and_the_others_are_planned():
    late = make_home({"ev": {**CAR, "charge_kw": 2, "charge_efficiency": 0.9, "away": (5, 18)}})
    other = make_home({"id": "h2"}, inflexible_kwh=1.0)
    solution = central([late, other])
    assert missed(solution.plans[0]) == approx({"ev.capacity_kwh": 40 - 20 - 5 * 2 * 0.9}, abs=1e-4)
    assert not solution.plans[1].shortfalls
    assert solution.total_cost == approx(0.2 * (24 + 10 + 1 / 0.9), abs=1e-4)
    assert solution.clearing_price == approx(np.full(24, 0.2))


def test_grid_limit_holds_and_the_car_gives_way():
    plan = alone(make_home({"grid_limit_kw": 3, "ev": {**CAR, "away": (5, 18)}}, inflexible_kwh=1.0))
    assert missed(plan) == approx({"ev.capacity_kwh": 10}, abs=1e-4)


def test_fixed_load_above_the_grid_limit_is_served_and_reported():
    load = np.where(HOUR == 18, 5.0, 1.0)
    home = make_home({"grid_limit_kw": 3, "curtailable": {}}, inflexible_kwh=load, curtailable_kwh=1.0)
    assert missed(alone(home)) == approx({"grid_limit_kw": 2}, abs=1e-4)


def test_trip_larger_than_the_battery():
    plan = alone(make_home({"ev": {**CAR, "trip_kwh": 55}}))
    assert missed(plan) == approx({"ev.trip_kwh": 15}, abs=1e-4)


@pytest.mark.parametrize(("away", "initial_kwh"), [((22, 6), 20), ((0, 8), 40), ((16, 24), 20)])
def test_window_at_midnight_takes_one_trip_a_day(away, initial_kwh):
    home = make_home({"ev": {**CAR, "away": away, "initial_kwh": initial_kwh}})
    second = alone(replace(home, state=alone(home).end_state))
    assert second.flows["ev_charge_kwh"].sum() == approx(10)
    assert not second.shortfalls


def test_carried_level_may_fall_back_to_the_configured_one():
    battery = {"capacity_kwh": 10, "initial_kwh": 2, "discharge_efficiency": 1}
    plan = alone(make_home({"battery": battery}, state=HomeState(battery_kwh=9), inflexible_kwh=1.0))
    assert plan.end_state["battery_kwh"] == approx(2)
    assert plan.grid_cost == approx(0.2 * (24 - 7))


def test_baseline_rule_charges_for_load_above_the_baseline():
    tariff = {"dr_hours": (17, 20), "dr_price": 0.25}
    home = make_home(tariff=tariff, inflexible_kwh=2.0, dr_baseline_kwh=1.5)
    assert alone(home).dr_reward == approx(3 * 0.25 * -0.5)
    assert alone(replace(home, vertical=False)).dr_reward == 0


def test_scheduled_rule_pays_for_load_never_drawn():
    tariff = {"dr_hours": (17, 20), "dr_price": 0.3, "rule": "scheduled"}
    plan = alone(make_home({"grid_limit_kw": 5}, tariff=tariff, inflexible_kwh=1.0))
    assert plan.dr_reward == approx(3 * 4 * 0.3)


def test_free_energy_and_no_load():
    home = make_home({"battery": FULL_BATTERY, "shiftable": {}}, tariff={"energy": 0, "feed_in": 0})
    assert alone(home).cost == approx(0, abs=1e-9)
