"""Awkward days from a scenario file to the bills, in the default protocol. Values are worked out by hand."""

import numpy as np
import pytest
from tests.api.streets import NEIGHBOURS, STREET, during, write_street
from tests.scenario.samples import stamps

import wattmesh
from wattmesh.scenario import load_scenario
from wattmesh.simulation.options import Options
from wattmesh.simulation.run import run_scenario
from wattmesh_core.market.fixed import TOKEN

FULL_BATTERY = {"capacity_kwh": 10, "initial_kwh": 10, "charge_efficiency": 0.9, "discharge_efficiency": 0.9}


def near(expected, tolerance=0.01):
    """The market stops within 1 Wh a home and slot, and 0.1 % of the price."""
    return pytest.approx(expected, abs=tolerance)


def run(folder):
    result = wattmesh.run(folder, chain="none")
    assert result.converged
    return result


def bills(result):
    return result.homes["bill"].to_dict()


@pytest.mark.parametrize(("day", "hours", "twos"), [("2025-03-30", 23, 0), ("2025-10-26", 25, 2)])
def test_a_clock_change_skips_or_repeats_the_dear_hour(tmp_path, day, hours, twos):
    result = run(write_street(tmp_path, STREET, stamps(day, hours), energy_price=during([2], 0.5, 0.2)))
    one_kw = 23 * 0.2 + twos * 0.5
    assert bills(result) == near({"sunny": one_kw - 12 * 0.2, "ash": one_kw, "birch": 2 * one_kw})
    assert result.homes["bill_saving"].tolist() == near([1.2, 0, 0])
    plan = result.plans.loc["sunny"]
    assert len(plan) == plan.index.nunique() == hours
    assert plan.index[plan["own_kwh"] > 1].hour.tolist() == [10, 11, 12, 13]


def test_sun_is_spilled_at_a_negative_feed_in_price(tmp_path):
    sunny = {"inflexible_kwh": 1, "renewable_kwh": 7, "battery": FULL_BATTERY}
    result = run(write_street(tmp_path, {"sunny": sunny, **NEIGHBOURS}, feed_in_price=-0.06))
    plan = result.plans.loc["sunny"]
    assert plan["spilled_kwh"].tolist() == near([7 - 1 - 3] * 24)
    assert plan["battery_level_kwh"].tolist() == near([10] * 24)
    assert result.plans["feed_in_kwh"].max() == near(0, 1e-6)
    # Sun that would be spilled is worth nothing, so the neighbours have it for nothing.
    assert bills(result) == near({"sunny": 0, "ash": 0, "birch": 0})


def test_nothing_is_burnt_at_a_negative_energy_price(tmp_path):
    store = {"inflexible_kwh": 1, "battery": {**FULL_BATTERY, "discharge_kw": 1}}
    prices = during(range(3), -0.10, 0.2)
    result = run(write_street(tmp_path, {"store": store, **NEIGHBOURS}, energy_price=prices, feed_in_price=0))
    plan = result.plans.loc["store"]
    assert np.minimum(plan["battery_charge_kwh"], plan["battery_discharge_kwh"]).max() == near(0, 1e-6)
    # The battery may still serve the load in two of those hours and refill in the third.
    refill = 2 / 0.9**2
    assert plan["battery_discharge_kwh"].tolist() == near([1, 1] + [0] * 22)
    assert plan["battery_charge_kwh"].tolist() == near([0, 0, refill] + [0] * 21)
    one_kw = 21 * 0.2 - 3 * 0.10
    assert bills(result) == near(
        {"store": 21 * 0.2 - 0.10 * (1 + refill), "ash": one_kw, "birch": 2 * one_kw}
    )


def test_a_cold_room_heats_at_full_power_and_reports_the_shortfall(tmp_path):
    hvac = {"initial_c": 19, "min_c": 21, "alpha": 0.5, "beta": 0.1, "max_kw": 2, "weight": 0}
    cold = {"inflexible_kwh": 1, "outdoor_c": 19, "hvac": hvac}
    result = run(write_street(tmp_path, {"cold": cold, **STREET}))
    plan = result.plans.loc["cold"]
    # 19 + 0.5 * 2 = 20, then 20 + 1 - 0.1 = 20.9. Holding 21 takes 0.1 * 2 / 0.5 = 0.4 kWh an hour.
    assert plan["heat_kwh"].tolist() == near([2, 2, 0.58] + [0.4] * 21)
    assert plan["indoor_c"].tolist() == near([20, 20.9] + [21] * 22)
    assert result.warnings == [
        "2025-07-14: cold: the room is up to 1 °C below its floor of 21 °C (hvac.min_c)"
    ]
    assert bills(result) == near({"cold": 0.2 * (24 + 12.98), "sunny": 2.4, "ash": 4.8, "birch": 9.6})


def test_a_car_that_cannot_be_full_is_reported_and_the_others_are_planned(tmp_path):
    car = {"capacity_kwh": 40, "initial_kwh": 20, "trip_kwh": 10, "away": [5, 18]}
    car |= {"charge_kw": 2, "discharge_kw": 0, "charge_efficiency": 0.9}
    result = run(write_street(tmp_path, {"late": {"inflexible_kwh": 1, "ev": car}, **STREET}))
    # It leaves with 20 + 5 * 2 * 0.9 = 29 kWh, returns with 19, and must end the day with 20.
    assert result.warnings == [
        "2025-07-14: late: the car leaves 11 kWh short of a full 40 kWh (ev.capacity_kwh)"
    ]
    assert result.plans.loc["late", "ev_level_kwh"].iloc[4:6].tolist() == near([29, 19])
    assert bills(result) == near({"late": 0.2 * (24 + 10 + 1 / 0.9), "sunny": 2.4, "ash": 4.8, "birch": 9.6})


@pytest.mark.parametrize("peer_price", [{"peer_price": 0.14}, {}])
def test_trades_of_a_tenth_and_two_tenths_against_three_tenths_sum_to_zero(tmp_path, devnet, peer_price):
    homes = {"a": {"renewable_kwh": 0.1}, "b": {"renewable_kwh": 0.2}, "c": {"inflexible_kwh": 0.3}}
    scenario = load_scenario(write_street(tmp_path, homes, **peer_price))
    # The API gives floats. Exactness shows only in the integers that the contract paid.
    result = run_scenario(scenario, Options(rpc=(devnet.rpc[0],), workers=0))
    assert (result.protocol, result.converged) == ("pooled", True)
    payments = [home.statement.peer for home in result.homes]
    assert sum(payments) == 0
    # Any price between feed-in and the grid's clears this market.
    price = peer_price.get("peer_price", result.days[0].clearing_price.mean())
    assert 0.05 - 1e-3 < price < 0.2 + 1e-3
    assert [paid / TOKEN for paid in payments] == near([-2.4 * price, -4.8 * price, 7.2 * price], 0.005)
