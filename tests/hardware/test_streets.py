"""Scenarios with hardware that differs, with real drivers, and with tanks and appliances."""

import json
from datetime import date

import numpy as np
import pandas as pd
import pytest
import yaml
from tests.operations.support import invoke

import wattmesh

CAR = {"capacity_kwh": 60, "initial_kwh": 60, "charge_kw": 7.4, "away": [7, 18], "reserve_kwh": 20}
ROOM = {"mode": "heating", "beta": 0.05, "weight": 0.02, "max_kw": 3}
WET = [{"kind": "water_heater", "name": "tank"}, {"kind": "appliance", "name": "dishes", "hours": [8, 22]}]


def street(folder, home, days=5, version=2):
    wattmesh.generate(3, days).save(folder)
    keys = yaml.safe_load((folder / "scenario.yaml").read_text())
    keys["tariff"] = {"energy_price": keys["tariff"]["energy_price"], "feed_in_price": 0.05}
    homes = [{"id": "h01", **home}, "h02", "h03"]
    (folder / "scenario.yaml").write_text(yaml.safe_dump(keys | {"version": version, "homes": homes}))
    return folder


def drivers_street(folder, shared, first, days):
    """Four homes of Konstanz on Dutch prices, each with the car of one Norwegian driver."""
    data = shared / "data" / "konstanz"
    hours = pd.read_csv(data / "hours.csv", index_col="time", parse_dates=True).tz_convert("Europe/Berlin")
    hours = hours.loc[str(first - pd.Timedelta(days=14)) : str(first + pd.Timedelta(days=days - 1))]
    prices = {
        "energy_price": hours["price_per_mwh"] / 1000 + 0.15,
        "feed_in_price": hours["price_per_mwh"] / 1000,
    }
    series = (
        pd.DataFrame(
            {
                "home": name,
                "inflexible_kwh": hours[f"{name}_load_kwh"],
                "renewable_kwh": hours.get(f"{name}_sun_kwh", 0),
                **prices,
            }
        )
        for name in "abde"
    )
    pd.concat(series).round(5).to_csv(folder / "series.csv")
    homes = [
        {"id": name, "ev": CAR | {"actual": {"sessions": str(data / "car-sessions.csv"), "driver": name}}}
        for name in "abde"
    ]
    (folder / "scenario.yaml").write_text(
        yaml.safe_dump({"version": 2, "timezone": "Europe/Berlin", "homes": homes})
    )
    return folder


@pytest.mark.slow
def test_real_drivers_find_their_cars_ready_as_often_as_without_wattmesh(tmp_path, shared):
    """Run with -s to see the figures of the docs."""
    folder = drivers_street(tmp_path, shared, date(2024, 10, 7), 56)
    result = json.loads(invoke("replay", folder, "--json").stdout)
    alone, live = (pd.DataFrame([each[way] for each in result["devices"]]).sum() for way in ("alone", "live"))
    print(pd.DataFrame({"alone": alone, "live": live}), result["bills"], *result["warnings"], sep="\n")
    assert live["departures"] == alone["departures"] > 100
    assert live["under_least"] <= alone["under_least"]
    assert live["late"] <= alone["late"]
    assert result["bills"]["live"] < result["bills"]["shared"]


