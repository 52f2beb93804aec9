"""Bills where members have different tariffs."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st
from tests.live.test_sharing import CENT, OFFER, clearings
from tests.operations.test_statement import LIMIT, energy, prices, tariffs

from wattmesh_core.account import Signer
from wattmesh_core.billing.charges import Charges, Prices
from wattmesh_core.billing.rules import Sharing, shares_of
from wattmesh_core.errors import WattmeshError
from wattmesh_core.market.clearing import Clearing
from wattmesh_core.market.fixed import ONE, TOKEN

NONE = (None,) * 3
NAMES = ("", "night", "spot")
# Few distinct prices, so that tariffs often tie.
steps = st.tuples(*[st.sampled_from([-CENT, 5 * CENT, 10 * CENT, 30 * CENT])] * 3)
charges = st.builds(
    Charges,
    vat=st.integers(0, ONE // 2),
    by_merit=st.booleans(),
    floor=st.none() | st.integers(-ONE, ONE),
    ceiling=st.none() | st.integers(-ONE, ONE),
    tariffs=st.fixed_dictionaries(
        dict.fromkeys(NAMES, st.builds(Prices, prices | steps, prices | steps, st.integers(0, ONE)))
    ),
)
streets = st.lists(st.tuples(st.sampled_from(NAMES), energy), min_size=1, max_size=7)
fees = st.sampled_from([0, 2 * CENT])


def rule_for(tariff, charges, street, cleared=(), fee=0):
    names, nets = (dict(enumerate(column)) for column in zip(*street, strict=True))
    shares = shares_of(tariff, fee, charges, nets, names.get)
    return Sharing(tariff, LIMIT, charges, shares, fee, cleared, None, names.get)


def invoices(rule, street):
    return [rule.invoice(home, net, NONE) for home, (_, net) in enumerate(street)]


def flat(**cents):
    return {name: Prices((high * CENT,) * 3, (low * CENT,) * 3, 0) for name, (high, low) in cents.items()}


@pytest.mark.parametrize(
    ("rules", "cents"),
    [
        # The dear home gets both kWh, at the cleared 25 cents.
        ({"by_merit": True}, [50, 40, -50]),
        # Each gets one, and the price must suit the cheap home too.
        ({}, [20 + 40, 20 + 20, -40]),
        ({"by_merit": True, "floor": 30 * CENT}, [60, 40, -60]),
        ({"by_merit": True, "ceiling": 12 * CENT}, [24, 40, -24]),
        # No floor takes a home above its own supplier.
        ({"by_merit": True, "floor": 90 * CENT}, [80, 40, -80]),
    ],
)
def test_a_slot_worked_by_hand(rules, cents):
    street = [("dear", (2 * ONE, 0, 0)), ("cheap", (2 * ONE, 0, 0)), ("cheap", (-2 * ONE, 0, 0))]
    terms = Charges(tariffs=flat(dear=(40, 5), cheap=(20, 8)), **rules)
    rule = rule_for(OFFER, terms, street, [Clearing(0, 0, 25 * CENT)])
    assert [100 * each.total / TOKEN for each in invoices(rule, street)] == pytest.approx(cents)


def test_pro_rata_leaves_out_a_home_that_no_price_would_suit():
    street = [("dear", (ONE, 0, 0)), ("cheap", (ONE, 0, 0)), ("spot", (-ONE, 0, 0))]
    terms = Charges(tariffs=flat(dear=(40, 5), cheap=(20, 8), spot=(50, 30)))
    totals = [100 * each.total / TOKEN for each in invoices(rule_for(OFFER, terms, street), street)]
    assert totals == pytest.approx([35, 20, -35])


@given(tariffs, charges, streets, clearings, fees)
def test_nobody_pays_more_than_at_its_own_supplier_and_money_is_conserved(
    tariff, terms, street, cleared, fee
):
    rule = rule_for(tariff, terms, street, cleared, fee)
    bills = invoices(rule, street)
    for home, (bill, (name, net)) in enumerate(zip(bills, street, strict=True)):
        own = terms.tariffs[name].in_place_of(tariff)
        (alone,) = invoices(rule_for(own, Charges(vat=terms.vat), [("", net)]), [("", net)])
        assert bill.total <= alone.total + 1
        assert alone.total == rule.cost_alone(home, net, NONE)
    assert abs(sum(bill.lines.peer for bill in bills)) < TOKEN // 10**5
    for slot in range(3):
        grid = sum(bill.usage.grid[slot] - bill.usage.feed_in[slot] for bill in bills)
        assert abs(grid - sum(net[slot] for _, net in street)) < ONE // 10**5


@given(tariffs, charges, streets, fees)
def test_merit_order_never_leaves_the_suppliers_more_than_pro_rata(tariff, terms, street, fee):
    def suppliers(by_merit):
        rule = rule_for(tariff, terms.model_copy(update={"by_merit": by_merit}), street, fee=fee)
        return sum(
            each.lines.energy + each.lines.feed_in + each.surcharges.fee for each in invoices(rule, street)
        )

    assert suppliers(True) <= suppliers(False) + TOKEN // 10**5


@given(tariffs, streets, clearings, st.booleans())
def test_equal_tariffs_give_the_bills_of_one(tariff, street, cleared, by_merit):
    same = Prices(tariff.energy_price, tariff.feed_in_price, tariff.peak_price)
    named = Charges(by_merit=by_merit, tariffs=dict.fromkeys(NAMES, same))
    one, three = (invoices(rule_for(tariff, each, street, cleared), street) for each in (Charges(), named))
    assert one == three


def test_the_chain_shows_the_tariffs_but_not_who_has_which():
    aggregator, homes = Signer(), [Signer().address for _ in range(3)]
    secret, terms = aggregator.sealing_secret, Charges(tariffs=flat(street=(30, 8), night=(20, 5)))
    all_street, mixed = (
        terms.held_by(dict(zip(homes, names, strict=True)), secret, 20250701)
        for names in (["street"] * 3, ["street", "night", "night"])
    )
    assert len(all_street.encode()) == len(mixed.encode())
    assert not any(home[2:].lower() in mixed.encode().decode().lower() for home in homes)
    filed = Charges.model_validate_json(mixed.encode())
    # A later change of supplier leaves the days that have opened as they are.
    later = filed.held_by(dict.fromkeys(homes, "street"), secret, 20250701)
    assert list(later.names(secret, 20250701).values()) == ["street", "night", "night"]
    with pytest.raises(WattmeshError, match="cannot open"):
        filed.names(Signer().sealing_secret, 20250701)


def test_charges_are_filed_in_the_lowest_version_that_holds_them():
    plain, floored = (json.loads(each.encode()) for each in (Charges(vat=1), Charges(floor=0)))
    assert set(plain) == {"version", "standing_charge", "vat", "keys", "own_supplier", "monthly"}
    assert (plain["version"], floored["version"]) == (1, 3)
