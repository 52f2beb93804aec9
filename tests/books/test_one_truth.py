"""Ordinary moves of members, and what each is then billed and told. A day at 1 kW costs 7.20."""

import pytest
from eth_utils import to_checksum_address
from tests.books.office import TARIFF, july
from tests.operations.support import invoke_json

from wattmesh.aggregator import service
from wattmesh.aggregator.billing import meters
from wattmesh_core.account import NOBODY, Signer
from wattmesh_core.errors import InputError
from wattmesh_core.market.fixed import TOKEN

MONTHLY = {"posting": "month"}


def change_tenant(office):
    office.admit("Ash", "--meter-id", "m1")
    office.do("leave", "Ash", "--on", july(3))
    office.admit("Birch", "--meter-id", "m1", "--on", july(4))


def test_the_next_tenant_pays_from_its_first_day_though_its_agent_runs_earlier(office):
    change_tenant(office)
    office.go_to(july(6))
    assert office.members() == pytest.approx({"Ash": -21.6, "Birch": -14.4})
    office.do("correct", office.official(july(1), july(5), m1=2))
    assert office.members() == pytest.approx({"Ash": -43.2, "Birch": -28.8})


@pytest.mark.parametrize("billing", [{}, MONTHLY])
def test_a_day_that_an_earlier_release_billed_twice_is_given_back(open_office, monkeypatch, billing):
    office = open_office(july(-1), billing=billing)
    office.admit("Ash", "--meter-id", "m1")
    office.do("leave", "Ash", "--on", july(-1))
    office.admit("Birch", "--meter-id", "m1", "--on", july(0))
    with monkeypatch.context() as patch:
        patch.setattr(service, "billed", lambda chain, day, _: meters.liable(chain, day))
        office.go_to(july(1))
    assert (20250629, office.members("address")["Birch"]) in [
        event[:2] for event in office.chain.events("ledger", "Billed")
    ]
    official = office.official(july(-1), july(0), m1=1)
    assert [office.do("correct", official)["changed"] for _ in range(2)] == [True, False]
    assert office.members() == pytest.approx({"Ash": -7.2, "Birch": -7.2})


def test_two_members_cannot_have_one_meter_on_one_day(office):
    change_tenant(office)
    assert "same meter id on 2025-07-04" in office.refusal("leave", "Ash", "--on", july(5))
    office.go_to(july(7))
    assert "same meter id" in office.refusal("admit", office.members("address")["Ash"])
    assert office.members("state") == {"Ash": "left", "Birch": "member"}


def test_a_month_that_is_not_posted_yet_counts_in_every_balance(open_office):
    office = open_office(billing=MONTHLY)
    office.admit("Ash"), office.admit("Birch")
    office.do("pay-in", "Ash", 50, "--reference", "1")
    office.do("leave", "Ash", "--on", july(2))
    office.go_to(july(5))
    account = office.do("account", "Ash")
    assert (account["final"], account["balance"], account["funded"]) == (True, pytest.approx(35.6), 0)
    assert "balance of 35.60" in office.refusal("pay-out", "Ash", 50, "--reference", "2")
    assert office.warnings() == ["Birch owes 28.80."]
    corrected = office.do("correct", office.official(july(1), july(4), Birch=2))
    assert corrected["total"] == pytest.approx(28.8)
    assert office.warnings() == ["Birch owes 57.60."]
    assert office.members() == pytest.approx({"Ash": 35.6, "Birch": -57.6})


@pytest.mark.parametrize("billing", [{}, MONTHLY])
def test_days_under_two_keys_are_paid_once_after_the_move(open_office, billing):
    office = open_office(billing=billing)
    old = office.admit("Ash")
    office.go_to(july(2))
    del office.kw[old]
    new = office.admit("")
    office.go_to(july(8))
    office.do("move", "Ash", new.address)
    office.go_to(july(9))
    assert office.members() == pytest.approx({"Ash": -57.6})


def test_a_meter_id_in_the_config_means_whoever_has_the_meter_that_day(open_office):
    office = open_office(billing={"own_supplier": ["m1"], "standing_charge": 1})
    change_tenant(office)
    office.go_to(july(6))
    assert office.members() == {"Ash": -3, "Birch": -2}


def test_a_member_who_joins_again_pays_nothing_for_the_days_away(office):
    ash, _ = office.admit("Ash"), office.admit("Birch")
    office.go_to(july(1))
    office.do("leave", "Ash", "--on", july(1))
    office.go_to(july(4))
    office.do("admit", ash.address)
    office.go_to(july(8))
    office.do("correct", office.official(july(1), july(7), Ash=1))
    assert office.members("away")["Ash"] == [["2025-07-02", "2025-07-05"]]
    assert office.members()["Ash"] == pytest.approx(-3 * 7.2)


