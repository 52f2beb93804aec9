"""Each kind of meter fault gives the right bill, or a marked estimate that names its cause."""

from functools import partial

import numpy as np
import pytest
from tests.operations import meters
from tests.operations.meters import HISTORY, START, Street, totals, use

from wattmesh_agent.service.metering.inbox import Inbox
from wattmesh_core.billing.filings import filings
from wattmesh_core.market.fixed import TOKEN
from wattmesh_core.series.intervals import Intervals
from wattmesh_core.series.quality import Quality
from wattmesh_core.series.repair import Column, repaired

DAYS = 4
CASES = {
    "offline for 60 hours": (partial(meters.offline, at=10), "no readings"),
    "a total of zero": (partial(meters.zero, at=34), "missing"),
    "zeros at the day's end": (partial(meters.zero, at=22, hours=11), "total fell"),
    "a new meter": (partial(meters.new_meter, at=34), "new meter"),
    "a new meter that has counted": (partial(meters.new_meter, at=34, shows=17), "new meter"),
    "Wh for a while": (partial(meters.watt_hours, at=20), "Wh"),
    "Wh from the start": (partial(meters.watt_hours, at=-HISTORY, hours=999), "Wh"),
    "a frozen total": (partial(meters.frozen, at=12), "frozen"),
    "a spike in the newest total": (partial(meters.spike, at=31), "missing"),
    "queued totals": (partial(meters.queued, at=5), "no readings"),
    "export unavailable": (partial(meters.no_export, at=5), "unavailable"),
}


def right_bills(net):
    days = net[HISTORY : HISTORY + 24 * DAYS].reshape(DAYS, 24)
    return (np.where(days > 0, 0.25, 0.05) * days).sum(axis=1)


@pytest.mark.parametrize(("way", "live"), [("file", False), ("mqtt", True)])
@pytest.mark.parametrize("case", CASES)
def test_a_fault_gives_nearly_the_right_bill_and_is_named(tmp_path, case, way, live):
    (fault, cause), net = CASES[case], use(DAYS)
    street = Street(tmp_path, [fault(totals(net))], way, live).live_through(DAYS)
    first = [street.bill(0, day + 1) for day in range(DAYS)]
    assert all(bill.matches for bill in first)
    assert [bill.amount / TOKEN for bill in first] == pytest.approx(right_bills(net), abs=0.5)
    if case != "a spike in the newest total":
        assert any(cause in bill.note and bill.estimated_slots for bill in first)
    assert bool(first[-1].estimated_slots) == (case == "Wh from the start")
    if live:
        street.correct()
    assert sum(street.cost(0, day + 1) for day in range(DAYS)) == pytest.approx(
        right_bills(net).sum(), abs=0.1
    )


@pytest.mark.parametrize("live", [True, False])
def test_export_above_the_connection_is_paid_up_to_it(tmp_path, live):
    net = use(DAYS)
    net[HISTORY + 12 : HISTORY + 14] = -23
    street = Street(tmp_path, [totals(net)], live=live).live_through(1)
    assert street.cost(0, 1) == pytest.approx(right_bills(net)[0] + 2 * 3 * 0.05)
    assert "connection_kw" in street.bill(0, 1).note


@pytest.mark.parametrize("live", [True, False])
@pytest.mark.parametrize("fault", [meters.offline, meters.frozen])
def test_hiding_a_day_of_high_use_does_not_pay(tmp_path, fault, live):
    net = use(DAYS)
    net[HISTORY + 10 : HISTORY + 40] += 2
    street = Street(tmp_path, [fault(totals(net), 5, 60)], live=live).live_through(DAYS)
    assert street.cost(0, 1) < right_bills(net)[0] - 5
    if live:
        street.correct()
    assert sum(street.cost(0, day + 1) for day in range(DAYS)) == pytest.approx(
        right_bills(net).sum(), abs=1e-4
    )


@pytest.mark.parametrize("live", [True, False])
def test_a_home_whose_power_was_off_gets_its_estimates_back(tmp_path, live):
    net = use(DAYS)
    net[HISTORY + 18 : HISTORY + 60] = 0
    street = Street(tmp_path, [totals(net)], live=live).live_through(DAYS)
    assert street.cost(0, 2) > 2
    if live:
        street.correct()
    assert sum(street.cost(0, day + 1) for day in range(DAYS)) == pytest.approx(
        right_bills(net).sum(), abs=1e-4
    )


