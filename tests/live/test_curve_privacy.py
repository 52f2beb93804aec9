"""An observer reads all calldata, logs and storage of the live market, and tries to rebuild the curves."""

from itertools import pairwise

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from tests.live.support import Live
from tests.market.test_privacy import words_of

from wattmesh_agent.bidding import live as bidder
from wattmesh_core.market import masks
from wattmesh_core.market.clearing import RUNGS
from wattmesh_core.market.fixed import lanes

HOMES = 6


def random_curves(chance, homes=HOMES):
    return [np.sort(chance.normal(0, 2, RUNGS))[::-1] for _ in range(homes)]


def guesses(words):
    """Every run of 16 lanes, in kWh, with lanes in either order."""
    low_first = np.array(lanes(words, 32)) / 1000
    runs = (low_first, low_first.reshape(-1, 8)[:, ::-1].ravel())
    return [guess for run in runs if len(run) >= RUNGS for guess in sliding_window_view(run, RUNGS)]


def rebuilt(devnet):
    """How many curves, and changes between two curves of one home, the observer gets within 0.1 kWh."""
    chance, bids = np.random.default_rng(2), []
    with Live(HOMES, devnet.rpc) as market:
        for _ in range(3):
            market.curves = random_curves(chance)
            bids.append(market.curves)
            market.clear()
        node, live = market.chain.connection, market.chain.addresses["live"]
        first, sent = market.chain.status(market.day).opened_at_block, {}
        for number in range(first, node.block_number() + 1):
            for each in node.request("eth_getBlockByNumber", hex(number), True)["transactions"]:
                sent.setdefault(each["from"], []).append(words_of(bytes.fromhex(each["input"][10:])))
        logs = node.request("eth_getLogs", {"fromBlock": hex(first), "address": live})
        stored = [int(word, 16) for word in node.request("wattmesh_getStorage", live, "latest").values()]
    data = [stored, *(words_of(bytes.fromhex(log["data"][2:])) for log in logs)]
    for calls in sent.values():
        data += calls
        data += [
            [b - a for a, b in zip(*pair, strict=True)]
            for pair in pairwise(calls)
            if len(set(map(len, pair))) == 1
        ]
    guessed = np.array([guess for words in data for guess in guesses(words)])

    def found(curves):
        return sum(
            np.abs(guessed - curve).max(axis=1).min() < 0.1 for curve in np.reshape(curves, (-1, RUNGS))
        )

    return found(bids), found(np.diff(bids, axis=0))


def test_no_curve_can_be_read_on_the_chain(devnet):
    assert rebuilt(devnet) == (0, 0)


def test_the_attack_would_catch_missing_or_repeated_masks(devnet, monkeypatch):
    monkeypatch.setattr(masks.MaskKey, "seeds_with", lambda *_: [])
    assert rebuilt(devnet) == (3 * HOMES, 2 * HOMES)
    monkeypatch.setattr(
        masks.MaskKey, "seeds_with", lambda _, __, keys: [(seat, b"one seed") for seat in keys]
    )
    assert rebuilt(devnet)[1] == 2 * HOMES


def errors_after_leaving(seed):
    """The worst case: nothing in the street changes, and a late bid stays readable, so the observer has the
    sum with the home. Returns how far that sum, less each later one, is from the home's curve."""
    market = Live(10, seed=seed)
    market.curves = random_curves(np.random.default_rng(seed), 10)
    market.clear()

    def total(homes):
        words = [market.call_of(index).args[4:] for index in homes]
        return np.array(lanes([sum(each) for each in zip(*words, strict=True)], 32)) / 1000

    with_it, errors = total(range(10)), []
    market.turn(without=[9])
    market.expire()
    for _ in range(3):
        errors.append(np.sqrt(np.mean((with_it - total(range(9)) - market.curves[9]) ** 2)))
        market.clear(without=[9])
    return errors


def test_sums_with_and_without_a_home_do_not_give_its_curve_away(monkeypatch):
    """Its curve is about 2 kWh in size."""
    same_interval, next_one, after_that = np.mean([errors_after_leaving(seed) for seed in range(20)], axis=0)
    assert same_interval > 2
    assert (next_one, after_that) == pytest.approx((same_interval / 2, same_interval / 4), rel=0.01)
    monkeypatch.setattr(bidder, "BLUR_KW", 0)
    assert max(errors_after_leaving(0)) < 0.001
