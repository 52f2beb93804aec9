"""The contracts on a real chain. Each call also goes to the twin, which must agree to the last integer."""

import random

import pytest
from tests.market.support import FUNDS, Market

from wattmesh_core.account import Signer
from wattmesh_core.chain.community import RevertError
from wattmesh_core.market.fixed import INT64_MAX, ONE, TOKEN, pack
from wattmesh_core.market.records import Call, Phase


def test_a_whole_day_moves_each_balance_by_the_bill_that_the_home_worked_out(devnet, protocol):
    with Market(protocol, urls=devnet.rpc, homes=4).open() as market:
        assert market.finish().status.phase == Phase.AGREED
        market.settle()
        bills = [home.outcome.statement for home in market.homes]
        assert list(market.balances()[:-1]) == [FUNDS - bill.total for bill in bills]
        assert sum(market.balances()) == 5 * FUNDS == market.chain.read("token", "totalSupply")
        assert sum(bill.peer for bill in bills) == 0
        assert any(bill.peer for bill in bills)
        market.refused("AlreadySettled", market.aggregator, "market", "settle", market.day, [], True)


def test_only_members_submit_and_only_once_a_round(devnet, protocol):
    with Market(protocol, urls=devnet.rpc).open() as market:
        day, first, stranger = market.day, market.signers[0], Signer()
        join = market.homes[0].act(market.view())
        market.refused("NotMember", stranger, *join[:2], *join.args)
        market.refused("WrongPhase", first, "market", "submit", day, 1, b"")
        market.send(first, join)
        market.refused("AlreadyHeard", first, *join[:2], *join.args)
        market.step(without=[0])

        _, step, payload = market.homes[0].act(market.view()).args
        market.refused("NotMember", stranger, "market", "submit", day, step, payload)
        market.operate("registry", "admit", [stranger.address])
        market.refused("NotSeated", stranger, "market", "submit", day, step, payload)
        market.refused("WrongStep", first, "market", "submit", day, step + 1, payload)
        market.refused("WrongLength", first, "market", "submit", day, step, payload[:-8])
        market.send(first, Call("market", "submit", (day, step, payload)))
        market.refused("AlreadyHeard", first, "market", "submit", day, step, payload)
        market.refused("TooEarly", first, "market", "expire", day, step)
        market.refused("WrongPhase", market.aggregator, "market", "settle", day, [], True)
        market.operate("market", "abandon", day)
        assert market.view().status.phase == Phase.ALONE


def test_only_the_aggregator_runs_the_community(devnet, protocol):
    with Market(protocol, urls=devnet.rpc) as market:
        day, home, aggregator = market.day, market.signers[0], market.aggregator
        market.refused("AccessControlUnauthorizedAccount", home, "registry", "admit", [Signer().address])
        market.refused("AccessControlUnauthorizedAccount", home, "registry", "remove", market.addresses[1])
        market.refused("NotAggregator", home, "token", "mint", [home.address], 1)
        market.refused("NotAggregator", home, "ledger", "withdraw", home.address, 1)
        market.refused("NotAggregator", home, "vertical", "publish", day, market.tariff)
        market.refused("BadTerms", aggregator, "market", "open", day, market.terms())
        market.refused(
            "WrongLength", aggregator, "vertical", "publish", day, market.tariff._replace(peer_price=(1,))
        )
        market.refused("NotAggregator", home, "market", "open", day, market.terms())
        market.open(max_rounds=0)
        market.refused("AlreadyPublished", aggregator, "vertical", "publish", day, market.tariff)
        market.refused("WrongPhase", aggregator, "market", "open", day, market.terms())
        market.refused("NotAggregator", home, "market", "settle", day, [], True)
        market.refused("AlreadyMember", aggregator, "registry", "admit", [home.address])
        market.operate("registry", "remove", home.address)
        assert sorted(market.chain.read("registry", "members")) == sorted(market.addresses[1:])
        for error, call in {
            "NotLedger": Call("token", "collect", (home.address, 1)),
            "NotMarket": Call("ledger", "bill", (day, home.address, 1, bytes(32))),
            "AlreadyLinked": Call("registry", "link", ([home.address] * 4,)),
        }.items():
            with pytest.raises(RevertError, match=error):
                market.chain.transact(aggregator, call)


