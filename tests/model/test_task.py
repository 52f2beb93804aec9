import pickle
import subprocess
import sys
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from tests.model.homes import make_home, make_slots, seeded_homes, seeded_signal
from tests.model.rules import check_plan

from wattmesh_agent.model import solver
from wattmesh_agent.model.compiler import formulate
from wattmesh_agent.model.task import device_parts, supply_parts
from wattmesh_agent.spec import HomeSpec


@pytest.mark.parametrize("seed", [*range(60), 109, 809, 851])
def test_every_plan_keeps_every_rule_over_two_days(seed):
    (home,) = seeded_homes(seed, awkward=True)
    for lowest_price in (-0.3, 0.05):
        task = home.task()
        check_plan(home, task.alone())
        assert not task.alone().sold_kwh.any()
        plan = task.plan(*seeded_signal(seed, home.slots, lowest_price))
        check_plan(home, plan)
        home = replace(home, state=plan.end_state)


def plain_cvxpy(home, price, anchor, rho):
    """The same devices with constants for parameters, solved by cvxpy itself."""
    devices = supply_parts(home.spec, home.slots, home.tariff, home.forecast, None, home.vertical)
    devices += device_parts(home.spec, home.slots, home.forecast, home.state).parts
    symbols, bounds = {}, []
    for device in devices:
        symbols |= {name: cp.Constant(number) for name, number in device.numbers.items()}
        symbols |= {k: cp.Variable(len(r.lower), bounds=[r.lower, r.upper]) for k, r in device.ranges.items()}
        for limit in device.limits:
            entries = symbols[limit.variable][list(limit.entries)]
            bounds.append(entries >= limit.bound if limit.side == "lower" else entries <= limit.bound)
    cost, constraints = formulate(devices, symbols)
    sold = symbols["sold_kwh"]
    problem = cp.Problem(
        cp.Minimize(cost - price @ sold + rho / 2 @ (sold - anchor) ** 2), constraints + bounds
    )
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-12, tol_gap_rel=1e-12, tol_feas=1e-12)
    return sold.value


@pytest.mark.parametrize("seed", range(12))
def test_compiled_path_equals_plain_cvxpy(seed):
    (home,) = seeded_homes(seed, awkward=False)
    signal = seeded_signal(seed, home.slots, lowest_price=0.2)
    np.testing.assert_allclose(home.task().respond(*signal), plain_cvxpy(home, *signal), atol=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_second_solver_gives_the_same_answer(seed, monkeypatch):
    (home,) = seeded_homes(seed, awkward=False)
    signal = seeded_signal(seed, home.slots)
    first = home.task().respond(*signal)
    monkeypatch.setattr(solver, "_MAX_ITERATIONS", 1)
    np.testing.assert_allclose(home.task().respond(*signal), first, atol=1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_answer_is_optimal_at_its_own_marginal_price(seed):
    (home,) = seeded_homes(seed, awkward=False)
    task = home.task()
    price, anchor, rho = seeded_signal(seed, home.slots, lowest_price=0.2)
    best = task.plan(price, anchor, rho)
    marginal = price - rho * (best.sold_kwh - anchor)
    np.testing.assert_allclose(task.respond(marginal, best.sold_kwh, 0.3), best.sold_kwh, atol=1e-6)
    others = [task.alone(), *(task.plan(*seeded_signal(100 + i, home.slots)) for i in range(3))]
    for other in others:
        assert best.cost - marginal @ best.sold_kwh <= other.cost - marginal @ other.sold_kwh + 1e-7


@pytest.mark.parametrize("factor", [1000, 0.01])
@pytest.mark.parametrize("seed", range(10))
def test_currency_does_not_change_the_answer(seed, factor):
    (home,) = seeded_homes(seed, awkward=True)
    keys = home.spec.model_dump()
    for device in (value for value in keys.values() if isinstance(value, dict)):
        device.update({key: value * factor for key, value in device.items() if key.endswith("weight")})
    prices = ("energy_price", "peak_price", "feed_in_price", "dr_price")
    tariff = replace(home.tariff, **{key: getattr(home.tariff, key) * factor for key in prices})
    task, scaled = home.task(), replace(home, spec=HomeSpec(**keys), tariff=tariff).task()
    price, anchor, rho = seeded_signal(seed, home.slots)
    answer = scaled.respond(price * factor, anchor, rho * factor)
    np.testing.assert_allclose(answer, task.respond(price, anchor, rho), atol=1e-6)
    assert scaled.alone().cost == pytest.approx(task.alone().cost * factor, rel=1e-6)


@pytest.mark.parametrize("seed", [14, 23, 31, 37, 38])
def test_weights_far_above_the_prices_still_give_a_plan(seed):
    (home,) = seeded_homes(seed, awkward=False)
    keys = home.spec.model_dump()
    for device in (value for value in keys.values() if isinstance(value, dict)):
        device.update({key: 1e6 for key in device if key.endswith("weight")})
    home = replace(home, spec=HomeSpec(**keys))
    price, anchor, rho = seeded_signal(seed, home.slots)
    for factor in (1e-4, 1, 1e4):
        check_plan(home, home.task().plan(price, anchor, rho * factor))


def test_slot_length_does_not_change_a_steady_day():
    def day(minutes):
        slots = make_slots(minutes=minutes)
        devices = {"curtailable": {}, "hvac": {"initial_c": 21, "weight": 0, "min_c": 21}}
        home = make_home(devices, slots=slots, tariff={"peak": 0.8}, curtailable_kwh=slots.dt, outdoor_c=15)
        return home.task().alone().cost

    assert day(5) == pytest.approx(day(60), rel=1e-7)


def test_answer_depends_only_on_its_arguments():
    home, neighbour = seeded_homes(3, 2, awkward=False)
    task, signal = home.task(), seeded_signal(0, home.slots, -0.3)
    first = task.respond(*signal)
    task.respond(*seeded_signal(1, home.slots, -0.3))
    replace(neighbour, spec=home.spec).task()
    np.testing.assert_array_equal(task.respond(*signal), first)
    np.testing.assert_array_equal(task.plan(*signal).sold_kwh, first)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(task)).respond(*signal), first)


def test_home_without_devices_buys_from_the_cheaper_side():
    task = make_home(inflexible_kwh=1.0).task()
    assert task.alone().cost == pytest.approx(24 * 0.2)
    price = np.resize([0.0, 0.19, 0.25], 24)
    np.testing.assert_allclose(
        task.respond(price, np.zeros(24), 0.1), np.resize([-1, -0.1, 0.5], 24), atol=1e-7
    )


def test_plans_and_specs_load_without_the_solver():
    code = "import sys, wattmesh_agent.spec, wattmesh_agent.model.plan; sys.exit('cvxpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
