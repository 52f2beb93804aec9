"""The compiler refuses what a program cannot represent, and is right about what it takes."""

import cvxpy as cp
import numpy as np
import pytest
from tests.model.homes import make_home

from wattmesh_agent.devices.part import Part, Range, Rules, squares
from wattmesh_agent.model import task
from wattmesh_core.errors import WattmeshError

ONES = np.ones(24)


def plan_with(monkeypatch, rules, *, ranges=None, numbers=None):
    """The plan of a home that pays 0.2 and has one more part. `rules` gets `a`, `b` and all symbols."""

    class Odd(Part):
        @classmethod
        def rules(cls, symbols):
            return rules(symbols["a"], symbols["b"], symbols)

    odd, supply_parts = Odd(), task.supply_parts
    odd.ranges = {"a": Range.up_to(5 * ONES), "b": Range.up_to(5 * ONES), **(ranges or {})}
    odd.numbers = {"k": 2.0, **(numbers or {})}
    monkeypatch.setattr(task, "supply_parts", lambda *args, **keys: [*supply_parts(*args, **keys), odd])
    return make_home().task().alone()


def cross_term(a, b, _):
    coupled = np.eye(24) + 0.25 * (np.eye(24, k=1) + np.eye(24, k=-1))
    return Rules(a + b, cp.quad_form(a, coupled))


REFUSED = {
    "norm": (lambda a, b, _: Rules(a + b, 0, [cp.norm(a) <= 1]), "Odd is not a quadratic"),
    "cone": (lambda a, b, _: Rules(a + b, 0, [cp.SOC(b[0], a)]), "Odd is not a quadratic"),
    "exponential cone": (lambda a, b, _: Rules(a, 0, [cp.ExpCone(a, b, b)]), "Odd is not a quadratic"),
    "squared constraint": (lambda a, b, _: Rules(b, 0, [squares(a) <= 1]), "of Odd is not a quadratic"),
    "logarithm": (lambda a, b, _: Rules(b, -cp.sum(cp.log(a))), "of Odd is not a quadratic"),
    "cube": (lambda a, b, _: Rules(b, cp.sum(a**3)), "of Odd is not a quadratic"),
    "concave": (lambda a, b, _: Rules(b, -squares(a)), "of Odd is not a quadratic"),
    "finite set": (lambda a, b, _: Rules(b, 0, [cp.FiniteSet(a, [0, 2])]), "Odd is not a quadratic"),
    "cross term": (cross_term, "Odd has a cost that multiplies two variables"),
    "integer": (lambda a, b, _: Rules(b, 0, [a == cp.Variable(24, integer=True)]), "of Odd has integer"),
    "boolean": (lambda a, b, _: Rules(b, 0, [a == cp.Variable(24, boolean=True)]), "of Odd has integer"),
    "undeclared": (lambda a, b, _: Rules(b, 0, [a == cp.Variable(24, bounds=[1, 2])]), "Odd must declare"),
    "unused": (lambda a, b, _: Rules(a, 0), "of Odd must declare"),
    "summed load": (lambda a, b, _: Rules((a + b).sum(), 0), "one load for each slot"),
    "cost by slot": (lambda a, b, _: Rules(a, b), "one cost for the day"),
    "constant": (lambda a, b, s: Rules(a + b, s["k"]), "constant in its cost"),
    "cost of trades": (lambda a, b, s: Rules(a + b, squares(s["sold_kwh"])), "another part's variable"),
    "product": (lambda a, b, s: Rules(b + s["k"] * s["k"] * a, 0), "multiplies or divides its numbers"),
}


@pytest.mark.parametrize(("rules", "message"), REFUSED.values(), ids=REFUSED)
def test_rules_that_a_program_cannot_hold_are_refused(monkeypatch, rules, message):
    with pytest.raises(WattmeshError, match=message):
        plan_with(monkeypatch, rules)


@pytest.mark.parametrize(
    ("declared", "message"),
    [
        ({"numbers": {"demand": ONES}}, "name demand twice"),
        ({"numbers": {"k": -1.0}}, "needs k to be finite"),
        ({"numbers": {"k": np.nan * ONES}}, "needs k to be finite"),
        ({"ranges": {"a": Range(2 * ONES, ONES)}}, "leaves a no value"),
    ],
)
def test_faulty_declarations_are_refused(monkeypatch, declared, message):
    with pytest.raises(WattmeshError, match=message):
        plan_with(monkeypatch, lambda a, b, _: Rules(a + b, 0), **declared)


@pytest.mark.parametrize(
    ("cost", "load", "discomfort"),
    [
        (lambda total: squares(total - 2), 1.9, 0.01),
        (lambda total: 0.1 * cp.sum(cp.abs(total - 2)), 0, 0.2),
        (lambda total: -0.3 * total.sum(), 10, -3),
    ],
)
def test_other_costs_are_solved_and_counted(monkeypatch, cost, load, discomfort):
    plan = plan_with(monkeypatch, lambda a, b, _: Rules(a + b, cost(a + b)))
    assert plan.grid_kwh == pytest.approx(load * ONES, abs=1e-6)
    assert plan.cost == pytest.approx(24 * (0.2 * load + discomfort), abs=1e-6)
