"""Homes that die, are late, restart or lie cannot hang a pooled day or change another home's payment."""

import random
from concurrent.futures import ThreadPoolExecutor

import pytest
from tests.market.support import FUNDS, Market

from wattmesh.aggregator.billing.plans import read_plans
from wattmesh_agent.bidding.memory import Memory
from wattmesh_agent.bidding.rounds import run_rounds
from wattmesh_agent.model.solver import UnsolvedError
from wattmesh_core.chain.community import Community
from wattmesh_core.chain.connection import Connection
from wattmesh_core.market.records import Call, Phase


class Disk:
    """A journal that keeps only what was written out."""

    text = None

    def load(self):
        return self.text and Memory.model_validate_json(self.text)

    def save(self, memory):
        self.text = memory.model_dump_json()


def bargain(market):
    while not market.view().status.over:
        market.step()


def charged(market):
    market.settle()
    return list(FUNDS - market.balances()[:-1])


def unproven(market):
    return read_plans(market.twin, market.day, market.aggregator.sealing_secret).unproven


@pytest.fixture(scope="module")
def honest_bills():
    market = Market("pooled", homes=5).open()
    market.finish()
    return charged(market), [home.outcome.statement for home in market.homes]


def test_a_home_restarted_at_every_step_repeats_itself_and_changes_nothing(honest_bills):
    market, disk = Market("pooled", homes=5).open(), Disk()
    while not (view := market.view()).status.over:
        unsent = market.participant(0, disk).act(view)
        market.homes[0] = market.participant(0, disk)
        assert market.homes[0].act(view) == unsent
        market.step()
    market.homes[0] = market.participant(0, disk)
    market.finish()
    assert charged(market) == honest_bills[0]


def test_one_mask_never_covers_two_values():
    market, disk = Market("pooled").open(), Disk()
    market.homes[0] = market.participant(0, disk)
    market.step()
    earlier = market.step()
    sent = market.homes[0].act(view := market.view())

    market.scenario.days[0].forecasts[market.scenario.homes[0].id].inflexible_kwh[:] += 1
    assert market.participant(0, disk).act(view) == sent, "new data must wait for a new step"
    assert market.participant(0, disk).act(earlier) is None, "a lagging node must get no second answer"
    assert market.participant(0, Disk()).act(view) is None, "without its journal a home has no masks"


def test_a_home_whose_solver_fails_trades_nothing_and_stops_no_one(protocol):
    def fail(*_):
        raise UnsolvedError("no solver could")

    market = Market(protocol, homes=4).open()
    market.homes[0].task(market.tariff).respond = fail
    assert market.finish().status.phase == Phase.AGREED
    assert not market.homes[0].outcome.plan.sold_kwh.any()
    assert charged(market) == [home.outcome.statement.total for home in market.homes]


def test_a_late_submission_is_refused_and_its_home_keeps_its_stand_alone_plan():
    market = Market("pooled", homes=4).open()
    market.step()
    late = market.homes[3].act(market.step(without=[3]))
    market.pass_deadline()
    market.refused("WrongStep", market.signers[3], *late[:2], *late.args)
    assert market.finish().status.phase == Phase.AGREED
    assert market.homes[3].outcome.statement.peer == 0
    assert charged(market) == [home.outcome.statement.total for home in market.homes]


def test_a_submission_within_the_grace_period_still_counts():
    market = Market("pooled").open()
    market.step()
    status = market.step(without=[2]).status
    market.wait_until(status.deadline + 10**6)
    market.operate("market", "expire", market.day, status.step)
    market.refused("TooEarly", market.aggregator, "market", "expire", market.day, status.step)
    market.step(without=[0, 1])
    assert market.finish().status.homes == 3


def test_when_too_few_are_left_everyone_plans_alone():
    market = Market("pooled").open()
    market.step()
    market.step(without=[0])
    market.pass_deadline()
    assert market.finish().status.phase == Phase.ALONE
    assert charged(market) == [home.outcome.statement.total for home in market.homes]


