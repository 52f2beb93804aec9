"""Official readings correct settled days, under each way in which a community may bill."""

import random
from datetime import date
from functools import partial

import pytest
from tests.market.support import FUNDS, Market
from tests.operations import meters
from tests.operations.meters import HISTORY, TARIFF, Street, iso, totals, use, write_official

from wattmesh.aggregator.billing.month import month_accounts
from wattmesh.aggregator.config import AggregatorConfig
from wattmesh_agent.service.trading.bills import BillChecker
from wattmesh_core.account import NOBODY, Signer
from wattmesh_core.billing.charges import Charges
from wattmesh_core.billing.config import BillingConfig
from wattmesh_core.billing.filings import file_call, filings
from wattmesh_core.billing.readings import Readings
from wattmesh_core.errors import InputError
from wattmesh_core.market.fixed import ONE, TOKEN
from wattmesh_core.market.postings import Kind, postings
from wattmesh_core.series.quality import Quality

EVENT = {"demand_response": {"hours": (18, 20), "price": 0.3, "dates": [date(2025, 7, 7)]}, "peak_price": 0.1}
BILLINGS = [
    {},
    {"fee": 0.02, "standing_charge": 0.1, "vat": 0.19},
    {"keys": {"ash": 0.2, "cedar": 0.8}, "own_supplier": ["cedar"]},
    {"live": False},
    {"vat": 0.2, "members": {"ash": {"vat": 0.1, "part": 0.3}, "birch": {"vat_on_sales": 0.13}}},
]


def nets(days, seed=0):
    return [use(days, seed), use(days, seed + 100, solar_kw=1.5), use(days, seed + 200)]


def cents(amounts):
    return pytest.approx([amount / TOKEN for amount in amounts], abs=1e-6)


@pytest.mark.parametrize("seed", range(len(BILLINGS)))
def test_random_faults_and_then_official_readings_end_on_the_clean_balances(tmp_path, seed):
    chance, true, days = random.Random(seed), nets(8, seed), 8
    faulty = [totals(net) for net in true]
    for fault in sorted(chance.choices(meters.FAULTS, k=7), key=meters.FAULTS.index):
        home = chance.randrange(3)
        faulty[home] = fault(faulty[home], chance.randrange(24 * 5))
    clean, street = (
        Street(tmp_path / name, rows, tariff=TARIFF | EVENT, **BILLINGS[seed])
        for name, rows in (("clean", list(map(totals, true))), ("faulty", faulty))
    )
    clean.live_through(days)
    street.live_through(3).live_through(1, absent=[chance.randrange(3)])
    if "accounts" not in street.twin.addresses:
        street.twin.extend("accounts")
    street.live_through(days - 4).correct()
    assert [each / TOKEN for each in street.standing()] != cents(clean.standing())
    billed = street.twin.events("ledger", "Billed")

    official = write_official(tmp_path / "official", true)
    street.correct(official)
    assert street.standing() == clean.standing()
    assert street.correct(official)[0] == []
    assert street.twin.events("ledger", "Billed") == billed
    for home in range(3):
        assert [street.cost(home, day + 1) for day in range(days)] == [
            clean.cost(home, day + 1) for day in range(days)
        ]
    assert street.balances().sum() == 4 * FUNDS


def test_a_home_that_understates_is_named_and_its_neighbours_shares_are_corrected(tmp_path):
    true = nets(3)
    street = Street(tmp_path, [totals(true[0] / 2), totals(true[1]), totals(true[2])]).live_through(3)
    before = street.standing()
    _, matched = street.correct(write_official(tmp_path / "official", true[:1], ["ash"]))
    assert [(each.member.name, each.differing_days) for each in matched] == [("ash", 3)]
    ash, birch, cedar = (now - then for now, then in zip(street.standing(), before, strict=True))
    assert ash < -3 * TOKEN
    assert birch > 0
    assert cedar == pytest.approx(0, abs=TOKEN / 10)
    assert all(street.bill(home, 2).matches for home in range(3))


def test_a_correction_that_is_cut_off_is_finished_and_can_be_taken_back(tmp_path):
    true = nets(2)
    street = Street(tmp_path, list(map(totals, true))).live_through(2)
    before, transact = street.standing(), street.twin.transact
    wrong = write_official(tmp_path / "wrong", [net * 2 for net in true])
    street.twin.transact = lambda signer, *calls: transact(signer, *calls[:4])
    street.correct(wrong)
    street.twin.transact = transact
    street.correct()
    assert street.standing() != before
    assert street.correct(wrong)[0] == []
    street.correct(write_official(tmp_path / "right", true))
    assert street.standing() == before


def test_daily_totals_keep_the_shape_of_the_homes_own_readings(tmp_path):
    true = nets(3)
    street = Street(tmp_path, [totals(true[0] / 2), totals(true[1]), totals(true[2])]).live_through(3)
    clean = Street(tmp_path / "clean", list(map(totals, true))).live_through(3)
    days = true[0][HISTORY : HISTORY + 72].reshape(3, 24).sum(axis=1)
    path = tmp_path / "official" / "ash.csv"
    path.parent.mkdir()
    path.write_text(
        "time,import_kwh\n" + "".join(f"{iso(24 * day)},{kwh:.3f}\n" for day, kwh in enumerate(days))
    )
    street.correct(path)
    assert street.standing() == pytest.approx(clean.standing(), abs=TOKEN / 100)


def test_official_readings_in_the_wrong_unit_or_of_strangers_are_refused(tmp_path):
    street = Street(tmp_path, [totals(use(1))]).live_through(1)
    with pytest.raises(InputError, match="far beyond connection_kw"):
        street.correct(write_official(tmp_path / "unit", [use(1) * 200], ["ash"]))
    with pytest.raises(InputError, match="No member has the meter 'elm'"):
        street.correct(write_official(tmp_path / "other", [use(1)], ["elm"]))


