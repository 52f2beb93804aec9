"""The limits of connection and inverter hold in every mode, and devices get orders that they can follow."""

from itertools import groupby

import pytest
from tests.hardware.house import BATTERY, CAR, SUN, House

from wattmesh_agent.devices.records import Order
from wattmesh_agent.live.orders import Overrides
from wattmesh_core.market.clearing import BOTTOM, TOP, Clearing, LiveTerms, Restriction
from wattmesh_core.market.fixed import ONE


def test_a_small_fuse_holds_through_a_night_of_charging_and_the_car_is_full():
    night = House(grid_limit_kw=7, ev=CAR, battery=BATTERY, minutes=10).live(18, 31)
    assert 6 < night["net"].max() <= 7
    assert night["ev"].iloc[-1] == pytest.approx(60, abs=0.1)


@pytest.mark.parametrize(
    ("control", "overrides", "hour"),
    [
        ("live", Overrides(), 24.5),
        ("fallback", Overrides(), 26),
        ("paused", Overrides(paused=True), 24.5),
        (
            "live",
            Overrides(orders={"ev": (Order(11, "charge"), None), "battery": (Order(5, "charge"), None)}),
            24.5,
        ),
    ],
)
def test_no_mode_and_no_owner_passes_the_fuse(control, overrides, hour):
    house = House(grid_limit_kw=7, ev=CAR, battery=BATTERY, load=1)
    house.live(24, 24.5)
    home, now = house.home, int(house.at(hour).timestamp())
    home.overrides = overrides
    assert home.bid(now, now, LiveTerms(1), Restriction()).max() <= 7
    home.follow(Clearing(now, BOTTOM * ONE), now)
    orders = home.orders(now)
    assert orders.control == control
    assert 4 < sum(max(order.kw, 0) for order in orders.devices.values()) <= 6
    assert 4 < orders.idle["ev"].kw <= 6


def test_a_load_that_appears_takes_power_from_the_car_at_the_next_reading():
    night = House(grid_limit_kw=7, ev=CAR).live(24, 26, surprise=lambda hour: 3 * (hour >= 25))
    assert night["net"][night["net"] > 7].index.tolist() == [25]
    assert night["net"].loc[25:].mean() <= 7


def test_a_charger_gets_whole_amperes_and_a_battery_of_modes_only_its_full_power():
    devices = {"ev": CAR | {"phases": 3}, "battery": BATTERY | {"takes_power": False, "initial_kwh": 0}}
    night = House(grid_limit_kw=14, minutes=10, **devices).live(22, 31)
    amperes = {round(orders.devices["ev"].kw / 0.69, 6) for orders in night["orders"]}
    assert {0, 16} < amperes <= {0, *range(6, 17)}
    forced = {order.kw for orders in night["orders"] if (order := orders.devices["battery"]).mode == "charge"}
    assert (forced, night["net"].max() <= 14, night["ev"].iloc[-1] > 59.9) == ({5}, True, True)


def test_a_home_that_may_export_nothing_does_no_worse_than_without_steering():
    keys = {"export_limit_kw": 0, "battery": BATTERY, "sun": SUN, "load": 1, "minutes": 15}
    house = House(**keys)
    day = house.live(0, 19)
    assert day["net"].min() >= -1e-9
    assert day["paid"].sum() <= House(steered=False, **keys).live(0, 19)["paid"].sum()
    now = int(house.at(19).timestamp())
    assert house.home.bid(now, now, LiveTerms(1), Restriction())[TOP] == pytest.approx(0, abs=0.03)


def test_a_shared_inverter_bids_only_what_it_can_give():
    def export(**keys):
        house = House(0.3, 0.3, sun=4.5, battery=BATTERY | {"initial_kwh": 10}, **keys)
        house.live(12 - 1 / 12, 12)
        house.home.overrides = Overrides(orders={"battery": (Order(-5, "discharge"), None)})
        now = int(house.at(12).timestamp())
        return -house.home.bid(now, now, LiveTerms(1), Restriction())[TOP], -house.live(12, 12.25)[
            "net"
        ].iloc[-1]

    assert export() == pytest.approx((9, 9))
    assert export(inverter_kw=5) == pytest.approx((4.5, 4.5))


def test_at_a_negative_energy_price_the_home_imports():
    prices = [0.3] * 11 + [-0.1] * 2 + [0.3] * 11
    noon = House(prices, sun=SUN, battery=BATTERY | {"initial_kwh": 0}).live(11, 12)
    assert noon["net"].mean() > 4


def test_a_battery_is_written_no_more_often_than_its_owner_allows():
    def changes(minutes):
        house = House(battery=BATTERY | {"min_mode_minutes": minutes, "initial_kwh": 0}, load=1)
        night = house.live(0, 4, surprise=lambda hour: 5 * hour % 1)
        return len(list(groupby(orders.devices["battery"] for orders in night["orders"])))

    assert 2 <= changes(30) <= 8 < changes(0)
