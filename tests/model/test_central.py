import json

import numpy as np
import pytest
from tests.model.homes import Home, central, make_home, seeded_homes
from tests.model.rules import check_plan

from wattmesh.scenario import load_scenario
from wattmesh_core.day import HomeState

MODES = {"bs1": (False, False), "bs2": (True, False), "bs3": (False, True), "tem": (True, True)}


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("case", ["paper-5", "paper-10", "retail-17", "long-day-30min"])
def test_optimum_matches_the_independent_solve(case, mode, shared):
    vertical, trading = MODES[mode]
    scenario = load_scenario(shared / "cases" / case / "scenario.yaml")
    (day,) = scenario.days
    homes = [
        Home(spec, day.slots, day.tariff, day.forecasts[spec.id], HomeState(), vertical)
        for spec in scenario.homes
    ]
    solution = central(homes, trading=trading)
    expected = json.loads((shared / "cases" / case / "expected.json").read_text())
    assert solution.total_cost == pytest.approx(expected[mode], abs=1e-5)
    assert (solution.clearing_price is not None) == trading
    for home, plan in zip(homes, solution.plans, strict=True):
        check_plan(home, plan)
        assert not plan.shortfalls


@pytest.mark.parametrize("seed", range(8))
def test_clearing_price_makes_each_home_choose_its_central_sale(seed):
    homes = seeded_homes(seed, 5, awkward=False)
    solution = central(homes)
    for home, plan in zip(homes, solution.plans, strict=True):
        task = home.task()
        choice = task.respond(solution.clearing_price, plan.sold_kwh, 0.1)
        np.testing.assert_allclose(choice, plan.sold_kwh, atol=1e-5)
        assert plan.cost - solution.clearing_price @ plan.sold_kwh <= task.alone().cost + 1e-6


@pytest.mark.parametrize("seed", range(12))
def test_awkward_communities_balance_and_keep_every_rule(seed):
    homes = seeded_homes(seed, 4, awkward=True)
    plans = central(homes).plans
    np.testing.assert_allclose(sum(plan.sold_kwh for plan in plans), 0, atol=1e-7)
    for home, plan in zip(homes, plans, strict=True):
        check_plan(home, plan)


def test_surplus_clears_at_the_feed_in_price():
    solution = central([make_home(renewable_kwh=3.0), make_home({"id": "h2"}, inflexible_kwh=1.0)])
    np.testing.assert_allclose(solution.clearing_price, 0.05, atol=1e-8)
    assert solution.total_cost == pytest.approx(-24 * 2 * 0.05)


def test_peers_lift_a_shortfall_that_the_home_has_alone():
    homes = [make_home({"grid_limit_kw": 1}, inflexible_kwh=2.0), make_home({"id": "h2"}, renewable_kwh=5.0)]
    assert central(homes, trading=False).plans[0].shortfalls
    assert not central(homes).plans[0].shortfalls
