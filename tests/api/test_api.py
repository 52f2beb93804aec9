"""The public API, which is a promise: docs/researcher/python.md is its contract."""

import json
import re
import subprocess
import sys
from dataclasses import fields
from datetime import date, datetime
from pathlib import Path

import pytest
from tests.api.streets import STREET, SUNNY, write_street
from tests.scenario.samples import stamps

import wattmesh
from wattmesh.api.meters import ImportOptions
from wattmesh.importing.options import ImportSettings

PAGE = (Path(__file__).resolve().parents[2] / "docs/researcher/python.md").read_text(encoding="utf-8")

# As in a notebook: no `__main__` guard, and an event loop that is already running.
NOTEBOOK = """
import asyncio, pathlib
async def cells():
    exec(pathlib.Path("cells.txt").read_text(), {})
asyncio.run(cells())
"""


def write_meter(path, kwh, hours=48):
    rows = (f"{time:%Y-%m-%d %H:%M},{kwh}\n" for time in stamps(hours=hours))
    path.write_text("start,consumption (kWh)\n" + "".join(rows))
    return path


@pytest.fixture(scope="module")
def comparison(tmp_path_factory):
    return wattmesh.compare(write_street(tmp_path_factory.mktemp("street"), STREET))


@pytest.mark.slow
def test_the_examples_run_inside_an_event_loop(tmp_path):
    for kwh, home in enumerate(["ash", "birch", "cedar"], 1):
        write_meter(tmp_path / f"{home}.csv", kwh)
    (tmp_path / "cells.txt").write_text("\n".join(re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)))
    (tmp_path / "notebook.py").write_text(NOTEBOOK)
    done = subprocess.run(
        [sys.executable, "notebook.py"], cwd=tmp_path, capture_output=True, text=True, timeout=600
    )
    assert done.returncode == 0, done.stderr
    assert "bill_saving" in done.stdout
    assert "Transactions" in (tmp_path / "report.html").read_text(encoding="utf-8")
    saved = json.loads((tmp_path / "results/comparison.json").read_text())
    assert saved["bs1"]["total_bill"] == pytest.approx(48 * 6 * 0.32)
    assert (tmp_path / "results/report.html").exists()


def test_the_page_names_all_that_is_public(comparison):
    result = comparison["tem"]
    classes = (wattmesh.Scenario, wattmesh.Result, wattmesh.Comparison, wattmesh.Replay)
    members = [name for public in classes for name in vars(public) if not name.startswith("_")]
    columns = [*result.homes, *result.days, *result.prices, *comparison.modes]
    for name in (*wattmesh.__all__, *members, *columns):
        assert re.search(f"`{name}[`(]", PAGE), name
    assert all(getattr(wattmesh, name) for name in wattmesh.__all__)


def test_importing_the_package_and_its_commands_loads_no_heavy_library():
    code = "import sys, wattmesh.cli.commands.report; print(*{name.split('.')[0] for name in sys.modules})"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"pandas", "matplotlib", "jinja2", "cvxpy"} & set(loaded.split())


def test_the_frames_hold_the_figures_worked_out_by_hand(comparison):
    result = comparison["tem"]
    assert comparison.bills.loc["sunny"].tolist() == pytest.approx([4, 3.6, 2.4, 2.4], abs=0.005)
    assert comparison.modes["peak_kw"].tolist() == pytest.approx([4] * 4, abs=0.005)
    assert result.days.loc["2025-07-14", "total_cost"] == pytest.approx(16.8, abs=0.005)
    assert result.plans.loc[("sunny", "2025-07-14 12:00+02:00"), "own_kwh"] == pytest.approx(3, abs=0.005)
    assert result.plans["indoor_c"].isna().all()
    assert result.prices["clearing_price"].tolist() == pytest.approx([0.2] * 24, abs=0.001)
    assert comparison["bs2"].prices["clearing_price"].isna().all()


def test_a_notebook_shows_names_as_text(tmp_path):
    scenario = wattmesh.load(write_street(tmp_path, {"<u>home": SUNNY}, top={"name": "<u>street"}))
    comparison = wattmesh.compare(scenario)
    for shown in (scenario, comparison, comparison["tem"]):
        assert "&lt;u&gt;street" in shown._repr_html_()
        assert "<u>" not in shown._repr_html_()
        assert "1 home, 14 July 2025" in repr(shown)


def test_a_scenario_is_cut_saved_and_loaded_again(tmp_path):
    cut = wattmesh.generate(3, 4).between(datetime(2025, 5, 13, 12), "2025-05-14")
    assert len(cut.series) == 3 * 48
    assert wattmesh.load(cut.save(tmp_path)).series.equals(cut.series)


def test_import_takes_every_option_of_the_command(tmp_path):
    assert set(ImportOptions.__annotations__) == {field.name for field in fields(ImportSettings)}
    scenario = wattmesh.import_meters(
        write_meter(tmp_path / "meter.csv", 2),
        names=["Elm 1"],
        first_day=date(2025, 7, 15),
        cumulative=False,
        slot=30,
        shiftable=0.25,
        demand_response=["18-20=0.15"],
    )
    totals = scenario.series.loc["Elm 1"].agg(["sum", "count"])
    assert totals["inflexible_kwh"].tolist() == pytest.approx([36, 48])
    assert scenario.assumptions


@pytest.mark.parametrize(
    ("call", "hint"),
    [
        (lambda: wattmesh.run("nowhere"), "nowhere"),
        (lambda: wattmesh.run(wattmesh.generate(1, 1), mode="all"), "bs1, bs2, bs3, tem"),
        (lambda: wattmesh.compare(wattmesh.generate(1, 1), workers=-1), "whole number"),
        (lambda: wattmesh.generate(1, 1).between("12/05/2025"), "2025-07-14"),
        (lambda: wattmesh.import_meters("a.csv", time_zone="UTC"), "'timezone'"),
        (lambda: wattmesh.import_meters("a.csv", unit="joules"), "joules"),
        (lambda: wattmesh.import_meters([]), "FILE"),
    ],
)
def test_bad_input_raises_input_error_with_the_fix(call, hint):
    with pytest.raises(wattmesh.InputError, match=hint):
        call()
