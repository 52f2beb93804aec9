"""The market, off the chain, reaches the community's optimum."""

from dataclasses import replace

import numpy as np
import pytest
from tests.market.support import CASES, expected

from wattmesh.scenario import generate, load_scenario
from wattmesh.simulation.compare import compare_modes
from wattmesh.simulation.options import Options
from wattmesh.simulation.run import run_scenario
from wattmesh_core.errors import InputError


def off_chain(scenario, **options):
    return run_scenario(scenario, Options(chain="none", **options))


@pytest.mark.parametrize("case", CASES)
def test_every_mode_of_every_case_is_within_a_twentieth_of_a_percent(shared, case, protocol):
    scenario = load_scenario(shared / "cases" / case)
    comparison = compare_modes(scenario, Options(protocol=protocol))
    for mode, optimum in expected(shared, case).items():
        run = comparison.runs[mode]
        assert run.converged
        assert run.total_cost == pytest.approx(optimum, rel=5e-4)
        assert abs(comparison.gap(mode)) < 5e-4
        assert run.max_imbalance_kwh < 0.001 * len(scenario.homes)
        assert sum(home.statement.peer for home in run.homes) == 0
        assert sum(home.baseline_cost for home in run.homes) == pytest.approx(
            comparison.runs[run.baseline_mode].total_cost, rel=1e-6
        )


def test_levels_and_temperatures_carry_over_from_day_to_day(protocol):
    scenario = generate(6, 2, 3)
    first, second = off_chain(scenario, protocol=protocol).days
    heated = [home for home in scenario.homes if home.hvac]
    assert heated
    for home in heated:
        plan, before = second.plans[home.id], first.plans[home.id].levels["indoor_c"][-1]
        outdoor = scenario.days[1].forecasts[home.id].outdoor_c[0]
        heating = plan.flows["heat_kwh"][0] - plan.flows["cool_kwh"][0]
        drift = home.hvac.alpha * heating - home.hvac.beta * (before - outdoor)
        assert plan.levels["indoor_c"][0] == pytest.approx(before + drift, abs=1e-4)


def test_without_agreement_every_home_keeps_its_stand_alone_plan(shared, protocol):
    result = off_chain(load_scenario(shared / "cases/paper-5"), protocol=protocol, max_rounds=2)
    assert (result.converged, result.rounds) == (False, 2)
    assert result.total_cost == pytest.approx(expected(shared, "paper-5")["bs2"], rel=1e-5)
    assert all(np.abs(plan.sold_kwh).max() == 0 for plan in result.days[0].plans.values())
    assert any("stand-alone" in warning for warning in result.warnings)


def test_the_papers_fading_rho_stalls_where_a_constant_one_agrees(shared):
    scenario = load_scenario(shared / "cases/paper-5")
    assert off_chain(scenario, protocol="pairwise", rho=1, max_rounds=60).converged
    assert not off_chain(scenario, protocol="pairwise", rho=1, fading_rho=True, max_rounds=60).converged


def test_a_fixed_peer_price_warns_of_exactly_the_homes_that_lose(shared, protocol):
    scenario = load_scenario(shared / "cases/paper-5")
    day = replace(scenario.days[0], tariff=replace(scenario.days[0].tariff, peer_price=np.full(24, 2.0)))
    result = off_chain(replace(scenario, days=(day,)), protocol=protocol)
    (warning,) = result.warnings
    assert [home.id in warning for home in result.homes] == [home.saving < 0 for home in result.homes]


def test_one_home_plans_alone():
    result = off_chain(generate(1, 1, 1))
    assert (result.converged, result.rounds, result.homes[0].statement.peer) == (True, 0, 0)


def test_pairwise_refuses_a_community_that_it_cannot_carry():
    with pytest.raises(InputError, match="at most 200 homes"):
        off_chain(generate(201, 1, 1), protocol="pairwise")
