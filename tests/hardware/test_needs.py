"""What the owner needs comes before the last cent, and a home without a market plans alone."""

import pytest
from tests.hardware.house import BATTERY, CAR, ZONE, House

from wattmesh_agent.live.orders import Overrides
from wattmesh_agent.service.control.overrides import carry_out, parse_command
from wattmesh_agent.service.store import Store
from wattmesh_core.calendar import slots_of
from wattmesh_core.market.clearing import TOP, Clearing, LiveTerms, Restriction
from wattmesh_core.market.fixed import ONE

ROOM = {"mode": "heating", "alpha": 0.6, "beta": 0.04, "weight": 0.05, "max_kw": 4, "min_c": 18}
TANK = {"kind": "water_heater", "name": "tank", "litres": 300, "legionella_day": "tuesday"}


def tell(house, folder, hour, text):
    file = Store(folder).overrides
    carry_out(parse_command(text.encode()), house.spec, file, house.at(hour).timestamp(), ZONE)
    house.home.overrides = file.load()


@pytest.mark.parametrize("prices", [0.3, [0.35] * 4 + [0.1] * 3 + [0.35] * 17])
@pytest.mark.parametrize("actual", [{"charge_kw": 7.4}, {"taper_from": 0.7}])
def test_a_car_whose_charger_gives_less_than_it_says_is_full_in_time(prices, actual):
    house = House(prices, ev=CAR | {"initial_kwh": 15, "actual": actual}, minutes=10)
    night = house.live(18, 31)
    assert night["ev"].iloc[-1] > 59.7
    assert (night["ev"].loc[26:].iloc[0] > 59.7) == (prices == 0.3), "at one price it does not wait"
    assert bool(house.first_named("7.4 kW at most")) == ("charge_kw" in actual)


def test_the_least_charge_comes_at_once_and_the_rest_when_it_is_cheap():
    night = House(ev=CAR | {"initial_kwh": 6, "reserve_kwh": 15, "target_kwh": 40}, minutes=10).live(18, 31)
    assert night["ev"].loc[:19].max() >= 15
    assert (night["ev"].loc[:23.9].max() < 17, night["ev"].iloc[-1]) == (True, pytest.approx(40, abs=0.1))


def test_each_weekday_has_its_target_and_a_one_off_target_comes_on_top(tmp_path):
    week = {"target_kwh": [0, 30, 0, 0, 0, 0, 0], "ready_by": [7, 3, 7, 7, 7, 7, 7], "away": (0, 0)}
    house = House(ev=CAR | week, minutes=15)
    assert house.live(23, 27)["ev"].iloc[-1] == pytest.approx(30, abs=0.1)
    tell(house, tmp_path, 27, "target ev 90 % by 12:00")
    day = house.live(27, 36)
    assert day["ev"].iloc[-1] == pytest.approx(54, abs=0.1)
    assert day["ev_kw"].loc[27:28.9].mean() > 10, "it uses the cheap hours first"


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("target ev 80 %", "needs its time"),
        ("target ev 70 kWh by 6:30", "at most the 60 kWh"),
        ("target van 6:30", "These do: ev"),
        ("away 2025-01-01", "has passed"),
        ("away soon", "soon"),
    ],
)
def test_a_wish_that_cannot_be_met_is_refused_with_the_fix(tmp_path, text, named):
    with pytest.raises(ValueError, match=f"(?i){named}"):
        tell(House(ev=CAR), tmp_path, 0, text)


def test_without_a_clearing_or_the_cars_reading_the_home_plans_alone():
    def without_car(reading):
        return reading._replace(levels={"battery": reading.levels["battery"]})

    house = House(ev=CAR | {"initial_kwh": 40}, battery=BATTERY)
    house.live(18.5, 19)
    now = int(house.at(19).timestamp())
    house.home.bid(now, now, LiveTerms(1), Restriction())
    house.home.follow(Clearing(now, TOP * ONE), now)
    evening = house.live(19, 21, without_car).loc[19:]
    assert [orders.control for orders in evening["orders"].iloc[[0, 2, -1]]] == ["live", "alone", "alone"]
    assert evening["ev_kw"].mean() < 0.2
    assert evening["net"].iloc[3:].abs().max() < 0.05


def test_a_battery_is_not_emptied_in_the_cheap_hours_while_the_car_is_away_and_silent():
    house = House(ev=CAR | {"away": (22, 8)}, battery=BATTERY, load=1, minutes=10)
    night = house.live(0, 5, lambda reading: reading._replace(levels={"battery": reading.levels["battery"]}))
    assert (night["battery_kw"].min() >= -0.02, night["battery"].iloc[-1] > 9.9) == (True, True)


def test_it_learns_another_room_and_its_pumps_efficiency():
    actual = {"alpha": 0.3, "beta": 0.02, "efficiency_per_c": 0.03}
    house = House(hvac=ROOM | {"actual": actual}, outdoor=[-6] * 8 + [0] * 4 + [10] * 6 + [2] * 6, minutes=15)
    days = house.live(0, 48)
    learnt = house.home.learnt_spec(0).hvac
    assert {key: getattr(learnt, key) for key in actual} == pytest.approx(actual, rel=0.15)
    assert days["hvac"].min() >= 18 - 0.01


def test_while_the_owner_is_away_the_forecast_and_the_comfort_are_lower(tmp_path):
    house = House(0.3, hvac=ROOM, minutes=15)
    tell(house, tmp_path, 0, "away until 2025-07-03")
    assert house.live(0, 2)["hvac_kw"].max() < 0.01
    assert house.live(62, 63)["hvac_kw"].iloc[-4] > 1, "it is warm again for the return"
    slots = slots_of(house.at(0).date(), ZONE, 60)
    given = vars(House(load=[0.2] * 6 + [1] * 18).forecast)
    assert house.home.forecast(slots, given)["inflexible_kwh"].max() == 0.2
    house.home.overrides = Overrides()
    assert house.home.forecast(slots, given)["inflexible_kwh"].max() == 1


def test_a_tank_is_heated_when_it_is_cheap_stays_warm_and_is_made_hot_once_a_week():
    keys = {"devices": [TANK | {"actual": {"daily_kwh": 8}}], "minutes": 15}
    days = House(**keys).live(0, 48)
    assert days["paid"].sum() < 0.85 * House(steered=False, **keys).live(0, 48)["paid"].sum()
    assert 44.5 < days["tank"].min() < days["tank"].max() <= 65
    assert days["tank"].loc[13.75:14.75].max() < 59 < days["tank"].loc[37.75:38.75].min()


@pytest.mark.parametrize(("hours", "start"), [((20, 7), 24), ((8, 20), 8), ((21, 1), 23)])
def test_an_appliance_runs_once_and_unbroken_at_the_cheapest_time_before_its_deadline(hours, start):
    machine = {"kind": "appliance", "name": "dishes", "kwh": 1.5, "minutes": 90, "hours": hours}
    day = House(devices=[machine], minutes=15).live(7.5, 31.5)
    running = day.index[day["dishes_kw"] > 0]
    assert running.tolist() == [start + quarter / 4 for quarter in range(6)]