def test_a_home_cannot_call_its_own_readings_official():
    assert Readings.decode(Readings(bytes(32), (1,), bytes([Quality.SPREAD])).encode(), 1)
    assert not Readings.decode(Readings(bytes(32), (1,), bytes([Quality.OFFICIAL])).encode(), 1)


def test_a_home_files_only_for_itself(devnet):
    with Market("pooled", urls=devnet.rpc, live=True) as market:
        home, other, (first, second, _) = market.signers[0], market.addresses[1], market.addresses
        market.send(home, file_call(market.day, [(first, b"late")]))
        market.send(market.aggregator, file_call(market.day, [(second, bytes(5000)), (NOBODY, b"{}")]))
        market.refused("NotOwnFiling", home, "accounts", "file", market.day, [(other, b"")])
        market.refused("NotOwnFiling", home, "accounts", "file", market.day, [])
        market.refused("NoteTooLong", home, "accounts", "file", market.day, [(first, bytes(4097))])
        market.refused("NotMember", Signer(), "accounts", "file", market.day, [(first, b"")])
        assert filings(market.chain, None) == filings(market.twin, None)
        assert len(filings(market.chain, None)) == 3


def steady(*kwh):
    return [totals(use(31) * 0 + value) for value in kwh]


def test_a_late_price_counts_only_in_the_last_hours_and_the_homes_agree(tmp_path, monkeypatch):
    late = Charges(version=2, late_prices=dict.fromkeys((12, 23), (45 * ONE // 100, 5 * ONE // 100)))
    monkeypatch.setattr(BillingConfig, "charges", lambda *_: late)
    street = Street(tmp_path, steady(3, -2)).live_through(1)
    # Each hour Ash buys 1 kWh from the grid, and 2 from Birch at halfway between the grid's prices.
    assert [street.cost(home, 1) for home in range(2)] == pytest.approx([23 * 0.55 + 0.95, -23 * 0.3 - 0.5])
    assert street.correct()[0] == []
    assert b"late_prices" not in Charges().encode()


def test_charges_worked_by_hand(tmp_path):
    """Each hour Ash draws 3 kWh and Cedar 1, and Birch offers 2. The price is halfway from 0.05 to 0.23."""
    street = Street(
        tmp_path, steady(3, -2, 1), fee=0.02, standing_charge=0.5, vat=0.2, own_supplier=["cedar"]
    )
    street.live_through(1)
    assert {name: amount / TOKEN for name, amount in street.bill(0, 1).lines.items() if amount} == {
        "energy": 36 * 0.25,
        "peer": 5.04,
        "fee": 0.72,
        "standing_charge": 0.5,
        "vat": 3.052,
    }
    assert street.cost(1, 1) == pytest.approx(-48 * 0.14 + 0.5 * 1.2)
    assert street.cost(2, 1) == pytest.approx((12 * 0.16 + 0.5) * 1.2)
    ash, _, cedar = month_accounts(street.settled(), meters.FIRST)
    assert [ash.alone / TOKEN, cedar.alone / TOKEN] == pytest.approx([72 * 0.25 * 1.2, 12 * 0.25 * 1.2])


def test_fixed_keys_leave_what_a_home_does_not_use_to_the_grid(tmp_path):
    """Of Birch's 4 kWh, Ash may take 1 and Cedar 3, who needs only 1."""
    street = Street(tmp_path, steady(3, -4, 1), keys={"ash": 0.25, "Cedar": 0.75}).live_through(1)
    hourly = [2 * 0.25 + 0.15, -2 * 0.05 - 2 * 0.15, 0.15]
    assert [street.cost(home, 1) / 24 for home in range(3)] == pytest.approx(hourly)


def test_keys_must_fit_and_name_members():
    with pytest.raises(ValueError, match=r"add up to 1\.1"):
        BillingConfig(keys={"ash": 0.5, "birch": 0.6})
    with pytest.raises(InputError, match="'elm' is no member"):
        AggregatorConfig(rpc=["http://127.0.0.1:1"], billing={"keys": {"elm": 1}}).charges([])


def test_posting_by_the_month_shows_no_days_amount_even_when_corrected(tmp_path):
    true = nets(31)
    street = Street(tmp_path, [meters.frozen(totals(true[0]), 30), totals(true[1])], posting="month")
    street.live_through(5).correct()
    assert street.standing() == [FUNDS] * 2
    first_days = street.cost(0, 1)
    street.live_through(26).correct()
    street.correct(write_official(tmp_path / "official", [true[0] * 2], ["ash"]))
    assert {amount for _, _, amount, _ in street.twin.events("ledger", "Billed")} == {0}
    kinds = [(each.day, each.kind) for each in postings(street.twin, home=street.addresses[0])]
    assert kinds == [(20250701, Kind.CHARGE), (20250701, Kind.CORRECTION)]
    assert street.cost(0, 1) > 1.5 * first_days
    accounts = month_accounts(street.settled(), meters.FIRST)
    assert [(FUNDS - each.total, each.unposted) for each in accounts] == [
        (each, 0) for each in street.standing()
    ]
    assert street.correct()[0] == []


def test_a_home_finds_the_corrections_that_were_posted_while_it_was_down(tmp_path):
    street = Street(tmp_path, steady(1, 1)).live_through(1)
    store = street.planners[0].store
    checker = partial(BillChecker, street.twin, store, street.addresses[0], 20)
    assert checker().unchecked() == set()
    street.correct(write_official(tmp_path / "official", [use(1)], ["ash"]))
    assert checker().unchecked() == {20250701}
    store.day(meters.FIRST).bill.save(street.bill(0, 1))
    assert checker().unchecked() == set()