def test_a_replay_runs_both_ways_on_the_real_hardware_and_shows_the_price_of_comfort(tmp_path):
    car = {
        "capacity_kwh": 60,
        "initial_kwh": 20,
        "charge_kw": 11,
        "away": [7, 18],
        "actual": {"charge_kw": 4},
    }
    home = {"grid_limit_kw": 9, "ev": car, "hvac": ROOM, "battery": {"capacity_kwh": 5}, "devices": WET}
    folder = street(tmp_path / "street", home)
    result = json.loads(invoke("replay", folder, "--workers", 0, "--json", "--out", tmp_path).stdout)
    devices = {each["name"]: each for each in result["devices"]}
    # Seven hours of 4 kW do not fill the car on the first morning.
    assert [devices["ev"][way]["under_target"] for way in ("alone", "live")] == [1, 1]
    assert devices["dishes"]["live"] == {"runs": 2, "late_runs": 0}
    assert devices["tank"]["live"]["lowest_c"] > 44.5
    assert devices["hvac"]["live"]["mean_c"] < devices["hvac"]["alone"]["mean_c"]
    drawn = pd.read_csv(tmp_path / "devices.csv").pivot(index="time", columns="device", values="kwh")
    assert devices["battery"]["live"]["cycles"] == pytest.approx(
        -drawn["battery"].clip(upper=0).sum() / 0.95 / 5
    )
    assert (drawn["ev"].max(), pd.read_csv(tmp_path / "meters.csv")["import_kwh"].max() <= 9) == (4, True)
    assert [each for each in result["warnings"] if "h01: ev charges with 4.0 kW at most" in each]
    assert "Left under the target" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_study_plans_a_tank_and_an_unbroken_run(tmp_path):
    result = wattmesh.run(street(tmp_path, {"devices": WET}, days=7), chain="none", workers=0)
    plans = result.plans.loc["h01"]
    assert result.converged
    for day in plans["dishes_kwh"].to_numpy().reshape(7, 24):
        (running,) = np.nonzero(day)
        assert (day[running].tolist(), np.ptp(running), 8 <= running[0] <= 20) == ([0.5, 0.5], 1, True)
    assert plans["tank_c"].between(45 - 1e-5, 65 + 1e-5).all()
    assert plans["tank_c"].loc["2025-05-18 13:00":"2025-05-18 14:00"].min() > 60 - 1e-5
    lost = 0.005 * (plans["tank_c"].shift(fill_value=52.5) - 20).sum()
    assert plans["tank_heating_kwh"].sum() == pytest.approx(
        42 + (plans["tank_c"].iloc[-1] - 52.5 + lost) * 200 * 4.186 / 3600
    )


@pytest.mark.parametrize(("version", "discharges"), [(1, True), (2, False)])
def test_a_car_discharges_only_if_told_but_an_older_scenario_keeps_its_meaning(tmp_path, version, discharges):
    loaded = wattmesh.load(street(tmp_path / "old", {"ev": {"capacity_kwh": 55}}, 1, version))
    assert any("h01: ev sets no discharge_kw" in each for each in loaded.warnings) == discharges
    loaded.save(tmp_path / "saved")
    plans = wattmesh.run(tmp_path / "saved", mode="bs2", chain="none", workers=0).plans
    assert (plans["ev_discharge_kwh"].sum() > 0.1) == discharges


@pytest.mark.parametrize(
    ("actual", "sessions", "named"),
    [
        ({"charge_kv": 6}, "", "actual.charge_kv is unknown. Did you mean 'charge_kw'"),
        ({"charge_kw": -1}, "", "actual.charge_kw: Input should be greater"),
        ({"sessions": "none.csv"}, "", "none.csv"),
        ({"sessions": "car.csv"}, "plugged_in,kwh\n", "the column unplugged is missing"),
        (
            {"sessions": "car.csv"},
            "plugged_in,unplugged,kwh\n2025-01-02 10:00,2025-01-01 10:00,3\n",
            "car.csv:2: a session ends",
        ),
        (
            {"sessions": "car.csv", "driver": "b"},
            "driver,plugged_in,unplugged,kwh\na,2025-01-01 10:00,2025-01-02 10:00,3\n",
            "has sessions of a",
        ),
    ],
)
def test_wrong_hardware_is_refused_with_the_fix(tmp_path, actual, sessions, named):
    (tmp_path / "car.csv").write_text(sessions)
    refused = invoke("replay", street(tmp_path, {"ev": CAR | {"actual": actual}}))
    assert (refused.exit_code, named in " ".join(refused.output.split())) == (2, True), refused.output
