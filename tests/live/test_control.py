"""One home's curve and orders, on days small enough to work out by hand."""

from datetime import date
from itertools import groupby
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from wattmesh_agent import home as agent
from wattmesh_agent.devices.records import Order
from wattmesh_agent.live.estimate import Reading
from wattmesh_agent.live.orders import Overrides
from wattmesh_agent.live.outlook import Agreement, Outlook
from wattmesh_agent.spec import HomeSpec
from wattmesh_core.calendar import slots_of
from wattmesh_core.day import Forecast
from wattmesh_core.market.clearing import BOTTOM, INTERVAL, TOP, Clearing, LiveTerms, Restriction
from wattmesh_core.market.fixed import ONE
from wattmesh_core.market.tariff import ChainTariff
from wattmesh_core.tariff import Tariff

SLOTS = slots_of(date(2025, 7, 1), ZoneInfo("UTC"), 60)
BATTERY = {"capacity_kwh": 10, "charge_kw": 4, "discharge_kw": 4, "wear_weight": 0.001}


class Home:
    """It expects a load of 1 kW all day. Energy costs 0.30 and feed-in pays 0.10."""

    def __init__(self, tariff=None, **devices):
        tariff = ChainTariff.of(
            SLOTS, Tariff(**{"energy_price": 0.3, "feed_in_price": 0.1} | (tariff or {})).for_day(SLOTS)
        )
        load, none = np.ones(24), np.zeros(24)
        flexible = [load * (key in devices) for key in ("shiftable", "curtailable")]
        agreement = Agreement(none + 0.2, none)
        self.today = Outlook(tariff, Forecast(load, *flexible, none, none + 5, none), load > 0, agreement)
        self.home = agent.Home(HomeSpec(id="home", **devices), connection_kw=20)
        self.home.expect(self.today)
        self.home.watch.memory["ev"] = {"moves": 1} | dict.fromkeys("0123456789", 7)  # A car that it knows.

    def at(self, hour):
        return self.today.tariff.start + round(3600 * hour)

    def read(self, hour, grid_kw, levels=None, seconds=INTERVAL, **more):
        more.setdefault("draws", dict.fromkeys(levels or {}, 0.0))
        reading = Reading(self.at(hour), seconds, grid_kw, levels=levels or {}, **more)
        self.home.measure(reading, reading.time)
        return self

    def bid(self, hour, fee=0, **overrides):
        self.home.overrides = Overrides(orders={name: (order, None) for name, order in overrides.items()})
        self.home.bid(self.at(hour), self.at(hour), LiveTerms(1, fee=fee), Restriction())
        return self.home.curve

    def orders(self, hour, rung, **overrides):
        time = self.bid(hour, **overrides).time
        assert self.home.follow(
            Clearing(*[0] * len(Clearing._fields))._replace(time=time, position=round(rung * ONE)), time
        )
        return self.home.orders(time).devices


def test_a_battery_charges_at_the_feed_in_price_and_discharges_at_the_energy_price():
    home = Home(battery=BATTERY | {"wear_weight": 0}).read(12, 1.0, {"battery": 5.0})
    curve = home.bid(12).kwh()
    assert (curve[BOTTOM], curve[TOP]) == pytest.approx((1 + 4, 1 - 4), abs=0.01)
    assert home.orders(12, BOTTOM)["battery"] == Order(pytest.approx(4, abs=0.01), "charge")
    assert home.orders(12, TOP)["battery"].mode == "discharge"


def test_it_plans_from_the_measured_level():
    assert Home(battery=BATTERY).read(12, 1.0, {"battery": 0.0}).bid(12).kwh()[TOP] == pytest.approx(
        1, abs=0.01
    )
    assert Home(battery=BATTERY).read(12, 1.0, {"battery": 10.0}).bid(12).kwh()[BOTTOM] == pytest.approx(
        1, abs=0.01
    )


def test_the_curve_counts_the_slot_so_far_and_what_was_ordered_since_a_late_reading():
    home = Home(battery=BATTERY).read(12.25, 2.0, {"battery": 1.0}, seconds=900)
    assert home.bid(12.25).slot_kwh == pytest.approx(0.5)
    home.orders(12.25, BOTTOM)
    late = home.bid(12.25 + 1 / 12)
    assert late.slot_kwh == pytest.approx(0.5 + (2 + 4) / 12, abs=1e-3)
    assert late.headroom.situations["battery"].level == pytest.approx(1 + 0.95 * 4 / 12, abs=1e-3)


def test_without_a_fresh_reading_or_a_level_nothing_is_ordered():
    assert Home(battery=BATTERY).read(12, 1.0, {"battery": 5.0}).orders(12.5, BOTTOM) == {}
    blind = Home(battery=BATTERY).read(12, 0.7)
    assert blind.orders(12, BOTTOM) == {}
    assert blind.bid(12).kwh() == pytest.approx(0.7)


