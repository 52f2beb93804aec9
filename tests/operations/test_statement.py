"""The arithmetic of a metered bill, and that no home gains by what it says or holds back."""

from datetime import date, timedelta

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from tests.operations.support import ZONE

from wattmesh_core.billing.baseline import mean_import
from wattmesh_core.billing.firm import Trade, firm_usage
from wattmesh_core.billing.readings import Readings, credible
from wattmesh_core.calendar import slots_of
from wattmesh_core.market.exchange import Signal
from wattmesh_core.market.fixed import ONE, TOKEN
from wattmesh_core.market.statement import Earnings, GridPlan, Statement
from wattmesh_core.market.tariff import ChainTariff
from wattmesh_core.tariff import Tariff

SLOTS, LIMIT = 3, 20 * ONE


def vectors(elements):
    return st.tuples(*[elements] * SLOTS)


prices, energy = vectors(st.integers(-ONE, ONE)), vectors(st.integers(-LIMIT, LIMIT))
amounts = vectors(st.integers(0, 2 * LIMIT))
tariffs = st.builds(
    ChainTariff,
    *map(st.just, (0, "UTC", 60)),
    prices,
    st.integers(0, ONE),
    st.booleans(),
    prices,
    vectors(st.booleans()),
    vectors(st.integers(0, ONE)),
    st.just(False),
    st.just(()) | prices,
)
signals = st.builds(Signal, st.just(1), st.just(0), st.just([]), prices, vectors(st.integers(-9999, 9999)))
plans = st.builds(GridPlan, amounts, amounts, energy)
baselines = vectors(st.none() | st.integers(0, LIMIT))


def metered_statement(tariff, plan, *metered):
    return Statement.of(tariff, plan, firm_usage(tariff, *metered))


def offer_on(day, minutes=60):
    slots = slots_of(day, ZONE, minutes)
    return ChainTariff.of(slots, Tariff().for_day(slots))


def test_a_day_worked_by_hand():
    """Slot 1 draws 1 kWh more than planned. Slot 2 delivers 1 kWh of the 2 sold, and none of its feed-in.
    Slot 3 draws 1 kWh where 2 were planned and 3 are usual, in an event."""
    cent, milli = ONE // 100, TOKEN // 1000
    tariff = ChainTariff(
        0,
        "UTC",
        60,
        (30 * cent,) * 3,
        10 * cent,
        True,
        (5 * cent,) * 3,
        (False, False, True),
        (0, 0, 20 * cent),
        False,
        (),
    )
    plan = GridPlan((ONE, 0, 2 * ONE), (0, ONE, 0), (0, 0, 0))
    trade = Trade((0, 2 * ONE, 0), (15 * cent,) * 3, Earnings(peer=300 * milli))
    lines = metered_statement(tariff, plan, trade, (2 * ONE, -ONE, ONE), (3 * ONE,) * 3, LIMIT)
    expected = Statement(900, -50, 300 + 300 + 50, -300, 0, 200, -400, -300, 0)
    assert lines == tuple(line * milli for line in expected)


@given(tariffs, plans, signals, energy, vectors(st.none() | st.integers(-LIMIT, LIMIT)), baselines)
def test_the_committed_plan_never_changes_the_total(tariff, plan, signal, sold, net, baseline):
    trade = Trade.agreed(tariff, signal, sold, 1, 3)
    totals = {metered_statement(tariff, told, trade, net, baseline, LIMIT).total for told in (plan, None)}
    assert len(totals) == 1


@given(tariffs, signals, energy, energy, baselines, vectors(st.booleans()), st.booleans())
def test_holding_back_readings_or_the_sale_never_lowers_the_bill(
    tariff, signal, sold, net, baseline, gaps, quiet
):
    def total(sale, readings):
        return metered_statement(
            tariff, None, Trade.agreed(tariff, signal, sale, 1, 3), readings, baseline, LIMIT
        ).total

    told = tuple(None if gap else value for gap, value in zip(gaps, net, strict=True))
    assert total(None if quiet else sold, told) >= total(sold, net)


@given(st.lists(st.tuples(st.integers(-LIMIT, LIMIT), st.booleans()), min_size=1, max_size=10))
def test_holding_back_readings_never_raises_the_baseline(days):
    tariff = offer_on(date(2016, 9, 1))
    true = mean_import(tariff, [(tariff, (value,) * 24) for value, _ in days])
    told = mean_import(tariff, [(tariff, (None if gap else value,) * 24) for value, gap in days])
    assert told[0] <= true[0]


def test_the_baseline_follows_the_local_clock():
    long, short = date(2016, 11, 6), date(2017, 3, 12)
    by_hour = [
        (tariff, tuple(start.hour * ONE for start in tariff.slots().starts))
        for tariff in map(offer_on, (long, short, short + timedelta(7)))
    ]
    for day in (long, short, date(2017, 4, 1)):
        tariff = offer_on(day, 30)
        assert mean_import(tariff, by_hour) == tuple(start.hour * ONE // 2 for start in tariff.slots().starts)
    assert mean_import(offer_on(date(2017, 4, 1)), by_hour[1:2])[1:4] == (ONE, None, 3 * ONE)


@given(st.lists(st.floats(), min_size=24, max_size=24))
def test_any_readings_have_one_length_and_absurd_ones_are_gaps(values):
    readings = Readings.of(bytes(32), np.array(values))
    assert len(readings.encode()) == 33 + 8 * 24
    assert Readings.decode(readings.encode(), 24) == readings
    assert Readings.decode(readings.encode(), 25) is None
    for value, counted in zip(values, credible(readings, offer_on(date(2016, 9, 1)), 20), strict=True):
        assert counted == (round(value * ONE) if abs(value) < 20 + 5e-10 else None)
