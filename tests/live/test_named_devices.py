"""Homes with several devices of one kind."""

import json
from datetime import date

import numpy as np
import pandas as pd
import pytest
import yaml
from tests.operations.support import ZONE, invoke

import wattmesh

DEVICES = [
    {"kind": "battery", "name": "cellar", "capacity_kwh": 5, "charge_kw": 2.5},
    {"kind": "ev", "capacity_kwh": 40, "away": [8, 17], "discharge_kw": 0},
    {"kind": "ev", "name": "van", "capacity_kwh": 70, "away": [6, 15], "trip_kwh": 20, "discharge_kw": 0},
    {"kind": "hvac", "name": "attic", "mode": "heating", "max_kw": 2, "weight": 0.05, "beta": 0.05},
    {"kind": "shiftable", "name": "laundry", "share": 0.25, "weight": 0.1},
    {"kind": "shiftable", "name": "dishes", "weight": 0.1},
]
ASH = {"id": "h01", "battery": {"capacity_kwh": 10}, "devices": DEVICES}


def street(folder, home=ASH, feed_in_price=0.05):
    wattmesh.generate(3, 5).save(folder)
    keys = yaml.safe_load((folder / "scenario.yaml").read_text())
    keys["tariff"] = {"energy_price": keys["tariff"]["energy_price"], "feed_in_price": feed_in_price}
    (folder / "scenario.yaml").write_text(yaml.safe_dump(keys | {"homes": [home, "h02", "h03"]}))
    return folder


def test_a_replay_steers_each_device_and_its_files_give_every_homes_balance(tmp_path):
    folder = street(tmp_path / "street", feed_in_price=-0.05)
    assert invoke("replay", folder, "--workers", 0, "--out", tmp_path).exit_code == 0
    meters, devices = (pd.read_csv(tmp_path / name) for name in ("meters.csv", "devices.csv"))
    assert list(devices) == ["time", "home", "device", "kwh", "level"]
    assert meters["spilled_kwh"].sum() > 1
    for home, read in meters.groupby("home"):
        series = wattmesh.load(folder).series.loc[home].iloc[-48:]
        drawn = devices[devices["home"] == home].groupby("time")["kwh"].sum().reindex(read["time"]).fillna(0)
        # The two shiftable devices of h01 stand for all of that series.
        fixed = (
            series["inflexible_kwh"] + series["curtailable_kwh"] + series["shiftable_kwh"] * (home != "h01")
        )
        balance = (fixed - series["renewable_kwh"]).to_numpy() + drawn.to_numpy() + read["spilled_kwh"]
        np.testing.assert_allclose(read["import_kwh"] - read["export_kwh"], balance, atol=1e-5)
    kwh, level = (devices.pivot(index="time", columns="device", values=name) for name in ("kwh", "level"))
    assert (level["van"].iloc[[5, 29]].tolist(), level["ev"].iloc[[7, 31]].tolist()) == (
        pytest.approx([70, 70], abs=0.05),
        pytest.approx([40, 40], abs=0.05),
    )
    assert kwh["dishes"].sum() == pytest.approx(3 * kwh["laundry"].sum(), rel=0.1)
    assert (level[["battery", "cellar"]].std() > 1).all()
    assert level["attic"].between(15, 32).all()
    stored = meters.loc[meters["home"] == "h01", "battery_kwh"]
    np.testing.assert_allclose(stored, level["battery"] + level["cellar"], atol=1e-5)


def test_two_halves_plan_as_one_battery_and_a_saved_street_keeps_them(tmp_path):
    half = {"kind": "battery", "capacity_kwh": 5, "charge_kw": 2, "discharge_kw": 2, "wear_weight": 0.02}
    whole = {"capacity_kwh": 10, "charge_kw": 4, "discharge_kw": 4, "wear_weight": 0.01}
    halves = street(tmp_path / "two", {"id": "h01", "devices": [half | {"name": name} for name in "ab"]})
    wattmesh.load(halves).save(tmp_path / "saved")
    one, two = (
        wattmesh.run(wattmesh.load(folder).between(None, "2025-05-12"), mode="bs2", chain="none", workers=0)
        for folder in (street(tmp_path / "one", {"id": "h01", "battery": whole}), tmp_path / "saved")
    )
    assert two.total_cost == pytest.approx(one.total_cost, rel=1e-7)
    assert 2 * two.plans["b_discharge_kwh"].sum() == pytest.approx(one.plans["battery_discharge_kwh"].sum())


@pytest.mark.parametrize(
    ("devices", "named"),
    [
        ([{"name": "van"}], "devices[van]: needs the key `kind`. Add one of"),
        ([{"kind": "batery"}], "Did you mean 'battery'"),
        ([{"kind": "ev", "name": "van"}], "devices[van]: the key 'capacity_kwh' is missing"),
        ([{"kind": "hvac", "name": "Top floor"}], "devices[Top floor].name: a name becomes part of"),
        ([{"kind": "hvac"}, {"kind": "hvac"}], "would share a key with the hvac named hvac"),
        ([{"kind": "hvac", "name": "ev"}], "would share a key with the kind ev"),
        ([{"kind": "hvac", "name": "grid"}], "would share a key with the home itself"),
        ([{"kind": "shiftable", "name": name, "share": 0.6} for name in "ab"], "add up to more than 1"),
    ],
)
def test_a_wrong_device_is_refused_with_its_place_and_the_fix(tmp_path, devices, named):
    refused = invoke("check", street(tmp_path, {"id": "h01", "devices": devices}))
    assert (refused.exit_code, named in " ".join(refused.output.split())) == (2, True), refused.output


def test_an_agent_reads_orders_and_announces_its_devices_by_name(site, broker):
    site.set_time(date(2016, 9, 1), 20)
    keys = {"version": 2, "timezone": ZONE.key, "meter": {"topic": "meter"}, "sensors": {"topic": "sensors"}}
    site.configure("ash", "http://127.0.0.1:1", home=ASH, mqtt=broker.keys, **keys)
    sensor = f"homeassistant/sensor/wattmesh_{site.addresses['ash'][2:14]}/{{}}/config".format
    with broker.watch() as (client, seen):
        client.publish(sensor("sold_car_kw"), "{}", qos=1, retain=True).wait_for_publish(60)
        site.start("ash")

        def state():
            return json.loads(seen.get("wm/state", "{}"))

        site.wait_for(lambda: "cellar_kwh" in (state().get("sensor_problem") or ""), "a missing level")
        levels = {"battery_kwh": 4, "cellar_percent": 80, "ev_kwh": 30, "van_percent": 50, "attic_c": 20}
        levels |= {f"{name}_kw": 0 for name in ("battery", "cellar", "ev", "van", "attic")}
        client.publish("sensors", json.dumps({"grid_kw": 1, "van_plugged": True, **levels}))
        client.publish("wm/command", json.dumps({"do": "charge", "device": "van", "kw": 3}))
        client.publish("wm/command", json.dumps({"do": "hold", "device": "cellar"}))
        site.wait_for(
            lambda: state()["cellar_mode"] == "hold" and not state()["sensor_problem"], "the orders"
        )
        assert (state()["van_mode"], state()["van_kw"], state()["idle"]["attic_c"]) == ("charge", 3, 21)
        assert json.loads(seen[sensor("van_mode")])["name"] == "Van mode"
        assert "'cellar_kw'" in json.loads(seen[sensor("expires")])["json_attributes_template"]
        site.wait_for(lambda: seen[sensor("sold_car_kw")] == "", "the sensor of a device that has gone")
