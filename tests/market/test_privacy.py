"""An observer reads all calldata, logs and storage of a finished day, and tries to rebuild each home's curve.

It knows the encoding: any run of 8-byte lanes or 32-byte words, in either order within a word, may be a
curve. So may a sum over peers, and the difference of two submissions, which a repeated mask would expose.
It is even told afterwards which of its guesses was best. Curves are compared with the community's mean
taken out, since the sums give that away.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from tests.market.support import Market

from wattmesh.scenario import generate, load_scenario
from wattmesh.simulation.options import Options
from wattmesh.simulation.run import run_scenario
from wattmesh_agent.bidding import pooled
from wattmesh_core.chain.connection import Connection
from wattmesh_core.market import masks
from wattmesh_core.market.exchange import Signal
from wattmesh_core.market.fixed import lanes

SLOTS = 24
REBUILT = 0.999


def words_of(data):
    return [int.from_bytes(data[at : at + 32]) for at in range(0, len(data) - 31, 32)]


def guesses(words):
    low_first = np.array(lanes(words, 64), dtype=float)
    high_first = np.frombuffer(b"".join((word % 2**256).to_bytes(32) for word in words), ">i8").astype(float)
    runs = [low_first, high_first, high_first[3::4]]
    found = [sliding_window_view(run, SLOTS) for run in runs if len(run) >= SLOTS]
    for skip in range(0, 20, 4):  # Past the head of a call, the rest may be one row for each peer.
        if len(rows := high_first[skip:]) >= SLOTS and len(rows) % SLOTS == 0:
            found.append(rows.reshape(-1, SLOTS).sum(axis=0, keepdims=True))
    return found


def observe(url, result):
    """The guesses from what can be tied to each home, and those from all other data."""
    node, chain = Connection([url]), result.chain
    own, common = {home.address: [] for home in result.homes}, []
    sent = {home: [] for home in own}
    for number in range(chain.first_block, chain.first_block + chain.blocks):
        for transaction in node.request("eth_getBlockByNumber", hex(number), True)["transactions"]:
            words = words_of(bytes.fromhex(transaction["input"][10:]))
            own.get(transaction["from"], common).extend(guesses(words))
            sent.get(transaction["from"], []).append(words)
    for home, calls in sent.items():
        for before, after in pairwise(calls):
            if len(before) == len(after):
                own[home] += guesses([b - a for a, b in zip(before, after, strict=True)])
    for log in node.request(
        "eth_getLogs", {"fromBlock": hex(chain.first_block), "address": list(chain.contracts.values())}
    ):
        home = "0x" + log["topics"][-1][-40:]
        own.get(home, common).extend(guesses(words_of(bytes.fromhex(log["data"][2:]))))
    stored = [
        word
        for address in chain.contracts.values()
        for word in node.request("wattmesh_getStorage", address, "latest").values()
    ]
    node.close()
    return [np.vstack(found) for found in own.values()], np.vstack(common), [int(word, 16) for word in stored]


def likeness(guessed, curves, public):
    """For each curve, the best correlation of any guess with it, once `public` is projected out of both."""
    basis = np.linalg.qr(np.column_stack([np.ones(SLOTS), *public]))[0]

    def unit(rows):
        rest = rows - rows @ basis @ basis.T
        length = np.linalg.norm(rest, axis=1, keepdims=True)
        return np.where(length > 1e-6 * np.linalg.norm(rows, axis=1, keepdims=True), rest, 0) / np.maximum(
            length, 1e-300
        )

    return np.abs(unit(guessed) @ unit(curves).T).max(axis=0)


def identified(scores):
    """How many curves fit their own home's data best. Chance gets one of ten."""
    return int(np.sum(scores.argmax(axis=0) == np.arange(len(scores))))


def advantage(scores):
    """How much better curves fit their own home's data than the other homes'. Chance gives 0 ± 0.02."""
    return np.diag(scores).mean() - scores[~np.eye(len(scores), dtype=bool)].mean()


