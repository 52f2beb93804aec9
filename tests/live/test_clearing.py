"""The live market's contract and its twin: prices, and homes that fail."""

import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from tests.live.support import Live, line
from tests.operations.support import invoke_json

from wattmesh.twin.live import balance
from wattmesh_agent.bidding import live as bidder
from wattmesh_agent.bidding.live import LiveBidder, to_watt_hours
from wattmesh_core.account import Signer
from wattmesh_core.market import masks
from wattmesh_core.market.clearing import (
    BOTTOM,
    INTERVAL,
    NO_LIMIT,
    RUNGS,
    TOP,
    LivePhase,
    LiveTerms,
    Restriction,
    is_possible,
    ladder,
)
from wattmesh_core.market.fixed import ONE
from wattmesh_core.market.records import Call

falling = st.lists(st.integers(-(10**5), 10**5), min_size=RUNGS, max_size=RUNGS).map(
    lambda net: sorted(net)[::-1]
)


@pytest.fixture
def exact(monkeypatch):
    """Without the noise that follows a change of the roster."""
    monkeypatch.setattr(bidder, "BLUR_KW", 0)


@given(falling, st.integers(0, 10**5), st.integers(0, 10**5))
def test_the_street_balances_or_stands_at_an_end_or_at_its_limit(net, most_in, most_out):
    rung = balance(net, most_in, most_out) / ONE
    drawn = np.interp(rung, range(RUNGS), net)
    if BOTTOM < rung < TOP:
        assert drawn == pytest.approx(0, abs=1e-3)
    assert -most_out - 1.001 <= drawn <= most_in + 1e-3 or rung in (0, RUNGS - 1)
    assert rung <= TOP or net[TOP] > most_in
    assert rung >= BOTTOM or net[BOTTOM] < -most_out


@given(st.integers(-ONE, ONE), st.integers(-ONE, ONE))
def test_the_ladder_never_falls_and_spans_the_grids_prices(low, high):
    rungs = ladder(low, high)
    assert (len(rungs), rungs[BOTTOM], rungs[TOP]) == (RUNGS, min(low, high), high)
    assert rungs == sorted(rungs)


@given(st.lists(st.floats(-1e9, 1e9), min_size=RUNGS, max_size=RUNGS))
def test_whatever_a_solver_gives_is_bid_as_a_possible_curve(curve):
    assert is_possible(to_watt_hours(np.array(curve)))


def test_chain_and_twin_agree_on_prices_faults_and_refusals_and_the_audit_replays_them(devnet, exact):
    with Live(urls=devnet.rpc, import_watts=(2000,) * 24, export_watts=(NO_LIMIT,) * 24) as market:
        home, stranger, day, start = market.signers[0], Signer(), market.day, market.time
        market.refused("NotMember", stranger, "live", "join", bytes(32))
        market.refused("NotAggregator", home, "live", "open", day + 1, LiveTerms(1))
        market.refused("AlreadyOpen", market.aggregator, "live", "open", day, LiveTerms(1))
        market.refused("BadTerms", market.aggregator, "live", "open", day + 1, LiveTerms(1))
        assert market.clear().price == 200_000_000
        step = market.live_view().status.step
        market.refused("AlreadySeated", home, "live", "join", bytes(32))
        market.refused("WrongStep", home, "live", "abstain", step + 1, day, market.time)
        for time in (start, market.time + 1, market.tariff.end):
            market.refused("WrongInterval", home, "live", "abstain", step, day, time)
        market.refused("TooEarly", home, "live", "expire", step)
        market.refused("WrongPhase", home, "live", "prove", step, b"")

        chance = np.random.default_rng(1)
        for shift in (-3, 0, 1, 3):
            market.curves = [np.sort(chance.normal(shift, 2, RUNGS))[::-1] for _ in range(4)]
            market.clear()
        market.operate("live", "restrict", Restriction(market.time, market.time + 1, 0, 500))
        market.curves = [np.linspace(1, -3, RUNGS) - 0.6] * 4
        assert market.clear().position < BOTTOM * ONE
        assert market.clear().position == BOTTOM * ONE

        assert market.clear(without=[3]).homes == 3
        market.clear()
        market.bidders[1] = LiveBidder(market.addresses[1])
        assert market.clear().homes == 3
        spoil(market, 2)
        assert market.judge() == [market.addresses[2]]
        market.refused("StillBarred", market.signers[2], "live", "join", bytes(32))
        assert market.clear(without=[2]).homes == 3
        market.operate("live", "share", day, 0, (0,) * 24, (0,) * 24)
        market.refused(
            "WrongInterval", home, "live", "abstain", market.live_view().status.step, day, market.time
        )
        market.balances()
        registry = market.chain.addresses["registry"]
    (audited,) = invoke_json("audit", "--rpc", devnet.rpc[0], "--community", registry)["communities"]
    assert (audited["clearings"], audited["not_followed"]) == (11, None)