def test_rubbish_ends_the_day_with_stand_alone_plans_and_names_its_sender(devnet):
    with Market("pooled", urls=devnet.rpc, homes=4).open() as market:
        market.step()
        market.step()
        day, step, payload = market.homes[2].act(market.step(without=[2])).args
        market.send(
            market.signers[2], Call("market", "submit", (day, step, random.Random(1).randbytes(len(payload))))
        )
        assert market.finish().status.phase == Phase.ALONE
        assert unproven(market) == (market.addresses[2],)
        assert charged(market) == [home.outcome.statement.total for home in market.homes]
        assert not any(home.outcome.statement.peer for home in market.homes)


def test_a_degenerate_key_does_not_silence_its_neighbours():
    market = Market("pooled", homes=4).open()
    market.send(market.signers[0], Call("market", "join", (market.day, bytes(32))))
    market.step(without=[0])
    market.step(without=[0])
    market.pass_deadline()
    end = market.finish().status
    assert (end.phase, end.homes) == (Phase.AGREED, 3)


@pytest.mark.parametrize("conduct", ["silent", "garbled", "inflated", "copied"])
def test_a_false_opening_changes_no_peer_payment(honest_bills, conduct):
    market = Market("pooled", homes=5).open()
    bargain(market)
    view, cheat = market.step(without=[1]), market.homes[1]
    if conduct == "inflated":
        cheat._memory.sold[12] += 10**10
        market.send(market.signers[1], cheat.act(view))
    elif conduct == "garbled":
        market.send(market.signers[1], Call("market", "commit", (market.day, b"\x01" * 32, b"rubbish")))
    elif conduct == "copied":
        market.send(market.signers[1], market.homes[0].act(view))
    assert unproven(market) == (market.addresses[1],)
    bills, statements = honest_bills
    own = bills[1] if conduct == "inflated" else statements[1].peer + statements[1].balancing
    assert charged(market) == [bills[0], own, *bills[2:]]


def test_with_several_silent_after_agreement_peer_payments_still_cancel(honest_bills):
    market = Market("pooled", homes=5).open()
    bargain(market)
    market.step(without=[0, 1])
    earnings = read_plans(market.twin, market.day, market.aggregator.sealing_secret).earnings
    assert sum(peer for peer, _ in earnings.values()) == 0
    assert charged(market)[2:] == honest_bills[0][2:]


def test_a_home_commits_and_reports_once(devnet):
    with Market("pooled", urls=devnet.rpc).open(max_rounds=0) as market:
        home, day = market.signers[0], market.day
        market.refused("EmptyCommitment", home, "market", "commit", day, bytes(32), b"")
        market.refused("WrongLength", home, "market", "report", day, bytes(20_000))
        market.finish()
        market.refused("AlreadyCommitted", home, "market", "commit", day, b"\x01" * 32, b"")
        market.send(home, Call("market", "report", (day, b"sealed")))
        market.refused("AlreadyReported", home, "market", "report", day, b"sealed")
        market.settle()
        market.refused("AlreadySettled", market.signers[1], "market", "report", day, b"sealed")
        market.balances()


def test_the_homes_themselves_drop_one_that_died(devnet):
    """No aggregator acts after the opening. Each live home has its own client, as on its own device."""
    with Market("pooled", urls=devnet.rpc, homes=4).open(seconds=5) as market:
        market.send(market.signers[3], market.homes[3].act(market.view()))

        def live(index):
            with Community(Connection([devnet.rpc[index]]), market.chain.addresses["registry"]) as community:
                return run_rounds(
                    community, market.day, [(market.signers[index], market.homes[index])]
                ).status

        with ThreadPoolExecutor(3) as threads:
            assert {(end.phase, end.homes) for end in threads.map(live, range(3))} == {(Phase.AGREED, 3)}
        assert market.chain.day_events("market", "Dropped", market.day) == [(market.addresses[3],)]
