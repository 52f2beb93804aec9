"""The hot-water tank of the model's page works everywhere, once its one file is added to a copy."""

import csv
import json
import os
import re
import shutil
import subprocess
import sys
from datetime import UTC, datetime
from pathlib import Path

import pytest

import wattmesh
import wattmesh_agent
from wattmesh_agent.service.config import HomeConfig
from wattmesh_agent.service.control.discovery import discovery
from wattmesh_agent.service.control.setpoints import set_points
from wattmesh_agent.service.control.steering import Steering
from wattmesh_agent.service.planner import Planner
from wattmesh_core.service.config import load_config

PAGE = Path(__file__).parents[2] / "docs" / "researcher" / "model.md"
MIDNIGHT, DAY = datetime(2025, 7, 1, tzinfo=UTC).timestamp(), 86_400
# Energy is cheap only in the first hour. A full tank lasts the first day, with 2 kWh left for the second.
TARIFF = f"tariff: {{energy_price: {[0.1] + [0.4] * 23}}}\n"
ASH = "{id: ash, devices: [{kind: tank, name: bath, max_kw: 2}]}"


def test_a_tank_takes_one_file(tmp_path):
    (tank,) = re.findall(r"```python\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)
    package = shutil.copytree(Path(wattmesh_agent.__file__).parent, tmp_path / "wattmesh_agent")
    (package / "devices" / "tank.py").write_text(tank, encoding="utf-8")
    unsteered = re.sub(r"    def run.*?\n\n", "", tank, flags=re.DOTALL).replace('"tank"', '"cistern"')
    (package / "devices" / "cistern.py").write_text(unsteered, encoding="utf-8")
    Planner(config_of(tmp_path, "{id: ash}")).plan_at(MIDNIGHT - DAY)

    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    subprocess.run([sys.executable, __file__], cwd=tmp_path, env=environment, check=True)


def config_of(folder, home):
    path = folder / "home.yaml"
    sources = "meter: {file: meter.csv}\nsensors: {file: sensors.json}"
    (folder / "meter.csv").write_text("time,import_kwh\n2025-01-01T00:00Z,1\n2025-01-01T01:00Z,1\n")
    path.write_text(f"rpc: http://127.0.0.1:1\n{sources}\nhome: {home}\n{TARIFF}")
    return load_config(path, HomeConfig)


def write_street(folder, ash, days):
    homes = ("ash", "birch", "cedar")
    rows = [f"{int(MIDNIGHT) + 3600 * hour},{home},1\n" for hour in range(24 * days) for home in homes]
    (folder / "series.csv").write_text("time,home,inflexible_kwh\n" + "".join(rows))
    (folder / "scenario.yaml").write_text(TARIFF + f"homes: [{ash}, birch, cedar]\n")
    return folder


def check_study(folder):
    result = wattmesh.run(write_street(folder, ASH, 2), mode="bs2", chain="none", workers=0)
    ash, birch = result.plans.loc["ash"], result.plans.loc["birch"]
    assert ash["bath_heating_kwh"].iloc[[0, 24]].tolist() == pytest.approx([0, 2], abs=1e-5)
    assert ash["bath_level_kwh"].iloc[[23, 24]].tolist() == pytest.approx([2, 3.75], abs=1e-5)
    assert ash["grid_kwh"].tolist() == pytest.approx((1 + ash["bath_heating_kwh"]).tolist())
    assert (birch["bath_level_kwh"].isna().all(), birch["bath_heating_kwh"].sum()) == (True, 0)
    result.save(folder / "out")
    assert "bath_heating_kwh" in (folder / "out" / "plans" / "ash.csv").read_text()
    assert "Hot-water tanks" in (folder / "out" / "report.html").read_text(encoding="utf-8")


def check_replay(folder):
    replay = wattmesh.replay(write_street(folder, ASH, 5), workers=0)
    # Left alone, the tank draws its 6 kWh a day evenly.
    assert replay.homes["alone"]["ash"] == pytest.approx(1.25 * replay.homes["alone"]["birch"])
    replay.save(folder / "replayed")
    with (folder / "replayed" / "devices.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert (rows[24]["device"], float(rows[24]["kwh"])) == ("bath", pytest.approx(2, abs=0.01))
    with pytest.raises(
        wattmesh.InputError, match="ash: bath is of the kind cistern, which cannot be steered"
    ):
        wattmesh.replay(write_street(folder, ASH.replace("tank", "cistern"), 5), workers=0)


def check_agent(folder):
    config = config_of(folder, ASH)
    planner = Planner(config)
    steering = Steering(config, planner)

    def state(now):
        plan = planner.plan_at(now)
        return set_points(config.home, plan, steering.orders(now, plan.tariff), now)

    before, first, second = (planner.plan_at(MIDNIGHT + days * DAY) for days in (-1, 0, 1))
    assert "bath_heating_kwh" not in before.columns
    assert not before.controlled_kwh().any()
    assert [state(MIDNIGHT + days * DAY)["bath_kw"] for days in (-1, 0, 1)] == [None, 0, 2]
    assert first.end_state["bath_kwh"] == pytest.approx(2, abs=1e-5)
    assert second.controlled_kwh()[0] == pytest.approx(2, abs=1e-5)
    steering.sensors.take(json.dumps({"grid_kw": 1, "bath_kwh": 3, "bath_kw": 0.5}).encode(), MIDNIGHT)
    (reading,) = steering.sensors.readings(MIDNIGHT)
    assert (reading.levels, reading.draws) == ({"bath": 3}, {"bath": 0.5})
    assert discovery(config.home, "node", "prefix", synthetic=True)["bath_kw"]["device_class"] == "power"
    with pytest.raises(wattmesh.InputError, match="cannot be steered"):
        Planner(config_of(folder, ASH.replace("tank", "cistern")))


if __name__ == "__main__":
    check_study(Path.cwd())
    check_replay(Path.cwd())
    check_agent(Path.cwd())