def test_a_car_that_did_not_charge_as_expected_is_not_taken_for_sun():
    home = Home(ev={"capacity_kwh": 40, "away": (8, 17)}).read(20, 0.6, {"ev": 20.0}, draws={})
    assert home.bid(20, ev=Order(0.0, "hold")).kwh() == pytest.approx(0)
    assert Home().read(12, -2.0).bid(12).kwh() == pytest.approx(-2)


def test_an_owners_order_is_bid_as_it_is():
    home = Home(battery=BATTERY).read(12, 1.0, {"battery": 5.0})
    assert home.bid(12, battery=Order(2.0, "charge")).kwh() == pytest.approx(3)
    assert home.bid(12, battery=Order(0.0, "self_consumption")).kwh() == pytest.approx(0)


@pytest.mark.parametrize(("minutes", "shortest"), [(0, 1), (30, 6)])
def test_a_mode_is_kept_as_long_as_the_owner_asks(minutes, shortest):
    home, modes = Home(battery=BATTERY | {"min_mode_minutes": minutes}), []
    for interval in range(30):
        hour = 8 + interval / 12
        rung = (BOTTOM, TOP, TOP, BOTTOM, TOP)[interval % 5]
        modes.append(
            home.read(hour, 1.0, {"battery": 5.0 + interval / 100}, draws={})
            .orders(hour, rung)["battery"]
            .mode
        )
    runs = [len(list(same)) for _, same in groupby(modes)]
    assert (min(runs[:-1]), len(runs) > 2) == (shortest, True)


def test_a_car_charges_with_its_least_power_or_not_at_all_and_not_while_unplugged():
    car = {"capacity_kwh": 40, "discharge_kw": 0, "min_charge_kw": 1.4, "away": (8, 17)}
    home = Home({"energy_price": [0.2] * 8 + [0.3] * 16}, ev=car).read(20, 1.0, {"ev": 37.0})
    powers = {home.orders(20, rung)["ev"].kw for rung in np.linspace(BOTTOM, TOP, 33)}
    assert (min(powers), min(powers - {0}) >= 1.4) == (0, True)
    assert Home(ev=car).read(7.75, 1.0, {"ev": 39.9}).orders(7.75, TOP)["ev"] == Order(1.4, "charge")
    assert (
        Home(ev=car).read(20, 1.0, {"ev": 20.0}, plugged={"ev": False}).orders(20, BOTTOM)["ev"].mode
        == "hold"
    )
    assert (
        Home(ev=car).read(12, 1.0, {"ev": 20.0}, plugged={"ev": True}).orders(12, BOTTOM)["ev"].mode
        == "charge"
    )


def test_a_car_that_cannot_be_full_in_time_charges_with_all_power_at_any_price():
    home = Home(ev={"capacity_kwh": 40, "away": (8, 17)}).read(7, 1.0, {"ev": 10.0})
    assert home.orders(7, TOP)["ev"].kw == pytest.approx(7, abs=0.01)


@pytest.mark.parametrize("key", ["shiftable", "curtailable", "hvac"])
def test_flexible_load_and_heating_answer_the_price(key):
    home = Home(**{key: {"weight": 0.5}}).read(12, 2.0, {"hvac": 21.0} if key == "hvac" else {})
    curve = home.bid(12).kwh()
    assert curve[BOTTOM] > curve[TOP] + 0.01


def test_the_peak_price_and_an_event_hold_charging_back():
    def charged(**tariff):
        return Home(tariff, battery=BATTERY).read(12, 1.0, {"battery": 1.0}).orders(12, BOTTOM)["battery"].kw

    assert charged() == pytest.approx(4, abs=0.01)
    assert charged(peak_price=2.0) < 1
    assert charged(demand_response={"hours": (12, 13), "price": 0.5}) <= 0


def test_a_fee_that_lowers_the_ladders_top_is_no_reason_to_charge_from_the_grid():
    home = Home(battery=BATTERY).read(12, 1.0, {"battery": 1.0})
    bid = home.bid(12, fee=ONE // 10)
    assert bid.prices[TOP] == pytest.approx(0.2 + 0.1)
    assert bid.at(TOP).devices["battery"].kw < 0


def test_at_a_negative_price_only_the_export_is_curtailed():
    home = Home({"feed_in_price": -0.1}).read(12, -3.0, generation_kw=4.0)
    assert home.bid(12).kwh()[[BOTTOM, TOP]] == pytest.approx([0, -3])


@settings(max_examples=25)
@given(st.integers(0, 287), st.floats(-8, 8), st.floats(0, 10), st.floats(0, 40), st.floats(12, 30))
def test_a_curve_never_rises_with_the_price(interval, grid_kw, battery, car, room):
    devices = {
        "battery": BATTERY,
        "ev": {"capacity_kwh": 40},
        "hvac": {"weight": 0.05},
        "shiftable": {},
        "curtailable": {},
    }
    home = Home({"peak_price": 0.1}, **devices).read(
        interval / 12, grid_kw, {"battery": battery, "ev": car, "hvac": room}
    )
    bid = home.bid(interval / 12)
    assert bid.response is not None
    assert np.diff(bid.kwh()).max() < 0.02
