"""Bills by sharing: their arithmetic, and their way through the aggregator and a home's own check."""

from functools import partial

import pytest
from hypothesis import given
from hypothesis import strategies as st
from tests.live.support import Live
from tests.operations.test_settlement import calls_of, report, settle
from tests.operations.test_statement import LIMIT, baselines, energy, tariffs, vectors

from wattmesh_agent.service.store import Report, Store
from wattmesh_agent.service.trading.bills import BillChecker
from wattmesh_core.billing.allocation import Allocation
from wattmesh_core.billing.readings import Readings
from wattmesh_core.billing.sharing import sharing_usage, slot_prices
from wattmesh_core.market.clearing import Clearing
from wattmesh_core.market.fixed import ONE, TOKEN
from wattmesh_core.market.records import date_of
from wattmesh_core.market.statement import Statement
from wattmesh_core.market.tariff import ChainTariff

CENT = ONE // 100
OFFER = ChainTariff(
    0,
    "UTC",
    60,
    (30 * CENT,) * 3,
    10 * CENT,
    True,
    (10 * CENT,) * 3,
    (False, False, True),
    (0, 0, 50 * CENT),
    False,
    (),
)
clearings = st.lists(
    st.builds(Clearing, st.integers(0, 3 * 3600 - 1), st.just(0), st.integers(-2 * ONE, 2 * ONE))
)
streets = st.lists(vectors(st.none() | st.integers(-LIMIT, LIMIT)), min_size=1, max_size=6)


def statement(tariff, nets, cleared, baseline, net):
    shares, prices = (
        Allocation([tariff]).shares(0, [(tariff, net) for net in nets]),
        slot_prices(tariff, 0, cleared),
    )
    return Statement.unplanned(tariff, sharing_usage(tariff, shares, prices, net, baseline, LIMIT))


def test_a_day_worked_by_hand():
    """Slot 1: 4 kWh are wanted and 2 offered, at 0.25. Slot 2: 1 is wanted and 4 offered, with no clearing.
    Slot 3: the first home draws 1 kWh where 3 are usual, in an event, and nothing is offered."""
    nets = [(3 * ONE, ONE, ONE), (ONE, 0, 0), (-2 * ONE, -4 * ONE, 0)]
    cleared = [Clearing(0, 0, 20 * CENT), Clearing(300, 0, 90 * CENT)]
    buyer, _, seller = (
        statement(OFFER, nets, cleared, (None, None, 3 * ONE if net[2] else None), net) for net in nets
    )
    milli = TOKEN // 1000
    assert buyer == Statement(
        energy=750 * milli, peak=300 * milli, demand_response=-1000 * milli, peer=575 * milli
    )
    assert seller == Statement(feed_in=-300 * milli, peer=-700 * milli)


@given(tariffs, streets, clearings, baselines)
def test_nobody_pays_more_than_the_same_readings_would_cost_alone(tariff, nets, cleared, baseline):
    for net in nets:
        assert (
            statement(tariff, nets, cleared, baseline, net).total
            <= statement(tariff, [], [], baseline, net).total
        )


@given(tariffs, st.lists(energy, min_size=1, max_size=6), clearings)
def test_peers_payments_cancel_and_the_street_pays_the_grid_for_its_net(tariff, nets, cleared):
    bills = [statement(tariff, nets, cleared, (None,) * 3, net) for net in nets]
    owed = 0
    for slot, values in enumerate(zip(*nets, strict=True)):
        high, low = tariff.energy_price[slot], tariff.feed_in_price[slot] * tariff.vertical
        owed += sum(
            value * (high if value > 0 else low) for value in ([sum(values)] if low < high else values)
        )
    assert abs(sum(bill.peer for bill in bills)) < TOKEN // 10**6
    assert abs(sum(bill.energy + bill.feed_in for bill in bills) - owed) < TOKEN // 10**5


def test_nothing_is_shared_where_the_fee_eats_the_gap():
    assert Allocation([OFFER]).shares(20 * CENT, [(OFFER, (ONE,) * 3), (OFFER, (-ONE,) * 3)]) == (
        (0,) * 3,
        (0,) * 3,
    )


def test_a_report_that_comes_between_two_batches_changes_no_share():
    def bills(late):
        market = Live()
        for index, kwh in enumerate((2, -1, 1)):
            report(market, index, [kwh * ONE] * 24)
        for call in calls_of(market, batch=1)[:2]:
            market.send(market.aggregator, call)
        if late:
            report(market, 3, [-5 * ONE] * 24)
        return settle(market)

    assert bills(late=True) == bills(late=False)


def test_each_home_recomputes_its_bill_and_money_is_conserved(devnet, tmp_path):
    with Live(urls=devnet.rpc) as market:
        before = market.balances()
        market.clear()
        for index, kwh in enumerate((3, -2, 1, 0)):
            report(market, index, [kwh * ONE] * 24)
            readings = Readings(bytes([index]) * 32, (kwh * ONE,) * 24).encode()
            Store(tmp_path / str(index)).day(date_of(market.day)).report.save(Report(readings=readings))
        billed = settle(market)
        assert list(before - market.balances()) == [*billed, -sum(billed)]
        assert sum(billed) == pytest.approx(24 * 2 * 0.3 * TOKEN)
        check = partial(BillChecker, market.chain)
        for index, home in enumerate(market.addresses):
            assert check(Store(tmp_path / str(index)), home, 20).bill(market.day).matches
        assert not check(Store(tmp_path / "1"), market.addresses[0], 20).bill(market.day).matches
