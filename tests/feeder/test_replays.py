"""The limit in the live market, on replayed streets."""

import numpy as np
import pytest
from power_grid_model import ComponentType, DatasetType, PowerGridModel, initialize_array
from tests.api.streets import during, write_street
from tests.feeder.streets import replayed, street_kw
from tests.scenario.samples import stamps

from wattmesh.report.page import render
from wattmesh.report.replayed import replay_findings
from wattmesh.scenario import load_scenario


@pytest.fixture(scope="module")
def tou(shared):
    """Two dull days of street-tou, without a limit and with 23 kW."""
    scenario = load_scenario(shared / "streets/street-tou")
    return replayed(scenario, 2, 35), replayed(scenario, 2, 35, import_kw=23)


def test_an_import_limit_holds_and_keeps_the_gain(tou):
    free, held = tou
    assert street_kw(free).max() > 26
    assert street_kw(held).max() <= 1.01 * 23
    assert held.gain >= 0.9 * free.gain > 0
    assert held.warnings == ()
    assert all(bills.live <= bills.alone for home, bills in held.homes.items() if home in ("h09", "h10"))


@pytest.mark.slow
def test_four_weeks_stay_within_the_limit_and_keep_three_quarters_of_the_gain(shared):
    result = replayed(load_scenario(shared / "streets/street-tou"), 28, import_kw=23)
    assert street_kw(result).max() <= 1.01 * 23
    assert result.gain >= 0.75
    assert all(bills.live < bills.alone for bills in result.homes.values())


def test_the_bills_come_to_what_the_grid_is_owed(tou):
    for day in tou[1].days:
        net = day.street_kw("live") * day.slots.dt
        owed = np.where(net > 0, day.tariff.energy_price, day.tariff.feed_in_price) @ net
        assert sum(bills.live for bills in day.bills.values()) == pytest.approx(owed, abs=1e-5)


def test_the_page_draws_the_limit_or_names_the_setting(tou):
    free, held = (render(replay_findings(result)) for result in tou)
    assert "To hold it, set feeder.import_kw" in free
    assert "</i>Limit</li>" not in free
    assert "</i>Limit</li>" in held
    assert "limit is at most 23.0" in held


def filled(kind, count, dataset=DatasetType.input, **fields):
    array = initialize_array(dataset, kind, count)
    for name, values in fields.items():
        array[name] = values
    return array


def transformer_kw(result):
    """A power flow on the residential feeder of CIGRE's European low-voltage benchmark, from its data.

    That is a 500 kVA transformer and nine cables of 35 m in a row. Here one home stands at each of the ten
    poles, with a power factor of 0.95. Returns what the transformer gives out in each slot.
    """
    watts = (
        1000
        * np.hstack([[trace.net_kwh / day.slots.dt for trace in day.live.values()] for day in result.days]).T
    )
    poles, on = np.arange(1, 11), {"from_status": 1, "to_status": 1}
    cable = {"r1": 0.162 * 0.035, "x1": 0.0832 * 0.035, "c1": 0, "tan1": 0}
    rating = {"u1": 20e3, "u2": 400, "sn": 500e3, "uk": 0.04123, "pk": 5e3, "i0": 0, "p0": 0}
    windings = {"winding_from": 2, "winding_to": 1, "clock": 1}
    taps = dict.fromkeys(("tap_side", "tap_pos", "tap_min", "tap_max", "tap_size"), 0)
    parts = {
        ComponentType.node: (11, {"id": np.arange(11), "u_rated": [20e3] + [400] * 10}),
        ComponentType.line: (
            9,
            {"id": 20 + poles[1:], "from_node": poles[:-1], "to_node": poles[1:]} | cable | on,
        ),
        ComponentType.transformer: (
            1,
            {"id": 40, "from_node": 0, "to_node": 1} | rating | windings | taps | on,
        ),
        ComponentType.source: (1, {"id": 41, "node": 0, "status": 1, "u_ref": 1}),
        ComponentType.sym_load: (10, {"id": 50 + poles, "node": poles, "status": 1, "type": 0}),
    }
    grid = PowerGridModel({kind: filled(kind, count, **fields) for kind, (count, fields) in parts.items()})
    loads = {"id": 50 + poles, "p_specified": watts, "q_specified": 0.329 * np.maximum(watts, 0)}
    update = filled(ComponentType.sym_load, watts.shape, DatasetType.update, **loads)
    flow = grid.calculate_power_flow(update_data={ComponentType.sym_load: update})
    return -flow[ComponentType.transformer]["p_to"][:, 0] / 1000


def test_a_power_flow_confirms_the_transformers_load(tou):
    free, held = map(transformer_kw, tou)
    for flow, result in zip((free, held), tou, strict=True):
        losses = flow - street_kw(result)
        assert 0 < losses.min() < losses.max() < 0.01 * street_kw(result).max()
    assert held.max() <= 1.01 * 23 < 26 < free.max()


def four_days(folder, homes, **tariff):
    return load_scenario(write_street(folder, homes, stamps("2025-07-01", 4 * 24), **tariff))


@pytest.mark.parametrize(("capacity", "spilled"), [(30, 0), (6, 6)])
def test_export_is_curtailed_only_when_storage_is_full(tmp_path, capacity, spilled):
    """For four hours the street has 7 kW to spare, which is 12 kWh more than may go out."""
    battery = {"capacity_kwh": capacity, "initial_kwh": 0, "charge_efficiency": 1}
    homes = {
        "roof": {"renewable_kwh": during(range(10, 14), 7.2)},
        "store": {"inflexible_kwh": 0.1, "battery": battery},
        "plain": {"inflexible_kwh": 0.1},
    }
    result = replayed(four_days(tmp_path, homes), export_kw=4)
    assert -street_kw(result).min() <= 1.01 * 4 < -street_kw(result, "alone").min()
    assert result.days[0].live["roof"].spilled_kwh.sum() == pytest.approx(spilled, abs=0.1)


def test_cars_take_turns_and_leave_full(tmp_path):
    car = {"capacity_kwh": 40, "initial_kwh": 25, "trip_kwh": 15, "away": [8, 18], "discharge_kw": 0}
    homes = {name: {"inflexible_kwh": 0.5, "ev": car} for name in ("ash", "birch", "cedar")}
    result = replayed(four_days(tmp_path, homes, energy_price=during(range(6), 0.1, 0.3)), import_kw=10)
    assert street_kw(result).max() <= 1.01 * 10 < 20 < street_kw(result, "alone").max()
    assert [trace.levels["ev"][7] for trace in result.days[0].live.values()] == pytest.approx(
        [40] * 3, abs=0.05
    )
    assert result.gain >= 0.75


def test_a_limit_out_of_reach_gives_the_least_excess_and_a_warning(tmp_path):
    homes = {
        "oven": {"inflexible_kwh": during((18, 19), 6, 1)},
        "lamp": {"inflexible_kwh": 1},
        "store": {"inflexible_kwh": 1, "battery": {"capacity_kwh": 20, "discharge_kw": 3}},
    }
    result = replayed(four_days(tmp_path, homes), import_kw=4)
    assert (
        result.warnings[-1]
        == "2025-07-04: the street is up to 1.00 kW over feeder.import_kw, at 18:00 to 20:00."
    )
    assert all(result.homes[home].live <= result.homes[home].alone + 1e-6 for home in ("oven", "lamp"))
