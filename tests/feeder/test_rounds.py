"""The day-ahead rounds with a limit, against a central solve that bounds the street's sum directly."""

import numpy as np
import pytest
from tests.api.streets import during, write_street
from tests.feeder.streets import limited

from wattmesh.scenario import generate, load_scenario
from wattmesh.simulation.compare import central_cost
from wattmesh.simulation.options import Options
from wattmesh.simulation.run import run_scenario


def studied(scenario, **options):
    """A run ends only if every balance has moved by exactly the bill that the home worked out."""
    result = run_scenario(scenario, Options(chain="none", workers=0, **options))
    assert result.converged
    assert result.total_cost == pytest.approx(central_cost(scenario, result), rel=5e-4)
    plans = result.days[0].plans.values()
    paid_out = sum(plan.cost - plan.discomfort for plan in plans)
    assert result.total_bill == pytest.approx(paid_out, abs=0.02)
    return result, np.sum([plan.grid_kwh - plan.cut_kwh - plan.feed_in_kwh for plan in plans], axis=0)


@pytest.mark.parametrize(
    ("feeder", "protocol"),
    [({"import_kw": 5.8}, "pooled"), ({"export_kw": 3}, "pooled"), ({"export_kw": 3}, "pairwise")],
)
def test_a_limit_binds_and_costs_what_it_does_centrally(feeder, protocol):
    result, net = studied(limited(generate(6, 1), **feeder), protocol=protocol)
    assert (net.max() if "import_kw" in feeder else -net.min()) == pytest.approx(*feeder.values(), abs=0.01)
    assert result.warnings == ()


@pytest.fixture
def evening(tmp_path):
    """From 18 to 20 the street needs 8 kW, of which the battery can give 3. Its losses make it unwilling."""
    battery = {"capacity_kwh": 20, "discharge_kw": 3}
    homes = {
        "oven": {"inflexible_kwh": during((18, 19), 6, 1)},
        "lamp": {"inflexible_kwh": 1},
        "store": {"inflexible_kwh": 1, "battery": battery},
    }
    return load_scenario(write_street(tmp_path, homes))


@pytest.mark.parametrize(("limit", "peak"), [(7.5, 7.5), (5.5, 5.5), (4, 5)])
def test_a_home_that_cannot_move_its_load_pays_no_more_than_alone(evening, limit, peak):
    result, net = studied(limited(evening, import_kw=limit))
    assert net.max() == pytest.approx(peak, abs=0.01)
    assert [home.baseline_bill for home in result.homes[:2]] == pytest.approx([6.8, 4.8], abs=1e-4)
    assert all(home.bill <= home.baseline_bill + 0.005 for home in result.homes[:2])
    over = "2025-07-14: the street is up to 1.00 kW over feeder.import_kw, at 18:00 to 20:00."
    assert list(result.warnings) == [over] * (peak > limit)


def test_what_a_home_would_pay_alone_knows_no_limit():
    plain, held = (
        studied(limited(generate(4, 1), **feeder))[0] for feeder in ({}, {"import_kw": 1, "export_kw": 1})
    )
    alone = [home.baseline_cost for home in plain.homes]
    assert [home.baseline_cost for home in held.homes] == pytest.approx(alone, abs=1e-5)


def test_a_limit_that_never_binds_changes_nothing():
    plain, loose = (
        studied(limited(generate(4, 1), **feeder))[0] for feeder in ({}, {"import_kw": 500, "export_kw": 500})
    )
    assert [home.bill for home in loose.homes] == pytest.approx([home.bill for home in plain.homes], abs=0.01)
