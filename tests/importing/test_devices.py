"""From downloads to a replay: temperatures, devices with meters of their own, and another year's prices."""

import numpy as np
import pytest
from tests.importing.samples import BERLIN, clock, table, wiggle
from tests.importing.test_downloads import columns, offered

TIMES = clock("2025-01-06", 24 * 5)
BASE = np.array(wiggle(len(TIMES)))
OUTDOOR = np.array([2 + 4 * (9 <= time.hour < 17) for time in TIMES])
CAR = np.array([3.5 * (19 <= time.hour < 22) for time in TIMES])
HEAT = (21 - OUTDOOR) / 20


def rows(header, *values, times=TIMES):
    return columns(header, *(np.round(each, 3) for each in values), times=times)


def test_devices_leave_the_load_and_use_as_much(desk):
    car = desk.save(rows("time,kWh", CAR), "car.csv")
    weather = desk.save(rows("time,humidity,temp (°F)", BASE, OUTDOOR * 1.8 + 32), "weather.csv")
    meter = rows("time,import,Heat pump", BASE + CAR + HEAT, HEAT)
    options = (*BERLIN, "--ev", car, "--column", "hvac=Heat pump")
    assert "Give --outdoor FILE" in desk.refusal(meter, *options)
    result = desk.take(meter, *options, "--outdoor", weather)
    assert (result.load(), result.warnings) == (pytest.approx(BASE), "")
    assert result.column("outdoor_c") == pytest.approx(OUTDOOR)
    assert result.report["next"].startswith("wattmesh replay ")
    home = result.scenario.homes[0]
    assert home.ev.trip_kwh / home.ev.charge_efficiency == pytest.approx(10.5, abs=0.01)
    assert (home.ev.away, home.ev.charge_kw, home.hvac.mode) == ((10, 19), 3.5, "heating")
    assert home.hvac.beta / home.hvac.alpha * (21 - OUTDOOR) == pytest.approx(HEAT, rel=1e-3)


def test_a_car_that_charges_from_the_roof_leaves_the_net_flow_as_it_was(desk):
    noon = np.array([time.hour == 12 for time in TIMES])
    meter = rows("time,import,export,car", BASE * ~noon, 1.0 * noon, 3.0 * noon)
    result = desk.take(meter, *BERLIN, "--column", "ev=car")
    assert result.column("renewable_kwh") == pytest.approx(4.0 * noon)


def test_a_device_needs_its_home_and_must_fit_in_its_load(desk):
    car, meters = desk.save(rows("time,kWh", CAR), "car.csv"), rows("time,Flat 1,Flat 2", BASE, BASE * 2)
    assert "Write --ev HOME=FILE" in desk.refusal(meters, *BERLIN, "--ev", car)
    result = desk.take(meters, *BERLIN, "--ev", f"Flat 2={car}")
    assert [home.ev is not None for home in result.scenario.homes] == [False, True]
    assert "exceed the load" in result.warnings


def test_temperatures_must_cover_the_days(desk):
    weather = desk.save(rows("time,°C", OUTDOOR[:24], times=TIMES[:24]), "weather.csv")
    assert "lacks 2025-01-08" in desk.refusal(rows("time,kWh", BASE), *BERLIN, "--outdoor", weather)


def test_readings_and_temperatures_move_to_the_year_of_the_prices(desk):
    later = clock("2027-01-01", 24 * 12)
    prices = desk.save(table(later, [100 * time.day + time.hour for time in later], "time,EUR/MWh"), "p.csv")
    given = (desk.save(rows("time,kWh,°C", BASE, OUTDOOR)), *BERLIN, "--prices", prices)
    year = offered(desk.refusal(*given), "year is 2027")
    result = desk.take(*given, *year, "--outdoor", given[0])
    assert (result.report["first_day"], result.load()) == ("2027-01-04", pytest.approx(BASE))
    assert result.column("outdoor_c") == pytest.approx(OUTDOOR)
    assert result.scenario.days[0].tariff.energy_price[[0, 23]] == pytest.approx([0.4, 0.423])
