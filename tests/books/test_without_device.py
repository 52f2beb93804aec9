"""Members who are only a name and a meter id, and members with several meters."""

import pytest
from tests.books.office import ISSUER, july
from tests.operations.support import write_series

from wattmesh_core.account import Signer
from wattmesh_core.calendar import slots_of


def test_a_community_without_any_agent_is_billed_from_the_utilitys_readings(open_office):
    office = open_office(july(-1), invoices=ISSUER, report_hours=48)
    (office.folder / "members.csv").write_text("name,meter_id\nAsh,m1\nBirch,m2\n")
    assert [office.do("admit", office.folder / "members.csv")["changed"] for _ in range(2)] == [True, False]
    office.go_to(july(1))
    assert office.chain.status(20250630).settled
    assert office.warnings() == []
    assert not office.service.meters.problem
    month = "--month", "2025-06", "--out", office.folder / "out"
    assert "Days of Ash, Birch have no readings" in office.refusal("invoices", *month)
    office.do("correct", office.official(july(-1), july(0), m1=2, m2=-1))
    issued = office.invoices(6)
    assert (issued["Ash"]["total"], issued["Birch"]["total"]) == (24, -9.6)  # 48 kWh at 0.30, and 48 at 0.20.


def test_it_can_get_an_agent_later(office):
    office.do("admit", "--name", "Ash", "--meter-id", "m1")
    office.do("pay-in", "Ash", 50, "--reference", "1")
    office.go_to(july(3))
    office.do("move", "Ash", (key := Signer()).address)
    office.kw[key] = 2
    office.go_to(july(5))
    assert office.members() == pytest.approx({"Ash": 50 - 2 * 14.4})
    office.do("correct", office.official(july(1), july(2), m1=1))
    assert office.members() == pytest.approx({"Ash": 50 - 2 * 14.4 - 2 * 7.2})
    assert office.members("device") == {"Ash": True}


def test_it_leaves_joins_again_and_is_found_after_a_restore(open_office):
    office = open_office(billing={"standing_charge": 1})
    office.back_up()
    (office.folder / "aggregator").mkdir(exist_ok=True)
    office.do("admit", "--name", "Ash", "--meter-id", "m1")
    office.do("leave", "Ash", "--on", july(2))
    office.go_to(july(4))
    office.restore()
    office.do("admit", "--name", "Ash", "--meter-id", "m1")
    assert office.members("state") == {"Ash": "left"}
    office.do("admit", office.members("address")["Ash"])
    office.go_to(july(7))
    assert (office.members(), office.chain.read("registry", "memberCount")) == ({"Ash": -3}, 0)
    assert "a name and a meter id" in office.refusal("admit", "--name", "Birch")


def test_several_meters_add_up_and_one_may_count_the_export(office):
    office.do("admit", "--name", "Ash", "--meter-id", "house + barn + export roof")
    assert "same meter id" in office.refusal("admit", "--name", "Birch", "--meter-id", "Barn")
    office.go_to(july(2))
    folder = office.official(july(1), july(1), house=2, barn=1)
    assert "lack its meter 'roof'" in office.refusal("correct", folder)
    starts = slots_of(july(1), office.operator.config.zone, 60).starts
    write_series(folder / "roof.csv", [(start, 0.5) for start in starts], "time,kwh")
    office.do("correct", folder)
    assert office.members() == pytest.approx({"Ash": -2.5 * 7.2})