def test_a_removed_home_earns_no_demand_response(open_office):
    event = {"hours": [18, 20], "price": 4, "dates": ["2025-07-04"]}
    office = open_office(tariff=TARIFF | {"demand_response": [event]})
    ash, _ = office.admit("Ash"), office.admit("Birch")
    office.go_to(july(4))
    office.do("remove", ash.address)
    office.go_to(july(5))
    assert office.members() == pytest.approx({"Ash": -3 * 7.2, "Birch": -4 * 7.2})
    assert not office.do("correct", office.official(july(4), july(4), Birch=1))["total"]


def test_an_old_backup_gets_back_dates_and_keys_and_asks_for_the_rest(office):
    ash, _, new = office.admit("Ash"), office.admit("Birch"), office.admit("")
    del office.kw[new]
    office.poll()
    office.back_up()
    office.do("leave", "Birch", "--on", july(2))
    office.do("move", "Ash", new.address)
    office.kw[new] = office.kw.pop(ash)
    cedar = office.admit("Cedar", "--meter-id", "m3", "--on", july(3))
    office.do("pay-in", "Ash", 50, "--reference", "1")
    office.restart(billing={"vat": 0.2})
    office.go_to(july(8))
    before = office.do("members")

    vat, details = office.restore()
    assert vat == "Set billing.vat to 0.2."
    assert f"{cedar.address}, a member since 2025-07-03" in details
    assert not office.do("pay-in", "Ash", 50, "--reference", "1")["changed"]
    with pytest.raises(InputError, match=r"Set billing\.vat to 0\.2"):
        office.poll()
    office.restart(billing={"vat": 0.2})
    office.poll()
    assert any("after the backup" in each for each in office.warnings())
    office.do("admit", cedar.address, "--name", "Cedar", "--meter-id", "m3")
    assert office.do("members") == before
    assert not any("after the backup" in each for each in office.warnings())

    office.restart(billing={"vat": 0.1})
    office.go_to(july(9))
    assert office.members()["Ash"] == pytest.approx(50 - 7 * 7.2 * 1.2 - 7.2 * 1.1)


def test_a_money_command_says_what_it_did_and_can_be_reversed(office):
    office.admit("Ash")
    assert "is 1.000 1 or 1000?" in office.refusal("pay-in", "Ash", "1.000", "--reference", "1")
    said = office.say("pay-in", "Ash", "12,50", "--reference", "1")
    assert said == "Recorded: 12.50 to the account of Ash. Its balance is 12.50."
    for way, balance in (("refund", 14.5), ("pay-out", 10.5)):
        assert office.do(way, "Ash", 2, "--reference", way)["balance"] == balance
        undone = [office.do("reverse", "--reference", way) for _ in range(2)]
        assert [(each["changed"], each["balance"]) for each in undone] == [(True, 12.5), (False, 12.5)]
        assert "was reversed" in office.refusal(way, "Ash", 2, "--reference", way)
    assert "no entry" in office.refusal("reverse", "--reference", "2")


def test_money_that_was_paid_out_leaves_the_pool_and_serves_again(office):
    office.admit("Ash")
    office.do("pay-in", "Ash", 50, "--reference", "1")
    office.go_to(july(2))
    office.do("pay-out", "Ash", 30, "--reference", "2")
    office.go_to(july(3))
    office.restart()
    office.go_to(july(4))
    pool = office.chain.read("token", "balanceOf", office.chain.addresses["ledger"])
    assert pool / TOKEN == pytest.approx(3 * 7.2 - 1.6)  # Ash's last 1.60 are arrears.
    office.do("pay-in", "Ash", 30, "--reference", "3")
    assert [amount for *_, amount in office.chain.events("token", "Transfer", NOBODY)] == [50 * TOKEN]


def test_admit_catches_a_wrong_digit_and_a_second_name_and_takes_a_plain_date(office):
    home = "0x" + "ab" * 20
    wrong = to_checksum_address(home).replace("a", "c", 1)
    assert "wrong character" in office.refusal("admit", wrong, "--name", "Ash")
    office.do("admit", to_checksum_address(home), "--name", "Ash", "--on", "15.07.2025")
    assert "name of" in office.refusal("admit", Signer().address, "--name", "ash")
    assert "could be two" in office.refusal("leave", "Ash", "--on", "08/09/2025")
    assert office.members("joined") == {"Ash": "2025-07-15"}
    made = invoke_json("key", office.folder / "new.key")
    assert made["checksummed"] == to_checksum_address(made["address"])
