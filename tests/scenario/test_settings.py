"""scenario.yaml: what its keys mean, and how its faults are reported."""

import pytest
from tests.scenario.samples import TOP, YAML, column, load, refusal, series

from wattmesh_agent.devices.battery import BatterySpec
from wattmesh_agent.devices.curtailable import CurtailableSpec
from wattmesh_agent.spec import HomeSpec
from wattmesh_core.reading.yaml_tree import MAX_YAML_BYTES


def test_omitted_keys_get_defaults_and_guesses_get_warnings(tmp_path):
    scenario = load(tmp_path, "series: series.csv")
    assert scenario.homes == (HomeSpec(id="a"), HomeSpec(id="b"))
    assert (scenario.name, scenario.currency, scenario.synthetic) == (tmp_path.name, "", False)
    assert scenario.days[0].slots.starts[0].isoformat() == "2025-07-14T00:00:00+02:00"
    assert scenario.days[0].tariff.energy_price.tolist() == [0.2] * 24
    assert ["UTC+2" in scenario.warnings[0], "energy_price" in scenario.warnings[1]] == [True, True]


def test_defaults_merge_key_by_key_and_can_be_switched_off(tmp_path):
    yaml = TOP + (
        "defaults:\n  grid_limit_kw: 9\n  battery: {capacity_kwh: 10, charge_kw: 3}\n"
        "homes:\n- a\n- {id: b, battery: {charge_kw: 4}, curtailable: yes}\n"
        "- {id: c, battery: no, grid_limit_kw: 5}\n- {id: d, battery: true}\n"
    )
    a, b, c, d = load(tmp_path, yaml, series(homes="abcd")).homes
    assert a.battery == d.battery == BatterySpec(capacity_kwh=10, charge_kw=3)
    assert (b.battery, b.curtailable) == (BatterySpec(capacity_kwh=10, charge_kw=4), CurtailableSpec())
    assert (a.grid_limit_kw, c.grid_limit_kw, c.battery) == (9, 5, None)


def test_anchors_and_merges_work(tmp_path):
    yaml = TOP + "homes:\n- &first {id: a, grid_limit_kw: 7}\n- {<<: *first, id: b}\n"
    assert [(home.id, home.grid_limit_kw) for home in load(tmp_path, yaml).homes] == [("a", 7), ("b", 7)]


@pytest.mark.parametrize(
    "name", ["007", "no", "1e3", "1.50", "12:30", "2025-01-01", "NA", "Flat 1/2", "Müller"]
)
def test_an_id_stays_as_typed(tmp_path, name):
    scenario = load(tmp_path, TOP + f"homes:\n- id: {name}\n- id: b\n", series(homes=["b", name]))
    assert scenario.homes[0].id == name
    assert column(scenario, name)[0] == 1


def test_case_spacing_and_quotes_do_not_matter(tmp_path):
    yaml = (
        "```yaml\nTimezone: europe/berlin\nSynthetic: Yes\nTariff:\n  Energy Price:\u00a0'0,25'\n"
        "  demand-response: {hours: [1, 2], price: 1e-1, rule: Scheduled}\n```\n"
    )
    scenario = load(tmp_path, yaml)
    tariff = scenario.days[0].tariff
    assert (scenario.timezone.key, scenario.synthetic) == ("Europe/Berlin", True)
    assert (tariff.energy_price[0], tariff.dr_price[1], tariff.dr_rule) == (0.25, 0.1, "scheduled")


@pytest.mark.parametrize(
    ("yaml", "expected"),
    [
        (YAML + "  batery: {}", "6: homes[b].batery: unknown key. Did you mean 'battery'?"),
        (YAML + "  battery: {}", "6: homes[b].battery: the key 'capacity_kwh' is missing"),
        (YAML + "  battery: 10", "6: homes[b].battery: needs `key: value` pairs"),
        (YAML + "  ev: {capacity_kwh: 9, initial_kwh: 80}", "6: homes[b].ev: initial_kwh (80) is above"),
        (YAML + "  ev: {capacity_kwh: 9, away: 9}", "6: homes[b].ev.away: has too few values"),
        (YAML + "  grid_limit_kw: -1", "6: homes[b].grid_limit_kw: is -1, but must be greater than or"),
        (YAML + "  grid_limit_kw: .nan", "6: homes[b].grid_limit_kw: '.nan' is not a finite number"),
        (YAML + "  grid_limit_kw: 1,500", "6: homes[b].grid_limit_kw: '1,500' could be 1.500 or 1500"),
        (YAML + "  grid_limit_kw:", "6: homes[b].grid_limit_kw: has no value"),
        (YAML + "  hvac: {mode: heat}", "6: homes[b].hvac.mode: 'heat' is unknown. Did you mean 'heating'?"),
        (YAML + "  hvac: {}", "6: homes[b].hvac: the home 'b' has hvac, but its series has no outdoor_c"),
        (YAML + "  id: c", "6: the key 'id' is already on line 5"),
        (YAML + "- id: A", "6: homes[A].id: 'A' is already the id of home number 1"),
        (YAML + '- id: "x\\ey"', "6: homes[x\\x1by].id: 'x\\x1by' holds a line break or control character"),
        (YAML + "\tbattery: {}", "6: the line is indented with a tab"),
        (YAML + "  ev: [1", "7: not valid YAML"),
        (YAML + "name: \x07", "6: holds a control character"),
        (YAML + "name: *it", "6: *it is not defined"),
        (YAML + "---\nname: x", "7: a second document"),
        (YAML + "version: 3\nnew_key: 1", "6: version: the file is in format 3"),
        (YAML + "encoding: rot13", "6: encoding: 'rot13' is not a known encoding"),
        ("defaults:\n  grid_limit: 3\n" + YAML, "2: homes[a].grid_limit: unknown key. Did you mean"),
        ("timezone: Berlin", "1: timezone: 'Berlin' is not a time zone. Did you mean 'Europe/Berlin'?"),
        ("tariff:\n  energy_price: [1, 2]", "2: tariff.energy_price: has 2 numbers"),
        ("homes: []", "1: homes: needs a list of homes"),
        ("", "1: the file is empty"),
        ("a: " + "[" * 100_000, "1: nested deeper than the limit"),
        ("a: &a [*a]", "1: *a is not defined"),
        (
            "a0: &a0 x\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 10}]\n" for n in range(30)),
            "8: over the limit of 2,000,000 values",
        ),
        ("homes: [" + "y," * 100_001 + "]", "1: this list is over the limit of 100,000 items"),
        ("".join(f"k{n}: 1\n" for n in range(10_001)), "10001: over the limit of 10,000 keys"),
        ("homes: [" + "x," * 50_001 + "]", "1: homes: has 50,001 homes; the limit is 50,000"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_fault_is_reported_with_its_line(tmp_path, yaml, expected):
    assert refusal(tmp_path, yaml).startswith(f"scenario.yaml:{expected}")


def test_an_oversized_file_is_refused(tmp_path):
    assert "the limit is 32 MB" in refusal(tmp_path, b"#" * (MAX_YAML_BYTES + 1))


def test_too_many_values_are_refused_before_any_is_parsed(tmp_path):
    lists = "".join(f"k{n}: [{'1,' * 90_000}]\n" for n in range(30))
    assert "over the limit of 2,000,000 values" in refusal(tmp_path, "- not: [valid\n" + lists)
    assert load(tmp_path, YAML + "# " + "," * 3_000_000).homes


def test_a_mistyped_series_name_gets_a_suggestion(tmp_path):
    assert "Did you mean 'series.csv'?" in refusal(tmp_path, YAML + "series: Series.cvs")