@pytest.mark.parametrize(("has_battery", "cause"), [(True, Quality.MEASURED), (False, Quality.FROZEN)])
def test_a_battery_may_hold_the_meter_still_for_an_evening(has_battery, cause):
    net = use(DAYS)
    net[-8:] = 0
    edges = 3600 * np.arange(len(net) + 1)
    column = Column(Intervals(edges[:-1], edges[1:], net))
    assert repaired([column], edges, edges[:-1] % 86_400, 20, has_battery=has_battery).quality[-1] == cause


def test_upgrading_does_not_count_a_true_up_twice(tmp_path):
    net = use(DAYS)
    net[HISTORY + 10 : HISTORY + 40] += 2
    street = Street(tmp_path, [meters.offline(totals(net), 5, 60)], live=False).live_through(3)
    street.twin.extend("accounts")
    street.live_through(1).correct()
    assert street.bill(0, 1).corrections > TOKEN
    assert sum(street.cost(0, day + 1) for day in range(DAYS)) == pytest.approx(
        right_bills(net).sum(), abs=1e-4
    )


def test_a_home_whose_agent_is_down_pays_for_its_usual_import_until_it_returns(tmp_path):
    net = use(DAYS, solar_kw=3)
    street = Street(tmp_path, [totals(net)]).live_through(2).live_through(1, absent=[0])
    usual = net[HISTORY : HISTORY + 48].clip(0).sum() / 2
    assert street.cost(0, 3) == pytest.approx(0.25 * usual)
    assert street.bill(0, 3).estimated_slots == 24
    street.live_through(1).correct()
    assert street.cost(0, 3) == pytest.approx(right_bills(net)[2])
    assert street.bill(0, 3).estimated_slots == 0


def test_sound_meters_are_not_taken_for_faulty(tmp_path):
    """A battery holds the meter at zero each night, and a car once charges at the connection's limit."""
    battery, car = use(DAYS), use(DAYS)
    battery[np.arange(len(battery)) % 24 < 8] = 0
    car[HISTORY + 20 : HISTORY + 26] = 20
    daily = [
        row._replace(imported=round(row.imported - before.imported, 3))
        for rows in [totals(use(DAYS))]
        for at, row in enumerate(rows)
        for before in [rows[max(at - 1, 0) // 24 * 24]]
    ]
    street = Street(tmp_path, [totals(battery), totals(car), daily]).live_through(DAYS)
    assert not any(street.bill(home, day + 1).estimated_slots for home in range(3) for day in range(DAYS))
    assert not filings(street.twin, None)


def test_a_replaced_file_takes_back_no_reading(tmp_path):
    rows = totals(use(DAYS))
    street = Street(tmp_path, [rows]).live_through(2)
    del rows[: HISTORY + 48]
    street.live_through(1)
    assert not filings(street.twin, None)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (meters.offline, Quality.SILENT),
        (meters.frozen, Quality.FROZEN),
        (meters.watt_hours, Quality.UNIT),
        (meters.no_export, Quality.PARTIAL),
    ],
)
def test_trouble_is_named_within_hours_to_home_and_operator_and_so_is_its_end(tmp_path, fault, cause):
    street = Street(tmp_path, [fault(totals(use(DAYS)), 10, 20)], "mqtt")
    for hour, expected in ((9, None), (14, cause), (40, None)):
        street.go_to(hour)
        problem = street.reporters[0].watch.look(START + 3600 * hour)
        assert problem == (expected and f"The meter's readings are estimated: {expected.advice}")
        street.reporters[0].follow_up(street.twin, [])
    told = [each.notice(street.aggregator.sealing_secret) for each in filings(street.twin, None)]
    assert told == [cause, Quality.MEASURED]


@pytest.mark.parametrize("value", ['"unavailable"', "unknown", "null", "-1"])
def test_one_bad_value_costs_a_message_no_other(tmp_path, value):
    inbox = Inbox(tmp_path, cumulative=True)
    for hour in range(2):
        assert "export_kwh is" in inbox.take(
            f'{{"import_kwh": {5 + hour}, "export_kwh": {value}}}'.encode(), START + 3600 * hour
        )
    assert inbox.by_slot(meters.slots_of(meters.FIRST, meters.ZONE, 60))["import_kwh"][0] == 1
