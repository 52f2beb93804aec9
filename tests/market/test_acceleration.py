"""The pooled protocol is quick without tuning, and fair."""

import random
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from tests.market.support import Market

from wattmesh.scenario import generate, load_scenario
from wattmesh.simulation.compare import central_cost
from wattmesh.simulation.options import Options
from wattmesh.simulation.run import run_scenario
from wattmesh.twin import anderson
from wattmesh_core.market.exchange import DEPTH, Signal, to_words
from wattmesh_core.market.fixed import ONE
from wattmesh_core.market.masks import masked
from wattmesh_core.market.records import Call, Phase

DEVICES = ("shiftable", "curtailable", "hvac", "battery", "ev")


def off_chain(scenario, **options):
    return run_scenario(scenario, Options(chain="none", workers=0, **options))


def in_another_currency(scenario, factor):
    def home(spec):
        devices = {name: device for name in DEVICES if (device := getattr(spec, name))}
        for name, device in devices.items():
            key = "weight" if hasattr(device, "weight") else "wear_weight"
            devices[name] = device.model_copy(update={key: getattr(device, key) * factor})
        return spec.model_copy(update=devices)

    def day(one):
        prices = {
            key: value * factor
            for key, value in vars(one.tariff).items()
            if key.endswith("price") and value is not None
        }
        return replace(one, tariff=replace(one.tariff, **prices))

    return replace(scenario, homes=tuple(map(home, scenario.homes)), days=tuple(map(day, scenario.days)))


@pytest.mark.parametrize(
    ("case", "most"), [("paper-5", 15), ("paper-10", 20), ("retail-17", 40), ("long-day-30min", 40)]
)
def test_rounds_on_the_reference_cases_whatever_the_currency(shared, case, most):
    scenario = load_scenario(shared / "cases" / case)
    costs = []
    for factor in (1, 0.01, 15_000):
        result = off_chain(in_another_currency(scenario, factor))
        assert result.converged
        assert result.rounds <= most
        costs.append(result.total_cost / factor)
    assert costs == pytest.approx([costs[0]] * 3, rel=5e-5)


@pytest.mark.parametrize(("homes", "minutes"), [(3, 60), (4, 5), (6, 15), (60, 60)])
def test_rounds_whatever_the_slot_length_and_the_number_of_homes(homes, minutes):
    scenario = generate(homes, 1, 2, slot_minutes=minutes)
    result = off_chain(scenario)
    assert result.converged
    assert result.rounds <= 40
    assert result.total_cost == pytest.approx(central_cost(scenario, result), rel=5e-4)


@pytest.mark.parametrize("rho", [0.001, 10])
def test_a_badly_chosen_rho_is_corrected(shared, rho):
    result = off_chain(load_scenario(shared / "cases/paper-5"), rho=rho, max_rounds=60)
    assert result.converged


@settings(max_examples=25)
@given(homes=st.integers(3, 8), seed=st.integers(0, 10**6), mode=st.sampled_from(["tem", "bs3"]))
def test_at_the_clearing_price_no_home_does_worse_than_alone(homes, seed, mode):
    result = off_chain(generate(homes, 1, seed), mode=mode)
    assert result.converged
    # A tenth of a cent: what the stop test leaves between a home's marginal price and the clearing price.
    assert min(home.saving for home in result.homes) > -1e-3
    assert sum(home.statement.peer for home in result.homes) == 0


def test_a_day_starts_from_the_clearing_price_of_the_day_before(monkeypatch):
    from wattmesh.twin.pooled import PooledMarket

    opened, real = [], PooledMarket.open
    monkeypatch.setattr(PooledMarket, "open", lambda *args: (opened.append(args[2]), real(*args)))
    first, _ = off_chain(generate(4, 2, 1)).days
    assert np.array(opened[1].start_price) / ONE == pytest.approx(first.clearing_price)


@given(st.integers(1, DEPTH), st.integers(0, 2**32))
def test_the_fixed_point_weights_solve_the_least_squares_problem(size, seed):
    chance = np.random.default_rng(seed)
    moves = chance.normal(size=(size, 24)) * 10 ** chance.uniform(5, 11, size=(size, 1))
    gram = moves @ moves.T
    exact = np.linalg.solve(gram + 1e-3 * np.diag(np.diag(gram)), np.ones(size))
    weights = anderson.weights([[int(entry) for entry in row] for row in gram])
    assert sum(weights) == ONE
    assert np.array(weights[:size]) / ONE == pytest.approx(exact / exact.sum(), abs=1e-6)


def submit_sums(market, sold, products):
    """End a round on the given sums: one home sends them and the others nothing."""
    step = market.twin.status(market.day).step
    for index, signer in enumerate(market.signers):
        words = [word * (index == 0) for word in to_words(sold, products)]
        market.send(signer, Call("market", "submit", (market.day, step, masked(words, index, []))))


def test_a_mix_that_makes_things_worse_is_undone():
    market = Market("pooled").open()
    market.step()
    signals = []
    for size, products in [(8, [64, 0]), (4, [16, 8]), (20, [400, 1, 1])]:
        submit_sums(
            market, [size * ONE // 10] * 24, [p * 10**18 for p in products] + [0] * (DEPTH - len(products))
        )
        signals.append(Signal.read(market.twin.market.signal(market.day, 0)))
    first, mixed, undone = signals
    assert mixed.weights[1] != 0
    assert (undone.weights, undone.depth) == ([0, ONE, 0, 0, 0, 0], 0)
    assert undone.price == [price - first.rho * 4 // 30 for price in first.price]


def test_no_sums_however_wild_make_the_contract_revert_or_leave_its_twin(devnet):
    chance = random.Random(2)
    with Market("pooled", urls=devnet.rpc).open(max_rounds=60, energy_tolerance=-1) as market:
        market.step()
        moves, seen = [], set()
        while market.view().status.phase == Phase.BARGAINING:
            size = (
                chance.choice([3, 10**7, 10**9, 10**9, 10**14])
                if chance.random() < 0.3 or not moves
                else max(1, moves[0][0] // 2)
            )
            moves.insert(0, [size] + [chance.randint(-size, size) for _ in range(23)])
            products = [sum(a * b for a, b in zip(moves[0], move, strict=True)) for move in moves[:DEPTH]]
            products += [0] * (DEPTH - len(products))
            if chance.random() < 0.3:
                products[chance.randrange(DEPTH)] = chance.choice([0, 1, 2**127 - 1, products[0] * 19 // 10])
            submit_sums(market, moves[0] if chance.random() < 0.7 else [0] * 24, products)
            seen.add(Signal.read(market.twin.market.signal(market.day, 0)).depth)
        assert market.view().status.round == 60
        assert seen == set(range(DEPTH))
        market.balances()