def spoil(market, index, words=None):
    """The home sends rubbish, and afterwards a proof of the bid that it should have sent."""
    call, chance = market.call_of(index), random.Random(index)
    words = words or (chance.getrandbits(256), chance.getrandbits(256))
    market.send(market.signers[index], call._replace(args=(*call.args[:4], *words)))
    market.turn()
    assert market.live_view().status.phase == LivePhase.SPOILT
    market.turn()


def test_a_silent_home_costs_the_others_no_interval_and_comes_back(exact):
    market = Live(homes=5)
    seated = [market.clear(without).homes for without in ([], [4], [4], [], [], [])]
    assert seated == [5, 4, 4, 4, 5, 5]


def test_a_home_that_has_lost_its_key_makes_nobody_wait():
    market = Live(homes=5)
    market.clear()
    market.bidders[0] = LiveBidder(market.addresses[0])
    assert [market.clear().homes for _ in range(2)] == [4, 5]
    assert market.twin.context.timestamp == 0


@pytest.mark.parametrize("homes", [4, 20])
@pytest.mark.parametrize("fault", ["random words", "wrong masks", "a rising curve", "no proof"])
def test_a_home_that_sends_rubbish_is_named_and_the_others_clear_in_the_same_interval(
    monkeypatch, homes, fault
):
    market = Live(homes)
    market.clear()
    if fault in ("random words", "no proof"):
        call = market.call_of(1)
        market.send(market.signers[1], call._replace(args=(*call.args[:4], 3**150, 5**100)))
    else:
        with monkeypatch.context() as patch:
            if fault == "wrong masks":
                patch.setattr(
                    masks.MaskKey, "seeds_with", lambda _, __, keys: [(seat, b"x") for seat in keys]
                )
            else:
                patch.setattr(bidder, "to_watt_hours", lambda _: list(range(0, 160_000, 10_000)))
            market.send(market.signers[1], market.call_of(1))
    market.turn()
    market.turn(without=[1] if fault == "no proof" else [])
    assert market.judge() == [market.addresses[1]]
    assert market.clear(without=[1]).homes == homes - 1
    assert market.twin.context.timestamp == 0

    market.wait_until(3600)
    assert [market.clear().homes for _ in range(2)] == [homes - 1, homes]


def test_without_the_aggregator_a_spoilt_step_ends_at_its_deadline():
    market = Live()
    market.clear()
    spoil(market, 0)
    market.expire()
    assert market.clear().homes == 4


@given(st.integers(0, 2**256 - 1), st.integers(0, 2**256 - 1))
def test_any_sum_ends_in_a_price_on_the_ladder_or_a_spoilt_step(low, high):
    market = Live(homes=3)
    market.turn()
    for signer, words in zip(market.signers, [(low, high), (0, 0), (0, 0)], strict=True):
        market.send(signer, Call("live", "bid", (2, market.day, market.time, bytes(32), *words)))
    view = market.live_view()
    assert view.status.phase == LivePhase.SPOILT or ONE // 10 <= view.clearing.price <= 3 * ONE // 10


def test_two_homes_never_clear_and_a_third_starts_the_market_again():
    market = Live(homes=3)
    market.clear()
    market.turn(without=[2])
    market.expire()
    market.turn(without=[2])
    market.wait_until(10_000)
    market.refused("TooFewHomes", market.signers[0], "live", "expire", market.live_view().status.step)
    assert market.clear().homes == 3


def test_newcomers_get_past_a_roster_of_which_nobody_is_left():
    market = Live(homes=6)
    market.clear(without=[3, 4, 5])
    assert market.clear(without=[0, 1, 2]).homes == 3


def test_a_clock_that_jumps_skips_the_clearings_that_it_missed():
    market = Live()
    market.clear()
    market.time += 100 * INTERVAL
    market.clear()
    times = [clearing.time - market.tariff.start for _, clearing, _ in market.twin.events("live", "Cleared")]
    assert times == [0, 101 * INTERVAL]


def test_on_a_real_clock_no_home_can_name_another_interval_than_the_chains():
    market = Live(simulated_clock=False)
    market.wait_until(market.time + 10 * INTERVAL)
    market.turn()
    for early_or_late in (9, 11):
        time = market.tariff.start + early_or_late * INTERVAL
        market.refused("WrongInterval", market.signers[0], "live", "abstain", 2, market.day, time)
    market.time += 10 * INTERVAL
    assert market.clear().homes == 4


def test_a_bid_is_small_is_made_once_and_leaves_storage_as_large_as_it_was(devnet):
    with Live(urls=devnet.rpc) as market:
        sizes = []
        for _ in range(4):
            market.clear()
            sizes.append(
                len(
                    market.chain.connection.request(
                        "wattmesh_getStorage", market.chain.addresses["live"], "latest"
                    )
                )
            )
        first = market.call_of(0)
        market.curves[0] = line(5, 4)
        assert market.call_of(0) == first
        calldata = market.chain.artifacts["live"].calldata(*first[1:])
        assert len(market.signers[0].sign(1337, 10**6, 4 * 10**8, market.pool, calldata)) <= 400
    assert len(set(sizes)) == 1
