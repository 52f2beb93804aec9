"""Generated communities, the writer, and the commands init and check."""

import json
import subprocess
import sys

import pytest
from click.testing import CliRunner
from tests.scenario.samples import column, content, load, series, stamps

from wattmesh.cli import cli
from wattmesh.scenario import generate, load_scenario, write_scenario


def run(*arguments):
    return CliRunner().invoke(cli, list(map(str, arguments)))


def test_the_seed_decides_everything():
    assert content(generate(seed=3)) == content(generate(seed=3)) != content(generate(seed=4))


def test_the_default_community_is_varied_and_labelled():
    scenario = generate()
    assert (scenario.synthetic, len(scenario.homes), len(scenario.days)) == (True, 10, 7)
    for device in ("battery", "ev", "hvac"):
        assert 0 < sum(getattr(home, device) is not None for home in scenario.homes) < 10
    assert sum(any(column(scenario, home.id, "renewable_kwh")) for home in scenario.homes) == 6
    assert len({day.forecasts["h01"].outdoor_c.mean() for day in scenario.days}) == 7
    tariff = scenario.days[0].tariff
    assert (tariff.peer_price, tariff.dr_rule, tariff.dr_slots.any()) == (None, "baseline", True)


def test_all_homes_differ():
    forecasts = generate(2000, 1).days[0].forecasts.values()
    assert len({forecast.inflexible_kwh.tobytes() for forecast in forecasts}) == 2000


def test_every_limit_can_be_met_all_year():
    scenario = generate(30, 365, seed=5)
    for home in scenario.homes:
        loads = ("inflexible_kwh", "shiftable_kwh", "curtailable_kwh")
        peak_kw = sum(max(column(scenario, home.id, name)) for name in loads)
        if hvac := home.hvac:
            outdoor = column(scenario, home.id, "outdoor_c")
            reach = hvac.alpha * hvac.max_kw / hvac.beta
            assert min(outdoor) + reach * (hvac.mode != "cooling") >= hvac.min_c
            assert max(outdoor) - reach * (hvac.mode != "heating") <= hvac.max_c
            peak_kw += hvac.max_kw
        if car := home.ev:
            assert car.start_kwh + car.away[0] * car.charge_kw * car.charge_efficiency >= car.capacity_kwh
            assert car.capacity_kwh - car.trip_kwh >= car.start_kwh
            peak_kw += car.charge_kw
        assert peak_kw <= home.grid_limit_kw


@pytest.mark.parametrize(("homes", "days", "minutes"), [(1, 1, 60), (12, 3, 15), (2, 170, 60)])
def test_a_generated_scenario_survives_being_written(tmp_path, homes, days, minutes):
    scenario = generate(homes, days, slot_minutes=minutes)
    loaded = load_scenario(write_scenario(scenario, tmp_path))
    assert content(loaded) == content(scenario)
    assert (loaded.name, loaded.currency, loaded.synthetic, loaded.warnings) == (
        scenario.name,
        "EUR",
        True,
        (),
    )


def test_odd_ids_dated_events_and_price_columns_survive_being_written(tmp_path):
    yaml = """
        timezone: Europe/Berlin
        tariff:
          demand_response:
          - {hours: [22.5, 2.5], price: 0.1}
          - {hours: [17, 23], price: 0.4, dates: [2025-10-26]}
        homes: ['null', 'a, "b": #1', '# 007 🏠']
    """
    homes = ["null", '"a, ""b"": #1"', "# 007 🏠"]
    text = series(stamps("2025-10-25", 49, 30), homes, energy_price=lambda _, slot: slot / 7)
    scenario = load(tmp_path, yaml, text)
    assert content(load_scenario(write_scenario(scenario, tmp_path / "copy"))) == content(scenario)


def test_init_writes_what_check_reads(tmp_path):
    made = json.loads(run("init", tmp_path / "street", "--homes", 3, "--days", 2, "--json").stdout)
    checked = json.loads(run("check", made.pop("scenario"), "--json").stdout)
    assert checked == made
    assert (len(checked["homes"]), checked["days"], checked["synthetic"]) == (3, 2, True)
    assert "(synthetic data)" in run("check", tmp_path / "street").stdout


def test_check_totals_the_load_and_warns_on_standard_error(tmp_path):
    load(tmp_path, csv=series(note="x"))
    result = run("check", tmp_path, "--json")
    assert [home["load_kwh"] for home in json.loads(result.stdout)["homes"]] == [2.76, 26.76]
    assert result.stderr.startswith("Warning:")


@pytest.mark.parametrize("name", ["scenario.yaml", "series.csv"])
def test_init_never_overwrites(tmp_path, name):
    (tmp_path / name).write_text("mine")
    assert run("init", tmp_path).exit_code == 2
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {name: "mine"}


@pytest.mark.parametrize("option", [("--homes", 0), ("--homes", 10**9), ("--days", 0), ("--seed", -1)])
def test_init_refuses_senseless_numbers(tmp_path, option):
    assert run("init", tmp_path, *option).exit_code == 2
    assert not list(tmp_path.iterdir())


def test_check_exits_2_without_a_scenario(tmp_path):
    result = run("check", tmp_path)
    assert (result.exit_code, "scenario.yaml: no such file" in result.stderr) == (2, True)


def test_scenarios_need_no_heavy_library():
    code = "import sys, wattmesh.scenario; print({'cvxpy', 'web3', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
