"""A member's own rates of VAT, and a part of its energy in the community."""

import pytest
from tests.books.office import ISSUER, july

from wattmesh_core.billing.config import BillingConfig


def test_own_rates_and_a_part_worked_by_hand(open_office):
    """Birch offers half of its 2 kWh an hour. Ash and Cedar each take half of that, at 0.20."""
    members = {"Ash": {"vat": 0.1}, "Birch": {"vat_on_sales": 0.125, "part": 0.5}}
    office = open_office(july(0), billing={"vat": 0.2, "members": members}, invoices=ISSUER)
    office.admit("Ash"), office.admit("Birch", kw=-2), office.admit("Cedar")
    office.go_to(july(1))
    bills = {"Ash": 6 * 1.1, "Birch": -24 * (0.2 + 0.1) * 1.125, "Cedar": 6 * 1.2}
    assert office.members() == pytest.approx({name: -bill for name, bill in bills.items()})
    issued = office.invoices(6)
    assert {name: issued[name]["total"] for name in bills} == pytest.approx(bills)
    assert issued["summary"]["vat"] == {"10 %": 0.6, "12.5 %": -0.9, "20 %": 1.2}


def test_a_part_does_not_go_with_keys():
    with pytest.raises(ValueError, match="fixed keys"):
        BillingConfig(keys={"Ash": 1}, members={"Ash": {"part": 0.5}})