class Attack:
    def __init__(self, scenario, devnet, protocol):
        result = run_scenario(scenario, Options(protocol=protocol, rpc=(devnet.rpc[0],), workers=0))
        assert result.converged
        self.own, self.common, self.stored = observe(devnet.rpc[0], result)
        self.plans, forecasts = list(result.days[0].plans.values()), scenario.days[0].forecasts.values()
        self.curves = {
            "sold": np.array([plan.sold_kwh for plan in self.plans]),
            "grid": np.array([plan.grid_kwh for plan in self.plans]),
            "surplus": np.array([home.renewable_kwh - home.inflexible_kwh for home in forecasts]),
        }

    def fit(self, guessed, name):
        curves = self.curves[name]
        return likeness(
            guessed, curves, [] if name == "sold" else [curves.mean(axis=0)]
        )  # Sales sum to nothing.

    def scores(self, name):
        """How well each home's data (rows) fits each home's curve (columns)."""
        return np.array([self.fit(guessed, name) for guessed in self.own])

    def readable_vectors(self):
        """Guesses from a home's own data that could be energies at all: varied, and under 100 MWh."""
        rows = np.vstack(self.own)
        return sum(len(set(row)) > 6 for row in rows[np.abs(rows).max(axis=1) < 1e14])

    def single_values_found(self):
        """Per-slot figures of any home that stand anywhere, in any order, to the last digit but one."""
        seen = np.unique(
            np.abs(np.concatenate([lanes(self.stored, 64), *map(np.ravel, (self.common, *self.own))]))
        )
        figures = np.abs(
            [getattr(plan, name) for plan in self.plans for name in ("sold_kwh", "grid_kwh", "feed_in_kwh")]
        )
        telling = figures[(figures > 0.01) & (np.abs(figures - figures.round(3)) > 1e-5)] * 1e9
        return int(np.sum(np.searchsorted(seen, telling + 6) > np.searchsorted(seen, telling - 6)))


@pytest.fixture(scope="module")
def street(shared):
    return load_scenario(shared / "cases/paper-10")


def test_the_attack_rebuilds_every_home_under_pairwise(street, devnet):
    attack = Attack(street, devnet, "pairwise")
    for name in ("sold", "grid"):
        assert np.diag(attack.scores(name)).min() > REBUILT
        assert identified(attack.scores(name)) == 10
    assert attack.single_values_found() > 100


def test_under_pooled_it_does_no_better_than_chance(street, devnet):
    attack = Attack(street, devnet, "pooled")
    assert len(attack.stored) > 100
    assert attack.readable_vectors() == attack.single_values_found() == 0
    assert attack.scores("sold").max() < 0.98

    # For data tied to no home, chance is what another community's day under the same tariff would tell.
    today = street.days[0]
    others = dict(zip(today.forecasts, generate(10, 1, 5).days[0].forecasts.values(), strict=True))
    control = Attack(replace(street, days=(replace(today, forecasts=others),)), devnet, "pooled")
    for name in attack.curves:
        # Keys are fresh in every run, so the bounds leave chance a wide berth.
        assert identified(attack.scores(name)) < 7, name
        assert advantage(attack.scores(name)) < 0.1, name
        assert attack.fit(attack.common, name).mean() < attack.fit(control.common, name).mean() + 0.1, name


@pytest.mark.parametrize("flaw", ["no masks", "one mask all day", "plans in clear"])
def test_the_attack_would_catch_a_flawed_pooled(street, devnet, monkeypatch, flaw):
    seeds, masked = masks.MaskKey.seeds, masks.masked
    if flaw == "no masks":
        monkeypatch.setattr(masks, "masked", lambda words, seat, _: masked(words, seat, []))
    elif flaw == "one mask all day":
        monkeypatch.setattr(masks.MaskKey, "seeds", lambda key, view, seat, _: seeds(key, view, seat, 0))
    else:
        monkeypatch.setattr(pooled, "seal", lambda message, *_: message[1:] + message[:1])
        monkeypatch.setattr(
            "wattmesh.aggregator.billing.plans.unseal", lambda sealed, *_: sealed[-1:] + sealed[:-1]
        )
    attack = Attack(street, devnet, "pooled")
    assert attack.readable_vectors() > 0
    # A repeated mask shows how a sale changes from round to round, not the sale itself.
    assert flaw == "one mask all day" or identified(attack.scores("sold")) == 10


def leak_by_leaving(leaver):
    """The worst case: a home is late in the very first round, and its submission stays readable. The rest
    then answer the same price again, so the observer has one sum with the home and one without."""
    market = Market("pooled", generate(10, 1, 4)).open()
    market.step()
    market.homes[leaver].act(market.step(without=[leaver]))
    first_sales = np.array([home._memory.sold for home in market.homes], dtype=float)
    market.pass_deadline()
    market.step()
    after = Signal.read(market.twin.market.signal(market.day, 0)).total
    return np.corrcoef(first_sales.sum(axis=0) - after, first_sales[leaver])[0, 1]


def test_sums_before_and_after_a_home_leaves_do_not_give_it_away(monkeypatch):
    assert abs(np.mean([leak_by_leaving(leaver) for leaver in range(10)])) < 0.4
    monkeypatch.setattr(pooled, "NOISE_KW", 0)
    assert leak_by_leaving(0) > REBUILT
