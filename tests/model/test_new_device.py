"""The hot-water tank of docs/researcher/model.md works everywhere, once it is added to a copy."""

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
from wattmesh_agent.service.control.setpoints import discovery, set_points
from wattmesh_agent.service.planner import Planner
from wattmesh_core.service.config import load_config

PAGE = Path(__file__).parents[2] / "docs/researcher/model.md"
MIDNIGHT, DAY = datetime(2025, 7, 1, tzinfo=UTC).timestamp(), 86_400
# Energy is cheap only in the first hour. A full tank lasts the first day, with 2 kWh left for the second.
TARIFF = f"tariff: {{energy_price: {[0.1] + [0.4] * 23}}}\n"


def test_a_tank_takes_one_file_and_one_entry(tmp_path):
    tank, entry = re.findall(r"```python\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)
    package = shutil.copytree(Path(wattmesh_agent.__file__).parent, tmp_path / "wattmesh_agent")
    (package / "devices" / "tank.py").write_text(tank, encoding="utf-8")
    spec = (package / "spec.py").read_text(encoding="utf-8")
    spec = spec.replace(
        "\n\nclass HomeSpec", "from wattmesh_agent.devices.tank import TankSpec\nclass HomeSpec"
    )
    spec = spec.replace("\n    def devices", f"    {entry}\n    def devices")
    (package / "spec.py").write_text(spec, encoding="utf-8")
    planner_of(tmp_path, "{id: ash}").plan_at(MIDNIGHT - DAY)

    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    subprocess.run([sys.executable, __file__], cwd=tmp_path, env=environment, check=True)


def planner_of(folder, home):
    path = folder / "home.yaml"
    path.write_text(f"rpc: http://127.0.0.1:1\nmeter: {{synthetic: {{seed: 1}}}}\nhome: {home}\n{TARIFF}")
    return Planner(load_config(path, HomeConfig))


def check_study(folder):
    rows = [f"{int(MIDNIGHT) + 3600 * hour},{home},1\n" for hour in range(48) for home in ("ash", "birch")]
    (folder / "series.csv").write_text("time,home,inflexible_kwh\n" + "".join(rows))
    (folder / "scenario.yaml").write_text(TARIFF + "homes: [{id: ash, tank: {max_kw: 2}}, birch]\n")
    result = wattmesh.run(folder, mode="bs2", chain="none", workers=1)
    ash, birch = result.plans.loc["ash"], result.plans.loc["birch"]
    assert ash["tank_heating_kwh"].iloc[[0, 24]].tolist() == pytest.approx([0, 2], abs=1e-5)
    assert ash["tank_level_kwh"].iloc[[23, 24]].tolist() == pytest.approx([2, 3.75], abs=1e-5)
    assert ash["grid_kwh"].tolist() == pytest.approx((1 + ash["tank_heating_kwh"]).tolist())
    assert birch["tank_level_kwh"].isna().all()
    result.save(folder / "out")
    assert "tank_heating_kwh" in (folder / "out" / "plans" / "ash.csv").read_text()
    assert "Hot-water tanks" in (folder / "out" / "report.html").read_text(encoding="utf-8")


def check_agent(folder):
    planner = planner_of(folder, "{id: ash, tank: {max_kw: 2}}")
    before, first, second = (planner.plan_at(MIDNIGHT + days * DAY) for days in (-1, 0, 1))
    assert "tank_heating_kwh" not in before.columns
    assert set_points(before, MIDNIGHT - DAY)["tank_kw"] == 0
    assert not before.controlled_kwh().any()
    assert first.end_state["tank_kwh"] == pytest.approx(2, abs=1e-5)
    assert set_points(first, MIDNIGHT)["tank_kw"] == 0
    assert set_points(second, MIDNIGHT + DAY)["tank_kw"] == 2
    assert second.controlled_kwh()[0] == pytest.approx(2, abs=1e-5)
    home = load_config(folder / "home.yaml", HomeConfig).home
    assert discovery(home, "node", "prefix", synthetic=True)["tank_kw"]["device_class"] == "power"


if __name__ == "__main__":
    check_study(Path.cwd())
    check_agent(Path.cwd())