def test_the_vertical_market_refuses_impossible_answers_and_pays_once(devnet):
    with Market("pairwise", urls=devnet.rpc) as market:
        market.tariff = market.tariff._replace(
            energy_price=(ONE // 5,) * 2,
            peak_price=ONE,
            slot_minutes=30,
            feed_in_price=(ONE // 10,) * 2,
            event_slots=(False, True),
            event_price=(0, ONE // 2),
            scheduled_rule=True,
        )
        market.open(max_rounds=0)
        day, home, none = market.day, market.signers[0], (0, 0)
        for answer in [
            ((-1, 0), none, none),
            (none, (0, -1), none),
            ((5, 5), none, (1, 0)),
            ((5, 5), none, (0, 6)),
        ]:
            market.refused("ImpossibleAnswer", home, "vertical", "answer", day, *answer)
        answer = ((ONE, 3 * ONE), (2 * ONE, 0), (0, ONE))
        market.send(home, Call("vertical", "answer", (day, *answer)))
        market.refused("AlreadyAnswered", home, "vertical", "answer", day, *answer)
        market.operate("market", "settle", day, [home.address], False)
        market.refused("AlreadyBilled", market.aggregator, "market", "settle", day, [home.address], True)
        # 4 kWh at 0.20 and 6 kW at 1.00, less 2 kWh fed in at 0.10 and 1 kWh cut at 0.50.
        assert FUNDS - market.balances()[0] == 61 * TOKEN // 10


def test_a_home_that_cannot_pay_runs_into_arrears_and_blocks_no_one(devnet):
    with Market("pairwise", urls=devnet.rpc, funds=TOKEN // 100).open(max_rounds=0) as market:
        market.finish()
        market.settle()
        bills = [home.outcome.statement.total for home in market.homes]
        owed = [market.chain.read("ledger", "arrears", home) for home in market.addresses]
        assert max(owed) > 0
        assert list(TOKEN // 100 - market.balances()[:-1] + owed) == bills
        market.operate("token", "mint", [*market.addresses, market.pool], FUNDS)
        for home in market.addresses:
            market.operate("ledger", "catchUp", home)
        assert list(FUNDS + TOKEN // 100 - market.balances()[:-1]) == bills
        market.refused(
            "PoolTooSmall", market.aggregator, "ledger", "withdraw", market.addresses[0], 9 * FUNDS
        )
        market.operate("ledger", "withdraw", market.aggregator.address, market.balances()[-1])
        assert market.balances()[-1] == 0


def test_silent_homes_are_dropped_and_the_rest_agree(devnet, protocol):
    with Market(protocol, urls=devnet.rpc, homes=5).open(seconds=0) as market:
        market.step(without=[4])
        market.pass_deadline()
        market.step()
        market.step(without=[1])
        market.pass_deadline()
        view = market.finish()
        assert (view.status.phase, view.status.attempt) == (Phase.AGREED, 2)
        assert [home.outcome.trading for home in market.homes] == [True, False, True, True, False]
        market.settle()
        assert list(FUNDS - market.balances()[:-1]) == [home.outcome.statement.total for home in market.homes]


@pytest.mark.parametrize("fading_rho", [False, True])
def test_no_pairwise_offers_however_wild_make_the_contract_revert_or_leave_its_twin(devnet, fading_rho):
    chance = random.Random(1)
    with Market("pairwise", urls=devnet.rpc).open(
        max_rounds=5, rho=900 * ONE, fading_rho=fading_rho
    ) as market:
        market.step()
        for size in (5 * ONE, 7, INT64_MAX, INT64_MAX, 3):
            step = market.view().status.step
            for signer in chance.sample(market.signers, 3):
                offers = [chance.choice([size, -size - 1, chance.randint(-size, size)]) for _ in range(48)]
                market.send(signer, Call("market", "submit", (market.day, step, pack(offers))))
        assert market.view().status.phase == Phase.ALONE
        assert market.view().status.round == 5
        market.balances()


def test_the_harness_notices_a_twin_that_differs(devnet):
    with Market("pairwise", urls=devnet.rpc) as market:
        market.twin.token.balances[market.addresses[0]] = 0
        with pytest.raises(AssertionError):
            market.balances()
        with pytest.raises(pytest.fail.Exception, match="the twin refused"):
            market.send(market.signers[0], Call("token", "transfer", (market.pool, 1)))
