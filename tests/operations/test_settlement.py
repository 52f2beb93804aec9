"""The aggregator's bills from sealed readings: who is billed, for what, and only once."""

from datetime import date
from functools import partial

import pytest
from tests.market.support import Market
from tests.operations.support import ZONE, days_from

from wattmesh.aggregator.billing.meters import MeteredRule, liable, read_reports, unreported
from wattmesh.aggregator.billing.settlement import settlement_calls
from wattmesh_agent.service.store import Store
from wattmesh_agent.service.trading.bills import BillChecker
from wattmesh_core.account import Signer
from wattmesh_core.billing.baseline import Baselines
from wattmesh_core.billing.readings import Readings
from wattmesh_core.calendar import slots_of
from wattmesh_core.market.fixed import ONE, TOKEN, pack
from wattmesh_core.market.records import Call, day_number
from wattmesh_core.market.sealing import label, public_key, seal
from wattmesh_core.market.tariff import ChainTariff
from wattmesh_core.tariff import Tariff


def report(market, index, net):
    home, key = market.signers[index], public_key(market.aggregator.sealing_secret)
    message = net if isinstance(net, bytes) else Readings(bytes([index]) * 32, tuple(net)).encode()
    market.send(
        home,
        Call(
            "market", "report", (market.day, seal(message, key, label("readings", market.day, home.address)))
        ),
    )


def calls_of(market, **options):
    contracts, secret = market.chain or market.twin, market.aggregator.sealing_secret
    rule = partial(MeteredRule, contracts, secret, 20)
    return settlement_calls(contracts, secret, market.day, market.addresses, rule, **options)


def settle(market):
    for call in calls_of(market):
        market.send(market.aggregator, call)
    return [market.twin.read("ledger", "entry", market.day, home)[1] for home in market.addresses]


def bills(silent=(), readings=None):
    """Of four homes that agree. The `silent` ones commit no plan."""
    market = Market("pooled", homes=4).open()
    while not market.twin.status(market.day).over:
        market.step()
    market.step(without=silent)
    for index in range(4):
        if (net := (readings or {}).get(index, [ONE] * 24)) is not None:
            report(market, index, net)
    return settle(market)


@pytest.fixture(scope="module")
def honest():
    return bills()


def test_one_home_that_commits_no_plan_pays_the_same(honest):
    assert bills(silent=[0]) == honest


def test_homes_that_hide_their_sales_together_pay_more_and_change_no_other_bill(honest):
    hidden = bills(silent=[0, 1])
    assert all(hidden[index] > honest[index] for index in (0, 1))
    assert hidden[2:] == honest[2:]


@pytest.mark.parametrize("net", [None, b"rubbish", [ONE] * 23 + [None], [ONE] * 23 + [-(10**6) * ONE]])
def test_missing_or_absurd_readings_cost_only_their_home(honest, net):
    billed = bills(readings={0: net})
    assert billed[0] > honest[0]
    assert billed[1:] == honest[1:]


def test_a_settlement_cut_off_between_batches_bills_each_home_once():
    market = Market("pooled", homes=5).open(max_rounds=0)
    first, *rest = calls_of(market, batch=2)
    market.send(market.aggregator, first)
    assert calls_of(market, batch=2) == rest
    settle(market)
    assert calls_of(market) == []
    assert sorted(home for _, home, *_ in market.twin.events("ledger", "Billed")) == sorted(market.addresses)


def test_the_baseline_is_the_last_ten_like_days_without_an_event():
    market = Market("pooled")
    event = Tariff(
        demand_response={"hours": (18, 20), "price": 1, "dates": [date(2016, 9, 14), date(2016, 9, 22)]}
    )
    for day in days_from(date(2016, 9, 1), 22):
        slots = slots_of(day, ZONE, 60)
        market.day, market.tariff = day_number(day), ChainTariff.of(slots, event.for_day(slots))
        market.open(max_rounds=0)
        report(market, 0, [day.day * ONE // 10] * 24)
        if day.day != 20:
            report(market, 1, [ONE] * 24)
        settle(market)
    reported = partial(read_reports, market.twin, market.aggregator.sealing_secret)
    baselines = Baselines(market.twin, market.day, reported, 20)
    assert baselines.of(market.addresses[0]) == (sum([20, 19, 16, 15, 13, 12, 9, 8, 7, 6]) * ONE // 100,) * 24
    assert baselines.of(market.addresses[1]) == (9 * ONE // 10,) * 24
    assert baselines.of(Signer().address) == (None,) * 24


def test_a_home_is_billed_for_the_days_that_opened_while_it_was_a_member(devnet, tmp_path):
    with Market("pooled", urls=devnet.rpc) as market:
        market.open(max_rounds=0)
        market.operate("registry", "admit", [Signer().address])
        market.operate("registry", "remove", market.addresses[0])
        assert liable(market.chain, market.day) == sorted(market.addresses)
        assert unreported(market.chain, market.day) == sorted(market.addresses[1:])
        removed, silent, _ = settle(market)
        assert removed == 0
        assert silent > 50 * TOKEN
        for home, limit, matches in ((0, 20, True), (1, 20, True), (1, 19, False)):
            checker = BillChecker(market.chain, Store(tmp_path), market.addresses[home], limit)
            assert checker.bill(market.day).matches == matches


def test_no_reading_can_be_read_on_the_chain(devnet):
    nets = [[1_234_567_891 + 1000 * home + slot for slot in range(24)] for home in range(2)] + [[None] * 24]
    with Market("pooled", urls=devnet.rpc) as market:
        market.open(max_rounds=0)
        for index, net in enumerate(nets):
            report(market, index, net)
        settle(market)
        request = market.chain.connection.request
        first = market.chain.status(market.day).opened_at_block
        blocks = range(first, market.chain.connection.block_number() + 1)
        public = str([request("eth_getBlockByNumber", hex(block), True) for block in blocks])
        public += str(request("eth_getLogs", {"fromBlock": hex(first)}))
        sealed = [data for _, data in market.chain.day_events("market", "Reported", market.day)]
        opened = read_reports(market.chain, market.aggregator.sealing_secret, market.day, market.tariff)
        assert not read_reports(market.chain, Signer().sealing_secret, market.day, market.tariff)
    assert [list(opened[home].net) for home in market.addresses] == nets
    assert len(set(map(len, sealed))) == 1
    assert all(data.hex() in public for data in sealed)
    assert not any(pack([value]).hex()[6:] in public for value in nets[0] + nets[1])
